"""Small edits of a running network, which need no push and outlast the next one."""

import asyncio
import logging
import re
from collections.abc import Callable
from dataclasses import replace
from datetime import date
from typing import Annotated

from fastapi import APIRouter, Path
from pydantic import BeforeValidator, Field

from odnow.client import schemas
from odnow.formats.tables.ids import clean_id
from odnow.model.edits import Additions, why_no_section
from odnow.model.errors import InputError
from odnow.model.readings import EVER
from odnow.model.scenario import Scenario
from odnow.store import networks, out_of_service, retention
from odnow.store.connection import Conflict, NotFound
from odnow_service import changes
from odnow_service.access import ADMIN, FEED_OR_READ
from odnow_service.context import NETWORK, Network, Running, Strict

MOST_ADDED = 1000  # sections, and holidays
PLAIN_TEXT = r"^[^\x00-\x1f\x7f]+$"

Id = Annotated[str, Path(max_length=200, pattern=PLAIN_TEXT)]


def _iso_date(text: str) -> date:
    """Pydantic would take a number for seconds since 1970."""
    if not re.fullmatch(r"[0-9]{4}-[0-9]{2}-[0-9]{2}", text):
        raise ValueError("give a date such as 2026-12-25")
    return date.fromisoformat(text)


Day = Annotated[date, BeforeValidator(_iso_date)]

router = APIRouter(prefix=NETWORK, tags=["edits"])
logger = logging.getLogger(__name__)


class Reason(Strict):
    reason: str = Field(strict=True, min_length=1, max_length=200, pattern=PLAIN_TEXT)


class Section(Strict):
    link_ids: list[str] = Field(min_length=1, description="In driving order")


@router.get("/edits", dependencies=[FEED_OR_READ])
async def list_edits(service: Running, head: Network) -> schemas.Edits:
    """The detectors that are out of service, and the sections and holidays that the scenario's files lack."""
    added = await networks.additions(service.store.redis, head.name)
    return {
        "out_of_service": [
            {
                "detector_id": each.detector_id,
                "reason": each.reason,
                "since": None if each.since == EVER else head.layout.clock.iso(each.since),
            }
            for each in await out_of_service.periods(service.store.redis, head.name)
            if each.until is None
        ],
        "sections": [{"section_id": name, "link_ids": list(chain)} for name, chain in added.sections.items()],
        "holidays": sorted(map(str, added.holidays)),
    }


@router.put("/out-of-service/{detector_id:path}", dependencies=[ADMIN], status_code=204)
async def take_out_of_service(service: Running, head: Network, detector_id: Id, given: Reason) -> None:
    """Use none of a detector's readings in windows that are not yet final. They are still stored."""
    await out_of_service.put(service.store, head.name, detector_id, given.reason)
    logger.info("detector taken out of service", extra={"network": head.name, "detector": detector_id})


@router.delete("/out-of-service/{detector_id:path}", dependencies=[ADMIN], status_code=204)
async def put_back_in_service(service: Running, head: Network, detector_id: Id) -> None:
    """Use the readings that it sends from now on."""
    await out_of_service.put(service.store, head.name, detector_id, None)
    logger.info("detector put back in service", extra={"network": head.name, "detector": detector_id})


async def _amended(
    service: Running, name: str, edit: Callable[[Scenario, Additions], Additions]
) -> schemas.Pushed:
    def bounded(layout: Scenario, added: Additions) -> Additions:
        added = edit(layout, added)
        if max(len(added.sections), len(added.holidays)) > MOST_ADDED:
            raise Conflict(
                f"at most {MOST_ADDED} of each can be added. Put them in the scenario, and push it."
            )
        return added

    old, new = await networks.amend(service.store, name, bounded)
    await retention.expire_revisions(service.store, name)
    return await asyncio.to_thread(changes.edited, old, new)


@router.put("/sections/{section_id:path}", dependencies=[ADMIN])
async def put_section(service: Running, head: Network, section_id: Id, given: Section) -> schemas.Pushed:
    """Add a section, or change one that was added in this way."""
    if section_id != clean_id(section_id.strip()):
        raise InputError(
            f"a feed's {section_id!r} would be read as {clean_id(section_id.strip())!r}. Use that id."
        )

    def edit(layout: Scenario, added: Additions) -> Additions:
        if why := why_no_section(layout, section_id, given.link_ids):
            raise InputError(why)
        return replace(added, sections=added.sections | {section_id: tuple(given.link_ids)})

    return await _amended(service, head.name, edit)


@router.delete("/sections/{section_id:path}", dependencies=[ADMIN])
async def delete_section(service: Running, head: Network, section_id: Id) -> schemas.Pushed:
    """Remove a section that was added."""

    def edit(layout: Scenario, added: Additions) -> Additions:
        if section_id not in added.sections:
            raise NotFound(
                f"no section {section_id!r} was added. To remove one of section.csv, push the scenario."
            )
        return replace(
            added, sections={name: each for name, each in added.sections.items() if name != section_id}
        )

    return await _amended(service, head.name, edit)


@router.put("/holidays/{day}", dependencies=[ADMIN])
async def put_holiday(service: Running, head: Network, day: Day) -> schemas.Pushed:
    """Make a local date a holiday."""

    def edit(layout: Scenario, added: Additions) -> Additions:
        return replace(added, holidays=(added.holidays | {day}) - layout.clock.holidays)

    return await _amended(service, head.name, edit)


@router.delete("/holidays/{day}", dependencies=[ADMIN])
async def delete_holiday(service: Running, head: Network, day: Day) -> schemas.Pushed:
    """Remove a holiday that was added."""

    def edit(layout: Scenario, added: Additions) -> Additions:
        if day not in added.holidays:
            raise NotFound(f"no holiday {day} was added. To remove one of scenario.toml, push the scenario.")
        return replace(added, holidays=added.holidays - {day})

    return await _amended(service, head.name, edit)
