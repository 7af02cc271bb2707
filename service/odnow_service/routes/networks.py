"""Creating, describing and removing networks."""

import asyncio
import logging
from typing import get_args

from fastapi import APIRouter, Request, Response

from odnow.client import schemas
from odnow.formats.findings import Findings
from odnow.formats.scenario import load_upload
from odnow.store import networks, retention
from odnow.store.connection import Conflict
from odnow.store.networks import Demand
from odnow_service import changes, render
from odnow_service.access import ADMIN, FEED, READ, Role
from odnow_service.context import NETWORK, NOT_MODIFIED, Name, Network, Running
from odnow_service.replies import json_reply, to_json

BINARY = {"schema": {"type": "string", "format": "binary"}}
ZIP = {"application/zip": BINARY}

router = APIRouter(tags=["networks"])
logger = logging.getLogger(__name__)


@router.get("/v1/networks", dependencies=[READ])
async def list_networks(service: Running) -> schemas.Networks:
    return {"networks": [{"name": name} for name in await networks.names(service.store)]}


@router.get("/v1/key", dependencies=[READ])
async def describe_key(request: Request) -> schemas.Key:
    """What the caller's key may do, so that a page offers no more than that."""
    roles = request.scope["state"]["roles"]
    return {"roles": sorted(get_args(Role) if "admin" in roles else roles)}


@router.put(
    NETWORK,
    dependencies=[ADMIN],
    response_model=schemas.Pushed,
    responses={201: {"model": schemas.Pushed, "description": "Created"}},
    openapi_extra={"requestBody": {"required": True, "content": {**ZIP, "application/octet-stream": BINARY}}},
)
async def put_network(request: Request, service: Running, name: Name) -> Response:
    """Create a network from a zip of its scenario, or update it, keeping its windows and what was learned."""
    store, most = service.store, service.config.max_networks
    if len(set(await networks.names(store)) - {name}) >= most:
        raise Conflict(f"there are {most} networks already (ODNOW_MAX_NETWORKS). Delete one first.")
    zipped, findings = await request.body(), Findings()
    scenario, zipped = await asyncio.to_thread(load_upload, zipped, findings, service.config.limits)
    old, new = await networks.put(store, name, zipped, scenario)
    before = (
        await networks.demand(store, name, old.revision) if old and old.revision != new.revision else None
    )
    await retention.expire_revisions(store, name)
    logger.info("scenario stored", extra={"network": name, "revision": new.revision})
    notes = [f"{f.level}: {f}" for f in findings]
    demands = (before, Demand(scenario.prior, scenario.history)) if before else None
    return json_reply(await asyncio.to_thread(changes.edited, old, new, notes, demands), 200 if old else 201)


@router.get(NETWORK, dependencies=[READ], response_model=schemas.Network, responses=NOT_MODIFIED)
async def describe_network(request: Request, service: Running, head: Network) -> Response:
    """Zones, pairs, detectors, units and intervals. The links' shapes are in `links.geojson`."""
    return await service.reply(
        request, (head.id, head.revision), lambda: to_json(lambda: render.network(head))
    )


@router.delete(NETWORK, dependencies=[ADMIN], status_code=204)
async def delete_network(service: Running, name: Name) -> None:
    """Remove a network with all its readings and windows."""
    if not await networks.clear(service.store, name):
        raise networks.missing(name)


@router.get(
    f"{NETWORK}/scenario", dependencies=[FEED], response_class=Response, responses={200: {"content": ZIP}}
)
async def get_scenario(service: Running, head: Network) -> Response:
    """The zip as it was uploaded. `odnow replay` reads its files against it."""
    return Response(
        await networks.archive(service.store, head.name, head.revision), media_type="application/zip"
    )
