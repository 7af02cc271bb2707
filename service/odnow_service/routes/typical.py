"""Typical matrices: the mean of a period over the stored days."""

import asyncio
from dataclasses import replace
from typing import Annotated, Literal

from fastapi import APIRouter, Depends, Query, Response
from fastapi.responses import StreamingResponse

from odnow.formats.limits import TooLarge
from odnow.formats.results.tables import as_csv
from odnow.formats.results.typical import selection_of, typical_omx, typical_rows, without_days
from odnow.model.matching import Match
from odnow.model.scenario import Scenario
from odnow.model.typical import Averages, Matrices, NoWindows
from odnow.store import volumes
from odnow.store.connection import NotFound
from odnow.store.tracks import Kept
from odnow_service import published
from odnow_service.access import READ
from odnow_service.context import NETWORK, Chosen, End, Start
from odnow_service.routes.exports import CSV, MOST_OMX_CELLS, OMX, download, gives

router = APIRouter(prefix=NETWORK, tags=["exports"], dependencies=[READ])


async def _typical(
    track: Chosen,
    days: Annotated[
        str, Query(description="`all`, `weekday`, `weekend`, `holiday` or days such as `tuesday,wednesday`")
    ] = "all",
    first: Annotated[
        str, Query(alias="from", description="The local time at which the period starts")
    ] = "00:00",
    to: Annotated[str, Query(description="And ends; if earlier, on the next day")] = "24:00",
    start: Start = None,
    end: End = None,
    step_minutes: Annotated[int | None, Query(ge=1, description="A matrix for each so long a part")] = None,
    by: Literal["zone", "district"] = "zone",
    classes: Annotated[bool, Query(description="A matrix for each class of vehicle")] = False,
    without_incidents: Annotated[bool, Query(description="Leave out the days that had one")] = False,
) -> Matrices:
    layout = track.head.layout
    between, length = published.span(layout.clock, start, end), layout.settings.departure_seconds
    selection = selection_of(
        layout, days, (first, to), between, step_minutes=step_minutes, by=by, classes=classes
    )
    if without_incidents:
        selection = without_days(selection, layout, ())
        stored = ((day, day) for day in await volumes.disrupted(*track.where))
        selection = replace(selection, without=(*selection.without, *stored))
    averages, matches = await asyncio.to_thread(Averages, layout, selection), dict[str, Match]()

    def add(some: list[Kept]) -> None:
        for kept in some:
            trips = {name: matches[kept.revision](each) for name, each in kept.volumes.trips.items()}
            averages.add(replace(kept.volumes, trips=trips))

    async for some in volumes.in_order(
        *track.where, lambda time: selection.place(layout.clock, time, time + length)
    ):
        for revision in {kept.revision for kept in some} - matches.keys():
            matches[revision] = await asyncio.to_thread(_pairs, await track.layout(revision), layout)
        await asyncio.to_thread(add, some)
    try:
        return await asyncio.to_thread(averages.result)
    except NoWindows as error:
        raise NotFound(str(error)) from None


def _pairs(then: Scenario, now: Scenario) -> Match:
    return Match.of(then.pair_ids, now.pair_ids)


Typical = Annotated[Matrices, Depends(_typical)]


@router.get("/typical.csv", **gives(CSV))
async def typical_as_csv(track: Chosen, typical: Typical) -> Response:
    """The mean trips of a period over the stored days, and their spread. By zone, it is a `prior.csv`."""
    text = as_csv(typical_rows(typical), track.head.layout.clock)
    return StreamingResponse(text, headers=download(track, "typical.csv"), media_type=CSV)


@router.get("/typical.omx", **gives(OMX))
async def typical_as_omx(track: Chosen, typical: Typical) -> Response:
    """The same as OMX. By zone, it is a `prior.omx`."""
    if len(typical.matrices) > (most := max(1, MOST_OMX_CELLS // (2 * len(typical.ids) ** 2))):
        raise TooLarge(f"one OMX file holds at most {most} typical matrices of this network. Ask for fewer.")
    body = await asyncio.to_thread(typical_omx, typical)
    return Response(body, headers=download(track, "typical.omx"), media_type=OMX)
