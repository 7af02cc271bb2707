"""Which windows can be compared with a usual demand."""

import asyncio
from collections import defaultdict
from dataclasses import replace

import orjson
from fastapi import APIRouter, Request, Response

from odnow.client import schemas
from odnow.store import networks, terms, windows
from odnow_service import published, usual
from odnow_service.access import READ
from odnow_service.context import NETWORK, NOT_MODIFIED, Chosen, End, Start, Track

router = APIRouter(prefix=NETWORK, tags=["results"], dependencies=[READ], responses=NOT_MODIFIED)


@router.get("/usual", response_model=schemas.Usual)
async def windows_with_a_usual(
    request: Request, track: Chosen, start: Start = None, end: End = None
) -> Response:
    """The windows whose `prior` comes from your prior or from earlier days. By default of 3 hours."""
    starts = published.recent_starts(track, start, end)

    async def build() -> bytes:
        found = await _with_usual(track, starts)
        return orjson.dumps({"start": [track.head.layout.clock.iso(time) for time in sorted(found)]})

    key = (track.stage_key, track.head.revision, "usual", starts or None)
    return await track.service.reply(request, key, build)


async def _with_usual(track: Track, starts: range) -> list[int]:
    if track.standing.kept.start > 1:  # windows have expired, so earlier days were learned
        return list(starts)
    estimated, found = await windows.kept_starts(*track.where), []
    for revision, own in (await _by_revision(track, starts)).items():
        given = await _given(track, revision)
        found += await asyncio.to_thread(usual.with_usual, track.head.layout.clock, own, given, estimated)
    return found


async def _by_revision(track: Track, starts: range) -> dict[str, list[int]]:
    """A prior that was pushed later was not the prior of earlier windows."""
    redis, head = track.service.store.redis, track.head
    if await terms.revisions(redis, head.name) <= {head.revision}:
        return {head.revision: list(starts)}
    found = defaultdict(list)
    for start in starts:
        then = await terms.at(redis, head.name, start + starts.step)
        found[then.revision if then else head.revision].append(start)
    return found


async def _given(track: Track, revision: str) -> frozenset[usual.Slot]:
    service = track.service
    if (slots := service.given_slots.get(revision)) is None:
        if (demand := await networks.demand(service.store, track.head.name, revision)) is None:
            return frozenset()
        scenario = replace(track.head.layout, prior=demand.prior, history=demand.history)
        slots = service.given_slots[revision] = await asyncio.to_thread(usual.given_slots, scenario)
    return slots
