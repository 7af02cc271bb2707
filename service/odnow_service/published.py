"""Finding a track's windows and events, and their JSON."""

from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby
from typing import Literal

import orjson

from odnow.client import schemas
from odnow.model.clock import DAY_S, Clock, ceil_to
from odnow.model.results import Window
from odnow.model.scenario import Scenario
from odnow.store import events, windows
from odnow.store.connection import NotFound
from odnow.store.tracks import MOST_EVENTS
from odnow_service import render
from odnow_service.context import Track, instant
from odnow_service.render import Detail
from odnow_service.replies import to_json

FOR_EVER = 2**53
# A revised window in a skipped gap has no seq. Its cursor is the seq before it, plus its interval times this.
SEQS = 2**24
BATCH_VALUES = 100_000  # windows that are read together, times their pairs or links
RECENT_S, LONGEST_RECENT_S = 3 * 3600, DAY_S + 3 * 3600


@dataclass(frozen=True)
class Found:
    revision: str  # that the window's arrays follow
    layout: Scenario
    window: Window
    seq: int | None = None
    revised: bool = False


def span(clock: Clock, start: datetime | None, end: datetime | None) -> tuple[int, int]:
    """A range of time as it was asked for, which may be open at either end."""
    return instant(start, clock) if start else -FOR_EVER, instant(end, clock) if end else FOR_EVER


def starts_between(track: Track, start: datetime | None, end: datetime | None) -> tuple[int, int]:
    """The earliest and latest start of a window that overlaps a range of time."""
    low, high = span(track.head.layout.clock, start, end)
    return low - track.head.layout.settings.departure_seconds + 1, high - 1


def recent_starts(track: Track, start: datetime | None, end: datetime | None) -> range:
    """Of the intervals in a range, up to the forecast's end: its last 27 hours, or 3 without a `start`."""
    if (last := track.standing.progress) is None:
        return range(0)
    settings, (low, high) = track.head.layout.settings, starts_between(track, start, end)
    high = min(high, last.time + settings.forecast_seconds - 1)
    low = max(low, min(high, last.time) - (LONGEST_RECENT_S if start else RECENT_S), 0)
    return range(ceil_to(low, settings.departure_seconds), high + 1, settings.departure_seconds)


async def cursors(
    track: Track, start: datetime | None, end: datetime | None, after: int = 0
) -> Sequence[int]:
    """Of the final windows that overlap a range of time, in order. Most are seqs; see `SEQS`."""
    found = track.standing.kept
    low, high = starts_between(track, start, end)
    if start is not None or end is not None:
        starting = await windows.starting(*track.where, low, high)
        found = range(starting.start, min(starting.stop, found.stop))
    if not track.revised:
        return range(max(found.start, after + 1), found.stop)
    length = track.head.layout.settings.departure_seconds
    places = [(seq, begins // length) for seq, begins in await windows.filled(*track.where, low, high)]
    places = sorted((*places, *((seq, 0) for seq in found)))
    return [
        seq + interval * SEQS for seq, interval in places if (seq, interval) > (after % SEQS, after // SEQS)
    ]


async def final(track: Track, cursor: int) -> Found | None:
    """None if it has expired."""
    return next(iter(await _finals(track, [cursor])), None)


async def finals(track: Track, cursors: Sequence[int]) -> AsyncIterator[list[Found]]:
    """Those that have not expired, in order, as many at a time as are quick to read."""
    layout = track.head.layout
    size = 1 + BATCH_VALUES // max(len(layout.pairs), len(layout.network.links.ids), 1000)
    for low in range(0, len(cursors), size):
        yield await _finals(track, cursors[low : low + size])


async def _finals(track: Track, cursors: Sequence[int]) -> list[Found]:
    stored = []
    for interval, some in groupby(cursors, lambda cursor: cursor // SEQS):
        if interval:
            start = interval * track.head.layout.settings.departure_seconds
            stored += await windows.read_filled(*track.where, start)
        else:
            stored += await windows.read(*track.where, list(some), revised=track.revised)
    return [
        Found(one.revision, await track.layout(one.revision), one.window, one.seq, one.revised)
        for one in stored
    ]


async def window_at(track: Track, at: datetime | None) -> Found | None:
    """The window that holds a time, be it final, open or forecast; by default the newest that has begun."""
    latest = await windows.latest(*track.where)
    if latest is None:
        return None
    layout, result = await track.layout(latest.revision), latest.result
    time = result.time - 1 if at is None else instant(at, layout.clock)
    for window in (*result.nowcast, *result.forecast):
        if window.start <= time < window.end:
            return Found(latest.revision, layout, window)
    earliest_start = time - layout.settings.departure_seconds + 1
    seqs = await windows.starting(*track.where, earliest_start, time)
    if seqs and (found := await final(track, seqs[0])):
        return found
    if at is None:
        return None
    raise NotFound(f"no window holds {at.isoformat()}: it has expired, is yet to come, or lies in a gap")


async def window_json(track: Track, cursor: int, detail: Detail) -> bytes:
    """Empty if the window has expired."""

    async def build() -> bytes:
        if not (found := await final(track, cursor)):
            return b""
        mark = {"revised": True} if found.revised else {}
        return await to_json(
            lambda: {**render.window(found.layout, track.method, found.seq, found.window, detail), **mark}
        )

    return await track.service.bodies.get((track.key, cursor, detail), build)


async def open_json(
    track: Track,
    kind: Literal["nowcast", "forecast"],
    detail: Detail,
    start: datetime | None = None,
    end: datetime | None = None,
) -> bytes:
    low, high = starts_between(track, start, end)

    async def build() -> bytes:
        latest = await windows.latest(*track.where)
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
    found = await events.read(*track.where, seqs)
    return [render.event(track.head.layout, track.method, one) for one in found]
