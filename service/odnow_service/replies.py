"""Bodies that are rendered once however many clients ask, and replies with an ETag."""

import asyncio
import hashlib
from collections.abc import Awaitable, Callable, Hashable

import orjson
from cachetools import TTLCache
from starlette.requests import Request
from starlette.responses import Response

CACHE_BYTES = 64 << 20
CACHE_S = 20
ENTRY_BYTES = 2048  # charged to each entry, so that small ones cannot pile up

Render = Callable[[], Awaitable[bytes]]


class Bodies:
    """A key must cover all that its body depends on."""

    def __init__(self) -> None:
        self.done: TTLCache[Hashable, bytes] = TTLCache(
            CACHE_BYTES, CACHE_S, getsizeof=lambda body: len(body) + ENTRY_BYTES
        )
        self.running: dict[Hashable, asyncio.Task[bytes]] = {}

    async def get(self, key: Hashable, render: Render) -> bytes:
        if (body := self.done.get(key)) is not None:
            return body
        if key not in self.running:
            self.running[key] = asyncio.create_task(self._render(key, render))
        return await asyncio.shield(self.running[key])

    async def _render(self, key: Hashable, render: Render) -> bytes:
        try:
            body = await render()
            if len(body) < CACHE_BYTES // 2:
                self.done[key] = body
            return body
        finally:
            del self.running[key]


async def to_json(build: Callable[[], object]) -> bytes:
    """In a thread, as the JSON of a large network would hold up every other request."""
    return await asyncio.to_thread(lambda: orjson.dumps(build()))


def json_reply(body: object, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    return Response(orjson.dumps(body), status, headers, "application/json")


async def tagged(
    request: Request, key: Hashable, render: Render, media_type: str = "application/json"
) -> Response:
    """304 if the client holds the body for this key already."""
    tag = f'"{hashlib.blake2b(repr(key).encode(), digest_size=12).hexdigest()}"'
    headers = {"ETag": f"W/{tag}", "Cache-Control": "private, no-cache"}
    held = [part.strip().removeprefix("W/") for part in request.headers.get("if-none-match", "").split(",")]
    if tag in held or "*" in held:
        return Response(status_code=304, headers=headers)
    return Response(await render(), headers=headers, media_type=media_type)
