"""What every request passes first: host and origin, key, rate, size of body, and the log."""

import asyncio
import ipaddress
import logging
import re
import time
from collections import Counter
from contextlib import AsyncExitStack
from urllib.parse import urlsplit

from cachetools import LRUCache
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from odnow_service.access import Keyring
from odnow_service.config import MB, Config
from odnow_service.problems import problem
from odnow_service.proxies import is_proxied

BURST_S = 5
HEADER_BYTES = 64 * 1024
SMALL_BODY_BYTES = 64 * 1024  # for anything but readings and scenarios
TAKES_LARGE_BODY = re.compile(r"/v1/networks/[^/]+(/counts)?")
LARGE_BODIES_AT_ONCE = 2
BODY_STALL_S = 30
PACKED = (b"\x1f\x8b", b"PK")  # gzip and zip, which may be far larger than they look

logger = logging.getLogger(__name__)


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


class RateLimit:
    """A token bucket for each caller."""

    def __init__(self, per_second: int) -> None:
        self.per_second = per_second
        self.buckets: LRUCache[object, tuple[float, float]] = LRUCache(10_000)

    def allows(self, caller: object, now: float) -> bool:
        full = self.per_second * BURST_S
        tokens, then = self.buckets.get(caller, (full, now))
        tokens = min(full, tokens + (now - then) * self.per_second)
        self.buckets[caller] = (tokens - 1 if tokens >= 1 else tokens, now)
        return tokens >= 1


class Guard:
    def __init__(self, app: ASGIApp, config: Config, responses: Counter[int]) -> None:
        self.app, self.config, self.responses = app, config, responses
        self.keyring = Keyring(config)
        self.rate = RateLimit(config.max_requests_per_second)
        self.large_bodies = asyncio.Semaphore(LARGE_BODIES_AT_ONCE)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self.app(scope, receive, send)
        began = time.monotonic()
        key, roles = self.keyring.identify(scope)
        scope.setdefault("state", {})["roles"] = roles
        if scope.get("method") == "HEAD":  # the server still sees HEAD, and so leaves out the body
            scope = {**scope, "method": "GET"}
        if root := self.config.root_path:  # a proxy may take it off or leave it on, and probes come without
            path = scope["path"] if f"{scope['path']}/".startswith(f"{root}/") else root + scope["path"]
            scope = {**scope, "root_path": root, "path": f"{root}/" if path == root else path}

        async def send_and_log(message: Message) -> None:
            if message["type"].endswith("http.response.start"):
                message["headers"] = [*message["headers"], (b"x-content-type-options", b"nosniff")]
                self.log(scope, message["status"], time.monotonic() - began)
            await send(message)

        if refusal := self.refusal(scope, key, began):
            return await refusal(scope, receive, send_and_log)
        async with AsyncExitStack() as held:
            return await self.app(scope, self.limited(scope, receive, held), send_and_log)

    def refusal(self, scope: Scope, key: bytes | None, now: float) -> Response | None:
        headers, config = Headers(scope=scope), self.config
        if sum(len(name) + len(value) for name, value in scope["headers"]) > HEADER_BYTES:
            return problem(431, f"the headers are over {HEADER_BYTES // 1024} KB")
        if not config.has_keys:
            if is_proxied(scope):
                return problem(403, "without keys, odnow serves no proxy. Set ODNOW_ADMIN_KEYS.")
            # Without these checks any web page could drive the service through its visitor's browser.
            host, origin = headers.get("host", ""), headers.get("origin")
            if not is_loopback(_hostname(host)):
                return problem(403, "without keys, odnow answers only as localhost. Set ODNOW_ADMIN_KEYS.")
            if origin is not None and origin not in (f"http://{host}", *config.cors_origins):
                return problem(403, "pages from other origins are refused. List yours in ODNOW_CORS_ORIGINS.")
        # Callers without keys must not use up the turn of the probes.
        probing = scope["path"].removeprefix(config.root_path) in ("/healthz", "/readyz")
        if not self.rate.allows((key or (scope.get("client") or ("",))[0], probing), now):
            rate = config.max_requests_per_second
            return problem(429, f"over {rate} requests a second (ODNOW_MAX_REQUESTS_PER_SECOND)")
        return None

    def limited(self, scope: Scope, receive: Receive, held: AsyncExitStack) -> Receive:
        """`receive`, but a body may not be too large or stall, and large ones take turns."""
        if scope["type"] != "http" or scope["method"] not in ("POST", "PUT"):
            return receive
        if TAKES_LARGE_BODY.fullmatch(scope["path"].removeprefix(self.config.root_path)):
            most = self.config.max_body_mb * MB
            refusal = f"the body is over {most // MB} MB (ODNOW_MAX_BODY_MB)"
        else:
            most, refusal = SMALL_BODY_BYTES, f"the body is over {SMALL_BODY_BYTES // 1024} KB"
        declared, size, has_turn = int(Headers(scope=scope).get("content-length", 0)), 0, False

        async def receive_limited() -> Message:
            nonlocal size, has_turn
            if declared > most:
                raise HTTPException(413, refusal)
            try:
                async with asyncio.timeout(BODY_STALL_S):
                    message = await receive()
            except TimeoutError:
                raise HTTPException(408, f"no more of the body came for {BODY_STALL_S} s") from None
            part = message.get("body", b"")
            size += len(part)
            if size > most:
                raise HTTPException(413, refusal)
            if not has_turn and (size > MB or (size == len(part) and part.startswith(PACKED))):
                has_turn = True
                await held.enter_async_context(self.large_bodies)
            return message

        return receive_limited

    def log(self, scope: Scope, status: int, seconds: float) -> None:
        """Leaves out headers and the query, where a client might have put a key."""
        self.responses[status] += 1
        method = scope.get("method", "GET")
        routine = method in ("GET", "POST") and (status < 400 or status == 429)
        fields = {
            "method": method,
            "path": scope["path"][:200],
            "status": status,
            "seconds": round(seconds, 4),
        }
        fields["client"] = (scope.get("client") or ("",))[0]
        logger.log(logging.DEBUG if routine else logging.INFO, "request", extra=fields)


def _hostname(host: str) -> str:
    try:
        return urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""
