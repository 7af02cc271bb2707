"""What feeds post: readings."""

import asyncio
import time
from typing import Annotated, Any

from fastapi import APIRouter, Header, Query, Request, Response

from odnow.client import schemas
from odnow.formats.findings import printable
from odnow.formats.readings import parse_readings
from odnow.store import ingest
from odnow.store.ingest import Post
from odnow.store.trip_posts import Origin
from odnow_service.access import FEED
from odnow_service.context import NETWORK, Network, Running
from odnow_service.replies import json_reply

CLOCK_SKEW_S = 60
MOST_UNDER_WAY_S = 300  # a reading may be of the interval under way, but no stage runs further ahead
MOST_REJECTIONS = 1000
TEXT = {"schema": {"type": "string"}}
READINGS = {
    "type": "array",
    "description": "Objects of `detector_id`, `start` and `count`, with optional `end`, `speed`, "
    "`occupancy`, `density` and `travel_time`; or sampled trips, of `o_zone_id`, `d_zone_id`, `start` and "
    "`end`, with optional `link_ids`. One that is faulty is rejected alone.",
    "items": {},
}
JSON_BODY: dict[str, Any] = {
    "schema": {
        "anyOf": [
            {"type": "object", "required": ["readings"], "properties": {"readings": READINGS}},
            {"type": "object", "required": ["trips"], "properties": {"trips": READINGS}},
            READINGS,
            {"type": "object", "required": ["start"], "description": "One reading or trip"},
        ]
    },
    "example": {
        "readings": [{"detector_id": "D1", "start": "2026-03-09T07:00:00", "count": 31, "speed": 52}]
    },
}
BODIES = {
    "application/json": JSON_BODY,
    "text/csv": TEXT,
    "application/x-ndjson": TEXT,
    "application/xml": TEXT,
}

router = APIRouter(prefix=NETWORK, tags=["feeds"])


@router.post(
    "/counts",
    dependencies=[FEED],
    response_model=schemas.Receipt,
    openapi_extra={"requestBody": {"required": True, "content": BODIES}},
)
async def post_counts(
    request: Request,
    service: Running,
    head: Network,
    complete: Annotated[
        bool, Query(description="No more is coming for these intervals, so do not wait for slow detectors")
    ] = False,
    source: Annotated[
        str, Query(description="The body's description in scenario.toml, where its header does not tell")
    ] = "",
    idempotency_key: Annotated[
        str, Header(description="Tells this post from others with the same sampled trips. A retry keeps it")
    ] = "",
) -> Response:
    """Readings in any format that odnow reads from files, gzipped or not. Answers once they are on disk."""
    body, under_way_s = await request.body(), min(head.layout.settings.observation_seconds, MOST_UNDER_WAY_S)
    not_after = int(time.time()) + CLOCK_SKEW_S + under_way_s
    parsed = await asyncio.to_thread(
        parse_readings,
        body,
        request.headers.get("content-type", ""),
        head.layout,
        service.config.body_limits,
        not_after=not_after,
        source=source,
        in_parts=True,
    )
    rejected, notes = parsed.rejected, list(parsed.notes)
    origin = Origin(idempotency_key, body)
    post = Post(parsed.readings, parsed.parts, origin, complete, not_after, len(rejected), parsed.foreign)
    receipt = await ingest.append(service.store, head.name, post, time.time())
    await service.call(receipt.jobs)
    if len(rejected) > MOST_REJECTIONS:
        notes.append(
            f"at least {len(rejected):,} rows were rejected; the first {MOST_REJECTIONS:,} are listed"
        )
    answer: schemas.Receipt = {
        "accepted": receipt.accepted,
        "duplicates": receipt.duplicates,
        "late": receipt.late,
        "rejected": [
            {"row": row.row, "column": printable(row.column), "reason": printable(row.reason)}
            for row in rejected[:MOST_REJECTIONS]
        ],
        "foreign": parsed.foreign,
        "notes": notes,
    }
    return json_reply(answer)
