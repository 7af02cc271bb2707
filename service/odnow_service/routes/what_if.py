"""What plans would cost, worked out by a worker from the present state or a later day's usual traffic."""

import secrets
import time

from fastapi import APIRouter, Request, Response
from pydantic import ConfigDict, Field

from odnow.client import schemas
from odnow.model.clock import DAY_S, Clock
from odnow.model.errors import InputError
from odnow.model.plans import FROM_THE_START, TO_THE_END, UNNAMED
from odnow.model.requests import LONGEST_NAME, MOST_MINUTES, seconds_of
from odnow.store import tracks
from odnow.store.connection import Conflict
from odnow.store.what_ifs import WHAT_IFS, Trial
from odnow_service import render
from odnow_service.access import READ
from odnow_service.context import NETWORK, Moment, Network, Running, Strict, instant
from odnow_service.routes.measures import OfZone, OnLink

MOST_LISTED = 200  # of each kind of change

router = APIRouter(prefix=f"{NETWORK}/what-if", tags=["what-if"], dependencies=[READ])


class Timed(Strict):
    start: Moment | None = Field(None, description="By default the start of the run")
    end: Moment | None = Field(None, description="By default the end of its `minutes`, or else an hour on")
    plan: str | None = Field(None, max_length=LONGEST_NAME, description="By default it is part of every plan")

    def instants(self, clock: Clock) -> tuple[int, int]:
        start = FROM_THE_START if self.start is None else instant(self.start, clock)
        end = TO_THE_END if self.end is None else instant(self.end, clock)
        if end <= start:
            raise InputError(f"the change from {clock.iso(start)} must end after it starts")
        return start, end


class LinkChange(Timed, OnLink):
    pass


class MoreTrips(Timed, OfZone):
    pass


class Changes(Strict):
    model_config = ConfigDict(
        json_schema_extra={"examples": [{"incidents": [{"link_id": "1", "capacity_factor": 0}]}]}
    )

    at: Moment | None = Field(None, description="A later time to start from; by default the last stage's")
    minutes: int | None = Field(
        None, ge=1, le=MOST_MINUTES, strict=True, description="By default until the effects have cleared"
    )
    rerouting_share: float | None = Field(
        None, ge=0, le=1, strict=True, description="By default the scenario's"
    )
    incidents: list[LinkChange] = Field([], max_length=MOST_LISTED)
    extra_trips: list[MoreTrips] = Field([], max_length=MOST_LISTED)


@router.post("", status_code=202, response_model=schemas.WhatIf)
async def start_what_if(
    request: Request, service: Running, head: Network, changes: Changes, response: Response
) -> schemas.Study:
    """Run on from the last stage with and without the changes. Poll the `Location` for the result."""
    layout, clock = head.layout, head.layout.clock
    every: list[LinkChange | MoreTrips] = [*changes.incidents, *changes.extra_trips]
    trial = Trial(
        token=secrets.token_hex(8),
        seconds=seconds_of(changes.minutes),
        rows=tuple((one.plan or UNNAMED, one.measure(*one.instants(clock), layout)) for one in every),
        start=None if changes.at is None else instant(changes.at, clock),
        rerouting_share=changes.rerouting_share,
        asked_at=time.time(),
    )
    if not (last := await tracks.progress(service.store.redis, head.name, layout.settings.default_method)):
        raise Conflict("no stage has run yet, so there is no state to start from. Post readings first.")
    if trial.start is not None and not last.time <= trial.start <= last.time + 366 * DAY_S:
        raise InputError(f"give `at` from the last stage, {clock.iso(last.time)}, up to a year later")
    trial.request(layout, last.time)
    await service.call([await WHAT_IFS.ask(service.store, head.name, trial)])
    response.headers["Location"] = f"{request.scope['path']}/{trial.id}"
    return render.question(head, trial)


@router.get("/{what_if_id}", response_model=schemas.WhatIf)
async def get_what_if(service: Running, head: Network, what_if_id: str) -> schemas.Study:
    return render.question(head, await WHAT_IFS.get(service.store.redis, head.name, what_if_id))
