"""Finding a track's windows and events, and their JSON."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

import orjson

from odnow.model.results import Window
from odnow.model.scenario import Scenario
from odnow.store import events, windows
from odnow.store.connection import NotFound
from odnow.store.tracks import MOST_EVENTS
from odnow_service import render, schemas
from odnow_service.context import Track, instant
from odnow_service.render import Detail
from odnow_service.replies import to_json

FOR_EVER = 2**53


@dataclass(frozen=True)
class Found:
    revision: str  # that the window's arrays follow
    layout: Scenario
    window: Window


def starts_between(track: Track, start: datetime | None, end: datetime | None) -> tuple[int, int]:
    """The earliest and latest start of a window that overlaps a range of time."""
    layout = track.head.layout
    low = -FOR_EVER if start is None else instant(start, layout.clock) - layout.settings.departure_seconds + 1
    return low, FOR_EVER if end is None else instant(end, layout.clock) - 1


async def seqs_between(track: Track, start: datetime | None, end: datetime | None) -> range:
    """The final windows that overlap a range of time."""
    kept = track.standing.kept
    if start is None and end is None:
        return kept
    low, high = starts_between(track, start, end)
    found = await windows.starting(track.service.store, track.head.name, track.method, low, high)
    return range(found.start, min(found.stop, kept.stop))


async def final(track: Track, seqs: range) -> list[Found]:
    stored = await windows.read(track.service.store, track.head.name, track.method, seqs)
    return [Found(one.revision, await track.layout(one.revision), one.window) for one in stored]


async def window_at(track: Track, at: datetime | None) -> Found | None:
    """The window that holds a time, be it final, open or forecast; by default the newest that has begun."""
    store, name = track.service.store, track.head.name
    latest = await windows.latest(store, name, track.method)
    if latest is None:
        return None
    layout, result = await track.layout(latest.revision), latest.result
    time = result.time - 1 if at is None else instant(at, layout.clock)
    for window in (*result.nowcast, *result.forecast):
        if window.start <= time < window.end:
            return Found(latest.revision, layout, window)
    earliest_start = time - layout.settings.departure_seconds + 1
    seqs = await windows.starting(store, name, track.method, earliest_start, time)
    if found := await final(track, seqs):
        return found[0]
    if at is None:
        return None
    raise NotFound(f"no window holds {at.isoformat()}: it has expired, is yet to come, or lies in a gap")


async def window_json(track: Track, seq: int, detail: Detail) -> bytes:
    """Empty if the window has expired."""

    async def build() -> bytes:
        if not (found := await final(track, range(seq, seq + 1))):
            return b""
        return await to_json(
            lambda: render.window(found[0].layout, track.method, seq, found[0].window, detail)
        )

    return await track.service.bodies.get((track.key, seq, detail), build)


async def open_json(
    track: Track,
    kind: Literal["nowcast", "forecast"],
    detail: Detail,
    start: datetime | None = None,
    end: datetime | None = None,
) -> bytes:
    low, high = starts_between(track, start, end)

    async def build() -> bytes:
        latest = await windows.latest(track.service.store, track.head.name, track.method)
        if latest is None:
            return orjson.dumps({"issued": None, "method": track.method, "windows": []})
        layout, result = await track.layout(latest.revision), latest.result
        chosen = [one for one in getattr(result, kind) if low <= one.start <= high]
        return await to_json(lambda: render.open_windows(layout, result, chosen, detail))

    return await track.service.bodies.get((track.stage_key, kind, detail, low, high), build)


def event_seqs(track: Track, after: int) -> range:
    """Of those that are kept."""
    last = track.standing.event_seq
    return range(max(after, last - MOST_EVENTS, 0) + 1, last + 1)


async def raised(track: Track, seqs: range) -> list[schemas.Event]:
    found = await events.read(track.service.store, track.head.name, track.method, seqs)
    return [render.event(track.head.layout, track.method, one) for one in found]
