"""How much total demand swings from day to day, worked out by a worker from the stored counts."""

import re
import time
from typing import Annotated

import orjson
from fastapi import APIRouter, Request, Response
from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from odnow.model.errors import InputError
from odnow.store import studies
from odnow.store.connection import NotFound
from odnow.store.networks import Head
from odnow.store.studies import Calibration, Days, Study
from odnow_service import schemas
from odnow_service.access import ADMIN, READ
from odnow_service.context import NETWORK, Network, Running

QUARTER = r"^(([01][0-9]|2[0-3]):(00|15|30|45)|24:00)$"

router = APIRouter(prefix=f"{NETWORK}/variability", tags=["variability"])


def _on_a_quarter(text: str) -> str:
    if not re.fullmatch(QUARTER, text):
        raise ValueError("give a local time on a quarter hour, such as 07:00 or 16:45")
    return text


Quarter = Annotated[
    str,
    AfterValidator(_on_a_quarter),
    Field(description="Local, on a quarter hour", json_schema_extra={"pattern": QUARTER}),
]


class Question(BaseModel):
    model_config = ConfigDict(
        extra="forbid", json_schema_extra={"examples": [{"start": "07:00", "end": "09:00"}]}
    )

    start: Quarter
    end: Quarter
    days: Days = "weekday"
    method: Calibration = "ml"


def _json(head: Head, study: Study) -> schemas.Study:
    asked = head.layout.clock.iso(int(study.asked_at))
    return {"id": study.id, "status": study.status, "asked": asked, "result": orjson.loads(study.answer)}


@router.post("", dependencies=[ADMIN], status_code=202)
async def start_study(
    request: Request, service: Running, head: Network, question: Question, response: Response
) -> schemas.Study:
    """Study a period of the day over all stored days of one type. Poll the `Location` for the result."""
    start_s, end_s = (int(text[:2]) * 3600 + int(text[3:]) * 60 for text in (question.start, question.end))
    if end_s <= start_s:
        raise InputError("`end` must be later in the day than `start`")
    study = Study(start_s, end_s, question.days, question.method, time.time())
    await service.call([await studies.ask(service.store, head.name, study)])
    response.headers["Location"] = f"{request.scope['path']}/{study.id}"
    return _json(head, study)


@router.get("", dependencies=[READ])
async def list_studies(service: Running, head: Network) -> schemas.Studies:
    """Oldest first, without their figures for each link."""
    found = [_json(head, study) for study in await studies.every(service.store.redis, head.name)]
    for study in found:
        study["result"].pop("links", None)
    return {"studies": found}


@router.get("/{study_id}", dependencies=[READ])
async def get_study(service: Running, head: Network, study_id: str) -> schemas.Study:
    for study in await studies.every(service.store.redis, head.name):
        if study.id == study_id:
            return _json(head, study)
    raise NotFound(f"{head.name} has no study {study_id!r}")
