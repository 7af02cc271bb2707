"""Results and readings as files for other tools."""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterable, Iterator, Sequence
from itertools import groupby, islice
from typing import Annotated, Any, Literal

import numpy as np
from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import StreamingResponse

from odnow.formats.limits import TooLarge
from odnow.formats.results import links_csv, od_by_class_csv, od_csv, readings_csv
from odnow.formats.results.by_district import district_od_csv, district_totals_csv
from odnow.formats.results.geojson import links_geojson
from odnow.formats.results.gis import Layer, as_geojson, as_geopackage, check_placed, layers_of
from odnow.formats.tables.omx import od_omx
from odnow.model.readings import Readings
from odnow.model.results import Window
from odnow.model.scenario import Scenario
from odnow.store import events, ingest, log, networks, windows
from odnow.store.connection import Conflict, NotFound
from odnow_service import published
from odnow_service.access import READ
from odnow_service.context import (
    NETWORK,
    NOT_MODIFIED,
    At,
    Chosen,
    End,
    Network,
    Revisable,
    Running,
    Start,
    Track,
)
from odnow_service.replies import to_json

CSV, OMX, GEOJSON = "text/csv", "application/x-hdf5", "application/geo+json"
GEOPACKAGE = "application/geopackage+sqlite3"
MOST_OMX_CELLS = 15_000_000
MOST_LAYER_VALUES = 15_000_000  # windows times their pairs, links and detectors

LayerName = Literal["links", "detectors", "zones", "desire_lines", "events"]
Writer = Callable[[Scenario, Iterable[Window]], Iterator[str]]

router = APIRouter(prefix=NETWORK, tags=["exports"], dependencies=[READ])


def gives(media_type: str, *, tagged: bool = False) -> dict[str, Any]:
    responses = {200: {"content": {media_type: {}}}, **(NOT_MODIFIED if tagged else {})}
    return {"response_class": Response, "responses": responses}


def download(track: Track, file_name: str) -> dict[str, str]:
    return {"Content-Disposition": f'attachment; filename="{track.head.name}-{track.method}-{file_name}"'}


async def _csv(track: Track, seqs: Sequence[int], write: Writer) -> AsyncIterator[str]:
    """A few windows at a time, each with the ids of its own revision."""
    yield next(write(track.head.layout, ()))
    async for batch in published.finals(track, seqs):
        for layout, found in groupby(batch, lambda one: one.layout):
            text = write(layout, [one.window for one in found])
            yield await asyncio.to_thread("".join, islice(text, 1, None))


async def _streamed(track: Track, start: Start, end: End, write: Writer, file_name: str) -> Response:
    seqs = await published.cursors(track, start, end)
    return StreamingResponse(_csv(track, seqs, write), headers=download(track, file_name), media_type=CSV)


@router.get("/od.csv", **gives(CSV))
async def od_as_csv(track: Revisable, start: Start = None, end: End = None) -> Response:
    """Final windows, as `odnow estimate` writes them."""
    return await _streamed(track, start, end, od_csv, "od.csv")


@router.get("/od_by_class.csv", **gives(CSV))
async def od_by_class_as_csv(track: Revisable, start: Start = None, end: End = None) -> Response:
    """Trips by class of vehicle in the final windows that have classes, as `odnow estimate` writes them."""
    return await _streamed(track, start, end, od_by_class_csv, "od_by_class.csv")


@router.get("/links.csv", **gives(CSV))
async def links_as_csv(track: Revisable, start: Start = None, end: End = None) -> Response:
    """Link counts and speeds of final windows, as `odnow estimate` writes them."""
    return await _streamed(track, start, end, links_csv, "links.csv")


@router.get("/district_od.csv", **gives(CSV))
async def district_od_as_csv(track: Revisable, start: Start = None, end: End = None) -> Response:
    """Trips between districts in final windows, as `odnow estimate` writes them."""
    return await _streamed(track, start, end, district_od_csv, "district_od.csv")


@router.get("/district_totals.csv", **gives(CSV))
async def district_totals_as_csv(track: Revisable, start: Start = None, end: End = None) -> Response:
    """Trips from each district, to each and overall in final windows, as `odnow estimate` writes them."""
    return await _streamed(track, start, end, district_totals_csv, "district_totals.csv")


@router.get("/counts", **gives(CSV))
async def counts_as_csv(service: Running, head: Network, start: Start = None, end: End = None) -> Response:
    """The stored readings that overlap this time, as last corrected, as CSV that `odnow estimate` reads."""
    store, layout = service.store, head.layout
    low, high = published.span(layout.clock, start, end)
    longest_s = (await ingest.feed_status(store, head.name))[0].longest_s
    names = await networks.source_ids(store, head)

    def lines(chunks: list[bytes]) -> str:
        readings = log.named(log.batch_in(chunks), names).latest()
        readings = readings.take((readings.end > low) & (readings.start < high))
        return readings_csv(layout, readings, every_column=True).partition("\n")[2]

    async def text() -> AsyncIterator[str]:
        yield readings_csv(layout, Readings.of(), every_column=True)
        async for chunks in log.by_hour(store, head.name, low - longest_s, high):
            yield await asyncio.to_thread(lines, chunks)

    headers = {"Content-Disposition": f'attachment; filename="{head.name}-counts.csv"'}
    return StreamingResponse(text(), headers=headers, media_type=CSV)


@router.get("/od.omx", **gives(OMX))
async def od_as_omx(track: Revisable, start: Start = None, end: End = None) -> Response:
    """Final windows, one matrix each."""
    seqs = await published.cursors(track, start, end)
    if len(seqs) > (most := max(1, MOST_OMX_CELLS // len(track.head.layout.network.zone_ids) ** 2)):
        raise TooLarge(
            f"one OMX file holds at most {most} windows of this network. Narrow `start` and `end`."
        )
    layout, found = await _alike(track, seqs, _same_pairs, "zones or pairs")
    body = await asyncio.to_thread(od_omx, layout, found)
    return Response(body, headers=download(track, "od.omx"), media_type=OMX)


async def _alike(
    track: Track, seqs: Sequence[int], same: Callable[[Scenario, Scenario], bool], what: str
) -> tuple[Scenario, list[Window]]:
    """Final windows whose arrays line up, with the layout of the last."""
    if not (found := [one async for batch in published.finals(track, seqs) for one in batch]):
        raise NotFound("no final window lies between `start` and `end`")
    for other in found[1:]:
        if not same(found[0].layout, other.layout):
            time = other.layout.clock.iso(other.window.start)
            raise Conflict(f"the network's {what} changed at {time}. Ask for each side of that time.")
    return found[-1].layout, [one.window for one in found]


def _same_pairs(one: Scenario, other: Scenario) -> bool:
    return one is other or (
        one.network.zone_ids == other.network.zone_ids
        and np.array_equal(one.pairs.origin, other.pairs.origin)
        and np.array_equal(one.pairs.destination, other.pairs.destination)
    )


@router.get("/links.geojson", **gives(GEOJSON, tagged=True))
async def links_as_geojson(request: Request, track: Chosen, at: At = None) -> Response:
    """The links' shapes and, once a stage has run, their counts and speeds in one window."""

    async def build() -> bytes:
        found = await published.window_at(track, at)
        layout, window = (found.layout, found.window) if found else (track.head.layout, None)
        return await to_json(lambda: links_geojson(layout, window))

    return await track.service.reply(
        request, (track.stage_key, track.head.revision, "shapes", at), build, GEOJSON
    )


@router.get("/layers.gpkg", **gives(GEOPACKAGE))
async def layers_as_geopackage(track: Revisable, start: Start = None, end: End = None) -> Response:
    """Links, detectors, zones, desire lines and events in WGS 84, with totals over final windows."""
    body = await asyncio.to_thread(as_geopackage, await _layers(track, start, end))
    return Response(body, headers=download(track, "layers.gpkg"), media_type=GEOPACKAGE)


@router.get("/layers.geojson", **gives(GEOJSON))
async def layer_as_geojson(
    track: Revisable,
    layer: Annotated[LayerName, Query(description="GeoJSON holds one")],
    start: Start = None,
    end: End = None,
) -> Response:
    """One layer of `layers.gpkg`."""
    body = await asyncio.to_thread(as_geojson, layer, (await _layers(track, start, end))[layer])
    return Response(body, media_type=GEOJSON)


async def _layers(track: Track, start: Start, end: End) -> dict[str, Layer]:
    """Without a range, and before any window is final, they hold the network alone."""
    layout = track.head.layout
    await asyncio.to_thread(check_placed, layout.network)
    seqs, found = await published.cursors(track, start, end), list[Window]()
    size = len(layout.pairs) + len(layout.network.links.ids) + len(layout.detectors.ids)
    if len(seqs) > (most := max(1, MOST_LAYER_VALUES // size)):
        raise TooLarge(f"layers add up at most {most} windows of this network. Narrow `start` and `end`.")
    if seqs or start or end:
        layout, found = await _alike(track, seqs, _same_ids, "zones, pairs, links or detectors")
    low, high = published.span(layout.clock, start, end)
    raised = await events.read(*track.where, await events.issued(*track.where, low, high))
    health, latest = None, await windows.latest(*track.where)
    if latest and (await track.layout(latest.revision)).detectors.ids == layout.detectors.ids:
        health = latest.result.detectors
    return await asyncio.to_thread(
        layers_of, layout, found, [(one.issued, one.event) for one in raised], health
    )


def _same_ids(one: Scenario, other: Scenario) -> bool:
    return _same_pairs(one, other) and (
        one.network.links.ids == other.network.links.ids and one.detectors.ids == other.detectors.ids
    )
