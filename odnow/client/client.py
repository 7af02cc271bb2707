"""The service's routes as methods."""

import time
from collections.abc import Generator, Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any, Literal, Self, TypedDict, Unpack
from urllib.parse import quote

import httpx
import orjson

from odnow.client import schemas
from odnow.client.connection import Connection
from odnow.client.errors import Replaced, Unreachable

URL = "http://127.0.0.1:8000"
POLL_S = 0.25
MESSAGE_TYPES = ("window", "event", "nowcast", "status")


class Detail(TypedDict, total=False):
    """Whose windows are wanted, and how much of each."""

    method: str | None
    flows: Literal["rows", "columns", "none"]
    origin: str
    destination: str
    traffic: bool
    districts: bool
    classes: bool


Time = datetime | str | None


class Averaging(TypedDict, total=False):
    """Which windows a typical matrix is the mean of, and how it is divided."""

    method: str
    days: str
    start: Time
    end: Time
    step_minutes: int
    by: Literal["zone", "district"]
    classes: bool
    without_incidents: bool


def _path(name: str, route: str = "") -> str:
    return f"/v1/networks/{quote(name, safe='')}{route}"


class Client:
    """The key is by default that of ODNOW_KEY. A call waits `patience_s` for a service that is away."""

    def __init__(self, url: str = URL, key: str | None = None, *, patience_s: float = 60.0) -> None:
        self._connection = Connection(url, key, patience_s)

    def close(self) -> None:
        self._connection.http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def call(self, verb: str, name: str, route: str = "", **options: Any) -> httpx.Response:
        """Any route of a network. The options are those of httpx, such as `params` and `json`."""
        return self._connection.request(verb, _path(name, route), **options)

    def _get(self, name: str, route: str = "", **params: Any) -> Any:
        return orjson.loads(self.call("GET", name, route, params=params).content)

    def _pages(self, name: str, kind: str, after: int, params: Mapping[str, Any]) -> Iterator[Any]:
        page: dict[str, Any] = {"next": after, "more": True}
        while page["more"]:
            page = self._get(name, f"/{kind}", after=page["next"], **params)
            yield from page[kind]

    def networks(self) -> list[str]:
        return [one["name"] for one in self._connection.request("GET", "/v1/networks").json()["networks"]]

    def network(self, name: str) -> schemas.Network:
        return self._get(name)

    def status(self, name: str) -> schemas.Status:
        return self._get(name, "/status")

    def windows(
        self,
        name: str,
        *,
        after: int = 0,
        start: Time = None,
        end: Time = None,
        revised: bool = False,
        **detail: Unpack[Detail],
    ) -> Iterator[schemas.Window]:
        return self._pages(name, "windows", after, {"start": start, "end": end, "revised": revised, **detail})

    def latest(self, name: str, *, revised: bool = False, **detail: Unpack[Detail]) -> schemas.Window:
        return self._get(name, "/windows/latest", revised=revised, **detail)

    def nowcast(self, name: str, **detail: Unpack[Detail]) -> schemas.OpenWindows:
        return self._get(name, "/nowcast", **detail)

    def forecast(self, name: str, **detail: Unpack[Detail]) -> schemas.OpenWindows:
        return self._get(name, "/forecast", **detail)

    def links(self, name: str, *, at: Time = None, method: str | None = None) -> schemas.Links:
        return self._get(name, "/links", at=at, method=method)

    def travel_time(
        self, name: str, link_ids: Sequence[str], *, at: Time = None, method: str | None = None
    ) -> schemas.TravelTime:
        return self._get(name, "/travel-time", link_id=link_ids, at=at, method=method)

    def select_link(
        self, name: str, link_id: str, *, at: Time = None, method: str | None = None
    ) -> schemas.SelectLink:
        return self._get(name, "/select-link", link_id=link_id, at=at, method=method)

    def detectors(self, name: str, *, method: str | None = None) -> schemas.Detectors:
        return self._get(name, "/detectors", method=method)

    def events(
        self, name: str, *, after: int = 0, start: Time = None, end: Time = None, method: str | None = None
    ) -> Iterator[schemas.Event]:
        return self._pages(name, "events", after, {"start": start, "end": end, "method": method})

    def typical(
        self, name: str, *, period: tuple[str, str] = ("00:00", "24:00"), **choice: Unpack[Averaging]
    ) -> str:
        """A typical matrix, as CSV."""
        params = {"from": period[0], "to": period[1], **choice}
        return self.call("GET", name, "/typical.csv", params=params).text

    def push(self, name: str, zipped: bytes) -> schemas.Pushed:
        return self.call("PUT", name, content=zipped, headers={"Content-Type": "application/zip"}).json()

    def post_counts(
        self,
        name: str,
        body: bytes,
        content_type: str = "application/octet-stream",
        *,
        complete: bool = False,
        source: str | None = None,
        idempotency_key: str | None = None,
    ) -> schemas.Receipt:
        headers = {"Content-Type": content_type}
        if idempotency_key:
            headers["Idempotency-Key"] = idempotency_key
        params = {"complete": complete, "source": source}
        return self.call("POST", name, "/counts", params=params, content=body, headers=headers).json()

    def what_if(self, name: str, **request: Any) -> schemas.WhatIf:
        """Ask with the fields of the route's body, and wait until a worker has answered."""
        asked = self.call("POST", name, "/what-if", json=request).json()
        while asked["status"] == "pending":
            time.sleep(POLL_S)
            asked = self._get(name, f"/what-if/{asked['id']}")
        return asked

    def follow(
        self,
        name: str,
        *,
        after: int | None = None,
        events_after: int | None = None,
        network_id: str | None = None,
        **detail: Unpack[Detail],
    ) -> Generator[schemas.Message, None, None]:
        """The stream, across reconnections: each window and event after its cursor, once and in order.

        A cursor that is not given is that of the time of this call.
        """
        network = self.network(name)
        method = detail["method"] = detail.get("method") or network["default_method"]
        now = self.status(name)["methods"].get(method)  # the stream refuses a method that does not run
        seen = {
            "window": now["seq"] if now and after is None else after,
            "event": now["event_seq"] if now and events_after is None else events_after,
        }
        return self._messages(name, network_id or network["id"], seen, detail)

    def _messages(
        self, name: str, network_id: str, seen: dict[str, int | None], detail: Detail
    ) -> Generator[schemas.Message, None, None]:
        away_since: float | None = None
        while True:
            params = {"after": seen["window"], "events_after": seen["event"], **detail}
            try:
                with self._connection.socket(_path(name, "/stream"), params) as socket:
                    # Asked once the socket is open, since from then on a replacement closes it.
                    if self.network(name)["id"] != network_id:
                        raise Replaced(f"{name} was restored or made anew, so its seqs may start again")
                    while True:
                        message, away_since = orjson.loads(socket.recv()), None
                        if message["type"] in seen:
                            seen[message["type"]] = message["seq"]
                        if message["type"] in MESSAGE_TYPES:
                            yield message
            except Unreachable as error:
                away_since = away_since or time.monotonic()
                self._connection.wait_or_raise(error, away_since)
