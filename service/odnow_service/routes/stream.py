"""The WebSocket. A subscriber is a cursor into the stored windows, so it has no queue to overflow."""

import asyncio
import logging
from dataclasses import dataclass, replace
from typing import Annotated

import orjson
from fastapi import APIRouter, Query, WebSocket
from redis.exceptions import RedisError
from starlette.exceptions import HTTPException
from starlette.websockets import WebSocketDisconnect

from odnow.store.codec import FormatError
from odnow.store.connection import NotFound
from odnow_service import published, status
from odnow_service.access import READ
from odnow_service.context import NETWORK, Chosen, Track, Wanted
from odnow_service.hub import Topic
from odnow_service.render import Detail

PROTOCOL = "odnow"
GONE = 4404  # close code: the network was deleted or restored, so its seqs may start again

Cursor = Annotated[int | None, Query(ge=0)]

router = APIRouter(prefix=NETWORK)
logger = logging.getLogger(__name__)


@dataclass
class Subscriber:
    socket: WebSocket
    track: Track
    detail: Detail
    seq: int  # of the last window sent
    event_seq: int
    stage: str = ""  # the version whose nowcast was sent

    async def send(self, kind: str, body: bytes) -> None:
        async with asyncio.timeout(self.track.service.config.slow_subscriber_seconds):
            await self.socket.send_text(f'{{"type":"{kind}",{body[1:].decode()}')

    async def send_events(self, track: Track) -> None:
        if seqs := published.event_seqs(track, self.event_seq):

            async def lines() -> bytes:
                return b"\n".join(map(orjson.dumps, await published.raised(track, seqs)))

            bodies = await track.service.bodies.get((track.stage_key, "events", seqs), lines)
            for body in bodies.splitlines():
                await self.send("event", body)
            self.event_seq = seqs[-1]

    async def catch_up(self, topic: Topic) -> None:
        found = await topic.condition()
        if found.head.id != self.track.head.id:
            raise NotFound
        standing = found.standings.get(self.track.method, self.track.standing)
        track = replace(self.track, standing=standing)
        for seq in range(max(self.seq + 1, standing.first_seq), standing.seq + 1):
            if body := await published.window_json(track, seq, self.detail):
                await self.send("window", body)
            self.seq = seq
            await asyncio.sleep(0)  # others get this window before anyone gets more
        await self.send_events(track)
        if standing.progress and standing.version != self.stage:
            await self.send("nowcast", await published.open_json(track, "nowcast", self.detail))
            self.stage = standing.version

        async def describe() -> bytes:
            return orjson.dumps(status.describe(found))

        await self.send("status", await track.service.bodies.get((found.head.id, found.now), describe))

    async def follow(self, topic: Topic) -> None:
        try:
            while True:
                news = topic.news
                try:
                    await self.catch_up(topic)
                except RedisError:
                    await asyncio.sleep(1)
                    continue
                await news.wait()
        except NotFound:
            await self.socket.close(GONE, "the network was deleted or restored")
        except FormatError:
            await self.socket.close(1011, "the stored data is from a newer release of odnow")
        except TimeoutError:
            logger.info("slow subscriber dropped", extra={"network": topic.name})
        except WebSocketDisconnect:
            pass


async def _until_closed(socket: WebSocket) -> None:
    while (await socket.receive())["type"] != "websocket.disconnect":
        pass


@router.websocket("/stream", dependencies=[READ])
async def stream(
    socket: WebSocket, track: Chosen, detail: Wanted, after: Cursor = None, events_after: Cursor = None
) -> None:
    """Every window and event after its cursor, or from now on; with each stage its nowcast and the status."""
    hub, most = track.service.hub, track.service.config.max_subscribers
    if hub.subscribers >= most:
        raise HTTPException(429, f"there are {most} subscribers already (ODNOW_MAX_SUBSCRIBERS)")
    subscriber = Subscriber(
        socket,
        track,
        detail,
        track.standing.seq if after is None else after,
        track.standing.event_seq if events_after is None else events_after,
    )
    with hub.joined(track.head.name) as topic:
        await socket.accept(PROTOCOL if PROTOCOL in socket.scope["subprotocols"] else None)
        tasks = [asyncio.create_task(subscriber.follow(topic)), asyncio.create_task(_until_closed(socket))]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            for task in tasks:
                task.cancel()
