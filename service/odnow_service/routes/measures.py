"""Measures that are in force: incidents and the other levers on links, and extra trips."""

import time
from dataclasses import asdict, fields
from typing import Annotated, Literal, cast

from fastapi import APIRouter, Query
from pydantic import Field

from odnow.client import schemas
from odnow.model.clock import DAY_S
from odnow.model.demand import ExtraTrips
from odnow.model.errors import InputError
from odnow.model.levers import MOST_CAPACITY_FACTOR, MOST_EXTRA_TRIPS, MOST_VIA_LINKS, Levers, check_measure
from odnow.model.plans import LinkMeasure, Measure
from odnow.model.scenario import Scenario
from odnow.store import ingest
from odnow.store.networks import Head
from odnow_service import render
from odnow_service.access import FEED, READ
from odnow_service.context import NETWORK, Moment, Network, Running, Strict, instant

router = APIRouter(prefix=NETWORK, tags=["measures"])

Amount = Annotated[float, Field(ge=0, strict=True)]


class OnLink(Strict):
    link_id: str
    capacity_factor: Annotated[Amount, Field(le=MOST_CAPACITY_FACTOR)] | None = Field(
        None, description="0 closes the link; 1 changes nothing"
    )
    speed_limit: Annotated[Amount, Field(gt=0)] | None = Field(
        None, description="In the scenario's unit of speed"
    )
    lanes_closed: Amount | None = None
    lanes_opened: Amount | None = None
    metering_rate: Amount | None = Field(None, description="Vehicles an hour")
    green_share: Amount | None = Field(None, description="Of the cycle of the signal at the link's end")
    banned_link_id: str | None = Field(None, description="Onto which nobody may turn from the link")
    via_link_ids: list[str] | None = Field(
        None, max_length=MOST_VIA_LINKS, description="A signed way round it"
    )
    compliance: Amount | None = Field(None, description="The share of drivers who follow those signs")

    def measure(self, start: int, end: int, layout: Scenario) -> LinkMeasure:
        levers = Levers(**self.model_dump(include={each.name for each in fields(Levers)}))
        return levers.measure(self.link_id, start, end, layout.units)


class OfZone(Strict):
    zone_id: str
    trips: float = Field(
        ge=-MOST_EXTRA_TRIPS, le=MOST_EXTRA_TRIPS, strict=True, description="Negative for fewer"
    )
    direction: Literal["to", "from"] = "to"

    def measure(self, start: int, end: int, layout: Scenario) -> ExtraTrips:
        return ExtraTrips(self.zone_id, start, end, self.trips, self.direction)


class Period(Strict):
    start: Moment
    end: Moment

    def instants(self, layout: Scenario) -> tuple[int, int]:
        start, end = instant(self.start, layout.clock), instant(self.end, layout.clock)
        if not 0 <= start < end <= time.time() + 366 * DAY_S:
            raise InputError(
                "a measure starts after 1970, and ends after its start and within a year from now"
            )
        return start, end


class IncidentReport(Period, OnLink):
    pass


class EventReport(Period, OfZone):
    pass


async def _put_in_force(service: Running, head: Head, measure: Measure) -> None:
    check_measure(measure, head.layout.network, head.layout.pairs)
    await ingest.report(service.store, head.name, measure)


def _event_json(extra: ExtraTrips, layout: Scenario) -> schemas.ExtraTrips:
    period = {"start": layout.clock.iso(extra.start), "end": layout.clock.iso(extra.end)}
    return cast(schemas.ExtraTrips, asdict(extra) | period)


@router.post("/incidents", dependencies=[FEED])
async def post_incident(service: Running, head: Network, report: IncidentReport) -> schemas.Incident:
    """Put a measure on a link in force. Post it again with the same link and start to amend or end it."""
    measure = report.measure(*report.instants(head.layout), head.layout)
    await _put_in_force(service, head, measure)
    return render.measure(head.layout, measure)


@router.delete("/incidents", dependencies=[FEED], status_code=204)
async def withdraw_incident(
    service: Running,
    head: Network,
    link_id: str,
    start: Moment,
    banned_link_id: Annotated[str | None, Query(description="Of a turn ban")] = None,
    via_link_ids: Annotated[list[str] | None, Query(description="Of a diversion; repeat it for each")] = None,
) -> None:
    """Withdraw a posted measure, as if it had never begun. To end one, post it with an earlier end."""
    begins, compliance = instant(start, head.layout.clock), 1.0 if via_link_ids else None
    like = Levers(1.0, banned_link_id=banned_link_id, via_link_ids=via_link_ids, compliance=compliance)
    await ingest.withdraw(service.store, head.name, like.measure(link_id, begins, begins, head.layout.units))


@router.get("/incidents", dependencies=[READ])
async def list_incidents(service: Running, head: Network) -> schemas.Incidents:
    """Those posted that are to come, under way, or recently over. The scenario's own are not listed."""
    found = await ingest.incidents(service.store, head.name)
    return {
        "incidents": [render.measure(head.layout, each) for each in found if isinstance(each, LinkMeasure)]
    }


@router.post("/extra-trips", dependencies=[FEED])
async def post_extra_trips(service: Running, head: Network, report: EventReport) -> schemas.ExtraTrips:
    """Announce a planned event. Post the same zone, direction and start again to amend it."""
    measure = report.measure(*report.instants(head.layout), head.layout)
    await _put_in_force(service, head, measure)
    return _event_json(measure, head.layout)


@router.get("/extra-trips", dependencies=[READ])
async def list_extra_trips(service: Running, head: Network) -> schemas.PlannedEvents:
    """As `GET /incidents`."""
    found = await ingest.incidents(service.store, head.name)
    return {"extra_trips": [_event_json(each, head.layout) for each in found if isinstance(each, ExtraTrips)]}
