"""What the routes share: the running service, and the parameters that many of them take."""

import asyncio
import re
from collections import Counter
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from cachetools import LRUCache
from fastapi import Depends, Path, Query
from pydantic import BaseModel, BeforeValidator, ConfigDict
from redis.exceptions import RedisError
from starlette.requests import HTTPConnection, Request
from starlette.responses import Response

from odnow.model.clock import Clock
from odnow.model.errors import InputError
from odnow.model.methods import LiveMethod
from odnow.model.scenario import Scenario
from odnow.store import jobs, networks, windows
from odnow.store.connection import NotFound, Store
from odnow.store.keys import NAME_PATTERN
from odnow.store.networks import Head
from odnow.store.windows import Standing
from odnow_service.config import Config
from odnow_service.hub import Hub
from odnow_service.render import Detail, FlowForm
from odnow_service.replies import Bodies, Render, tagged
from odnow_service.usual import Slot

NETWORK = "/v1/networks/{name}"
NOT_MODIFIED: dict[int | str, dict[str, Any]] = {
    304: {"description": "The ETag in If-None-Match still holds"}
}


class Strict(BaseModel):
    """A JSON body, in which an unknown field is an error and an id may be a number."""

    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True)


@dataclass(frozen=True)
class Service:
    config: Config
    store: Store
    hub: Hub
    bodies: Bodies
    responses: Counter[int]  # by status
    tasks: list[asyncio.Task[None]] = field(default_factory=list)  # that run for as long as it does
    given_slots: LRUCache[str, frozenset[Slot]] = field(default_factory=lambda: LRUCache(64))  # by revision

    async def call(self, due: Sequence[str]) -> None:
        """Wake the workers. If this fails the work is safe in the store, where they also look."""
        if due:
            with suppress(RedisError, TimeoutError):
                async with asyncio.timeout(1):
                    await jobs.call(self.store)

    async def reply(
        self, request: Request, key: Hashable, render: Render, media_type: str = "application/json"
    ) -> Response:
        return await tagged(request, key, lambda: self.bodies.get(key, render), media_type)


async def _service(connection: HTTPConnection) -> Service:
    return connection.app.state.service


Running = Annotated[Service, Depends(_service)]
Name = Annotated[str, Path(pattern=NAME_PATTERN, description="Letters, digits, `_`, `.` and `-`")]


async def _head(service: Running, name: Name) -> Head:
    return await networks.head(service.store, name)


Network = Annotated[Head, Depends(_head)]


@dataclass(frozen=True)
class Track:
    """One method on one network, as it stands."""

    service: Service
    head: Head
    method: str
    standing: Standing
    revised: bool = False  # revisions stand in for the final windows that have one

    @property
    def where(self) -> tuple[Store, str, str]:
        """The store, the network's name and the method, with which the store's readers begin."""
        return self.service.store, self.head.name, self.method

    @property
    def key(self) -> tuple[str, ...]:
        """With a seq, this names a window for good."""
        return self.head.id, self.method, *(("revised", self.standing.revised) if self.revised else ())

    @property
    def stage_key(self) -> tuple[str, ...]:
        """Changes with every stage."""
        return *self.key, self.standing.version

    async def layout(self, revision: str) -> Scenario:
        return await networks.layout(self.service.store, self.head.name, revision)


async def _track(
    service: Running,
    head: Network,
    method: Annotated[LiveMethod | None, Query(description="By default the scenario's")] = None,
) -> Track:
    settings = head.layout.settings
    chosen = method or settings.default_method
    standing = (await windows.standings(service.store, head.name, [chosen]))[chosen]
    if not standing.version:
        raise NotFound(
            f"{head.name} runs only {', '.join(settings.methods)}. See `methods` in scenario.toml."
        )
    return Track(service, head, chosen, standing)


Chosen = Annotated[Track, Depends(_track)]


async def _revisable(
    track: Chosen,
    revised: Annotated[
        bool, Query(description="Where late readings have led to a revision, that one")
    ] = False,
) -> Track:
    return replace(track, revised=revised)


Revisable = Annotated[Track, Depends(_revisable)]


async def _detail(
    head: Network,
    flows: Annotated[FlowForm, Query(description="`columns` is compact")] = "rows",
    origin: Annotated[str | None, Query(description="Only flows from this zone")] = None,
    destination: Annotated[str | None, Query(description="Only flows to this zone")] = None,
    traffic: Annotated[bool, Query(description="Add each link's and detector's figures")] = False,
    districts: Annotated[bool, Query(description="Add the trips by district")] = False,
    classes: Annotated[bool, Query(description="Add the trips by class of vehicle")] = False,
) -> Detail:
    for zone_id in (origin, destination):
        if zone_id is not None and zone_id not in head.layout.network.zone_ids:
            raise NotFound(f"{head.name} has no zone {zone_id!r}")
    return Detail(flows, origin, destination, traffic, districts, classes)


Wanted = Annotated[Detail, Depends(_detail)]


def _iso(text: Any) -> datetime:
    """A `+` that was not escaped in a URL arrives as a space."""
    try:
        return datetime.fromisoformat(re.sub(r"(T[\d:.]+) (\d\d:?\d\d)$", r"\1+\2", text).upper())
    except (TypeError, ValueError):
        raise ValueError("give a time in ISO 8601, such as 2026-03-09T07:00:00-07:00") from None


Moment = Annotated[datetime, BeforeValidator(_iso)]
Start = Annotated[Moment | None, Query(description="Only windows that end after this time")]
End = Annotated[Moment | None, Query(description="Only windows that start before this time")]
At = Annotated[Moment | None, Query(description="A time in the window wanted; by default the newest")]
After = Annotated[int, Query(ge=0, le=2**53, description="Only those with a higher seq")]


def instant(moment: datetime, clock: Clock) -> int:
    """A time without an offset is in the network's zone."""
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=ZoneInfo(clock.timezone))
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            raise InputError(f"the clocks change at {moment:%Y-%m-%d %H:%M}. Give this time with its offset.")
    return int((moment - datetime(1970, 1, 1, tzinfo=UTC)).total_seconds())
