"""Windows and the latest stage's results, for polling."""

import asyncio
from typing import Annotated

import orjson
from fastapi import APIRouter, Query, Request, Response

from odnow.client import schemas
from odnow.store import windows
from odnow.store.connection import NotFound
from odnow_service import published, render, status
from odnow_service.access import READ
from odnow_service.context import (
    NETWORK,
    NOT_MODIFIED,
    After,
    At,
    Chosen,
    End,
    Network,
    Revisable,
    Running,
    Start,
    Wanted,
)
from odnow_service.replies import tagged, to_json

MOST_LINKS = 500  # of one travel time
PAGE_BYTES = 32 << 20
PAGE_CELLS = 10_000_000  # read from the store for one page, however few of them are asked for

router = APIRouter(prefix=NETWORK, tags=["results"], dependencies=[READ], responses=NOT_MODIFIED)


@router.get("/windows", response_model=schemas.WindowPage)
async def list_windows(
    request: Request,
    track: Revisable,
    detail: Wanted,
    after: After = 0,
    limit: Annotated[int, Query(ge=1, le=10_000)] = 100,
    start: Start = None,
    end: End = None,
) -> Response:
    """Final windows in order. A page may hold fewer than `limit`: while `more`, ask again after `next`."""
    found = await published.cursors(track, start, end, after)
    seqs = found[: min(limit, 1 + PAGE_CELLS // max(1, len(track.head.layout.pairs)))]

    async def page() -> bytes:
        parts, size, last = [], 0, after
        for last in seqs:
            if body := await published.window_json(track, last, detail):
                parts.append(orjson.Fragment(body))
            if (size := size + len(body)) > PAGE_BYTES:
                break
        return orjson.dumps({"windows": parts, "next": last, "more": bool(found) and last != found[-1]})

    key = (track.key, after, seqs or None, len(found) > len(seqs), detail)
    return await tagged(request, key, page)


@router.get("/windows/latest", response_model=schemas.Window)
async def latest_window(request: Request, track: Revisable, detail: Wanted) -> Response:
    """The newest final window; 404 until there is one."""
    if not (seq := track.standing.seq):
        raise NotFound("no window is final yet. `nowcast` has the open ones, and `status` says why.")
    return await tagged(request, (track.key, seq, detail), lambda: published.window_json(track, seq, detail))


@router.get("/nowcast", response_model=schemas.OpenWindows)
async def nowcast(
    request: Request, track: Chosen, detail: Wanted, start: Start = None, end: End = None
) -> Response:
    """The windows that have begun but are not final. Each stage revises them."""
    key = (track.stage_key, "nowcast", detail, start, end)
    return await tagged(request, key, lambda: published.open_json(track, "nowcast", detail, start, end))


@router.get("/forecast", response_model=schemas.OpenWindows)
async def forecast(
    request: Request, track: Chosen, detail: Wanted, start: Start = None, end: End = None
) -> Response:
    """The windows to come. With `traffic`, also link flows, detectors' readings and travel times."""
    key = (track.stage_key, "forecast", detail, start, end)
    return await tagged(request, key, lambda: published.open_json(track, "forecast", detail, start, end))


@router.get("/links", response_model=schemas.Links)
async def links(request: Request, track: Chosen, at: At = None) -> Response:
    """Vehicles entering each link in one window, and their speed."""

    async def build() -> bytes:
        if (found := await published.window_at(track, at)) is None:
            return orjson.dumps({"start": None, "end": None, "method": track.method, "links": []})
        return await to_json(lambda: render.links(found.layout, track.method, found.window))

    return await track.service.reply(request, (track.stage_key, "links", at), build)


@router.get("/travel-time", response_model=schemas.TravelTime)
async def travel_time(
    request: Request,
    track: Chosen,
    link_id: Annotated[list[str], Query(min_length=1, max_length=MOST_LINKS)],
    at: At = None,
) -> Response:
    """The time along some links in one window, as a message sign shows it. Give `link_id` for each."""

    async def build() -> bytes:
        if (found := await published.window_at(track, at)) is None:
            raise NotFound("no stage has run yet, so no travel time is known. Post readings first.")
        if unknown := set(link_id).difference(found.layout.network.links.ids):
            raise NotFound(f"{track.head.name} has no link {min(unknown)!r}")
        return await to_json(lambda: render.travel_time(found.layout, track.method, found.window, link_id))

    return await track.service.reply(request, (track.stage_key, "time", tuple(link_id), at), build)


@router.get("/select-link", response_model=schemas.SelectLink)
async def select_link(request: Request, track: Chosen, link_id: str, at: At = None) -> Response:
    """Which OD pairs use a link, of the trips that set off in one window."""

    async def build() -> bytes:
        found = await published.window_at(track, at)
        paths = await windows.paths(*track.where, found.window.start) if found else None
        if found is None or paths is None or paths.revision != found.revision:
            days = track.service.config.keep_path_days
            raise NotFound(
                f"routes are known for open windows and the last {days} days (ODNOW_KEEP_PATH_DAYS)"
            )
        layout, ids = found.layout, found.layout.network.links.ids
        if link_id not in ids:
            raise NotFound(f"{track.head.name} has no link {link_id!r}")
        trips = await asyncio.to_thread(paths.flows.through, ids.index(link_id), len(layout.pairs))
        return await to_json(lambda: render.select_link(layout, track.method, found.window, link_id, trips))

    return await track.service.reply(request, (track.stage_key, "select", link_id, at), build)


@router.get("/detectors", response_model=schemas.Detectors)
async def detectors(request: Request, track: Chosen) -> Response:
    """Each detector's fit and health at the last stage, and how far they cover pairs and links."""

    async def build() -> bytes:
        latest = await windows.latest(*track.where)
        if latest is None:
            nothing: dict[str, object] = {"detectors": [], "unseen": [], "links": {}}
            return orjson.dumps({"issued": None, "method": track.method, **nothing})
        layout = await track.layout(latest.revision)
        return await to_json(lambda: render.detectors(layout, latest.result))

    return await track.service.reply(request, (track.stage_key, "detectors"), build)


@router.get("/status", response_model=schemas.Status)
async def network_status(request: Request, service: Running, head: Network) -> Response:
    """Whether results are current, and how each method's last stage went. The ETag ignores the data's age."""
    body = status.describe(await status.condition(service.store, head))

    async def build() -> bytes:
        return orjson.dumps(body)

    return await tagged(request, orjson.dumps({**body, "data_age_seconds": None}), build)
