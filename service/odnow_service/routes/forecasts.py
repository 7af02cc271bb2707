"""Events, and forecasts beside what then happened."""

import asyncio
from typing import Annotated

import numpy as np
import orjson
from fastapi import APIRouter, Query, Request, Response

from odnow.client import schemas
from odnow.estimation.readings.observe import observe
from odnow.formats.checks.readings import detectors_of
from odnow.model.arrays import Floats, ratio
from odnow.model.clock import floor_to
from odnow.model.scenario import Scenario
from odnow.store import events, ingest, log, windows
from odnow.store.connection import NotFound
from odnow.store.tracks import Foretold
from odnow_service import published, render
from odnow_service.access import READ
from odnow_service.context import NETWORK, NOT_MODIFIED, After, Chosen, End, Moment, Start, Track
from odnow_service.published import span

router = APIRouter(prefix=NETWORK, tags=["results"], dependencies=[READ], responses=NOT_MODIFIED)


@router.get("/events", response_model=schemas.EventPage)
async def list_events(
    request: Request,
    track: Chosen,
    after: After = 0,
    limit: Annotated[int, Query(ge=1, le=10_000)] = 100,
    start: Annotated[Moment | None, Query(description="Only those raised from this time on")] = None,
    end: Annotated[Moment | None, Query(description="Only those raised up to this time")] = None,
) -> Response:
    """Incidents that nobody reported, surges and detector faults, each once. Pages are as of `windows`."""
    found, clock = published.event_seqs(track, after), track.head.layout.clock
    if start or end:
        low, high = span(clock, start, end)
        timely = await events.issued(*track.where, low, high)
        found = range(max(found.start, timely.start), min(found.stop, timely.stop))
    seqs, more = found[:limit], len(found) > limit

    async def page() -> bytes:
        raised = await published.raised(track, seqs)
        return orjson.dumps({"events": raised, "next": seqs[-1] if seqs else after, "more": more})

    return await track.service.reply(request, (track.stage_key, "page", after, seqs or None, more), page)


@router.get("/forecast-record", response_model=schemas.ForecastRecord)
async def forecast_record(
    request: Request, track: Chosen, detector_id: str, start: Start = None, end: End = None
) -> Response:
    """What a detector was forecast to read and then read, and is now forecast to. By default for 3 hours."""
    layout, last = track.head.layout, track.standing.progress
    if detector_id not in layout.detectors.ids:
        raise NotFound(f"{track.head.name} has no detector {detector_id!r}")
    now, length = last.time if last else 0, layout.settings.departure_seconds
    starts = published.recent_starts(track, start, end)

    async def build() -> bytes:
        table, issued = await _forecasts(track, detector_id, starts)
        count, speed = await _observed(track, detector_id, starts, floor_to(now, length))
        iso = layout.clock.iso
        body: schemas.ForecastRecord = {
            "detector_id": detector_id,
            "method": track.method,
            "start": [iso(time) for time in starts],
            "end": [iso(time + length) for time in starts],
            "issued": [iso(issued[time]) if time in issued else None for time in starts],
            **render.forecast_columns(table),
            "observed_count": render.numbers(count, 2),
            "observed_speed": render.numbers(speed / layout.units.metres_per_second, 2),
        }
        return orjson.dumps(body)

    key = (track.stage_key, track.head.revision, "record", detector_id, starts or None)
    return await track.service.reply(request, key, build)


async def _forecasts(track: Track, detector_id: str, starts: range) -> tuple[Floats, dict[int, int]]:
    """[columns, starts], and when each was issued: for the past those kept, and for the future the latest."""
    found = await windows.foretold(*track.where, starts.start, starts.stop - 1)
    if latest := await windows.latest(*track.where):
        found += [
            Foretold(latest.revision, latest.result.time, one) for one in latest.result.detector_forecast
        ]
    table, issued = np.full((len(schemas.ForecastColumns.__annotations__), len(starts)), np.nan), {}
    for one in found:
        try:
            layout, start = await track.layout(one.revision), one.forecast.start
        except NotFound:  # its revision has expired with the windows
            continue
        if start in starts and detector_id in layout.detectors.ids:
            detector = layout.detectors.ids.index(detector_id)
            table[:, starts.index(start)] = render.forecast_table(layout, one.forecast)[:, detector]
            issued[start] = one.issued
    return table, issued


async def _observed(track: Track, detector_id: str, starts: range, until: int) -> Floats:
    """[(count, speed), starts]; NaN from `until` on."""
    store, name = track.service.store, track.head.name
    past, found = range(starts.start, min(starts.stop, until), starts.step), np.full((2, len(starts)), np.nan)
    if past:
        longest_s = (await ingest.feed_status(store, name))[0].longest_s
        chunks = await log.between(store, name, past[0] - longest_s, past[-1] + past.step)
        found[:, : len(past)] = await asyncio.to_thread(
            _read_by, track.head.layout, detector_id, chunks, past
        )
    return found


def _read_by(layout: Scenario, detector_id: str, chunks: list[bytes], starts: range) -> Floats:
    detector = layout.detectors.ids.index(detector_id)
    readings = log.readings_of(log.batch_in(chunks), layout)
    own = readings.take(detectors_of(readings, layout)[readings.source] == detector)
    seen = observe(layout, own, starts[0], starts[-1] + starts.step)
    count, speed = (each[detector].reshape(len(starts), -1) for each in (seen.count, seen.speed_mps))
    timed = np.where(np.isnan(speed), 0, np.nan_to_num(count, nan=1.0))
    return np.array([count.sum(axis=1), ratio(timed.sum(axis=1), np.nansum(timed / speed, axis=1), np.nan)])
