"""The connection to the server, and what can go wrong with it."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

from cachetools import TTLCache
from redis.asyncio import BlockingConnectionPool, Redis
from redis.exceptions import (
    AuthenticationError,
    BusyLoadingError,
    ReadOnlyError,
    RedisError,
    ResponseError,
    WatchError,
)

from odnow.model.errors import InputError
from odnow.model.scenario import Scenario
from odnow.store import codec, keys
from odnow.store.config import StoreConfig

TIMEOUT_S = 5.0
CONNECTIONS = 32

# redis-py types each reply for its sync and async clients at once, so its hints help nobody here.
Client = Any
T = TypeVar("T")

logger = logging.getLogger(__name__)


class NotFound(InputError):
    """No such network, window or study."""


class Conflict(InputError):
    """A request that is sound in itself but does not fit what is stored."""


@dataclass
class Store:
    redis: Client
    config: StoreConfig
    layouts: TTLCache[str, Scenario] = field(default_factory=lambda: TTLCache(2000, 3600))
    # Writers of one process queue up here, so only different processes ever have to try again.
    writing: defaultdict[str, asyncio.Lock] = field(default_factory=lambda: defaultdict(asyncio.Lock))

    async def transact(self, key: str, change: Callable[[Client], Awaitable[T]]) -> T:
        """Run `change`, which reads, calls `multi()` and queues writes, until `key` stays as it read it."""
        while True:
            async with self.redis.pipeline() as pipe:
                try:
                    await pipe.watch(key)
                    result = await change(pipe)
                    if pipe.command_stack:
                        await pipe.execute()
                    return result
                except WatchError:
                    continue


def url_of(config: StoreConfig) -> str:
    if config.redis_url is None:
        raise InputError("set ODNOW_REDIS_URL to the store that `odnow serve` uses, e.g. redis://HOST:6379/0")
    return config.redis_url.get_secret_value()


@asynccontextmanager
async def connect(config: StoreConfig, timeout_s: float = TIMEOUT_S) -> AsyncIterator[Store]:
    """Opens no socket until it is used, so a process may start before its store."""
    pool = BlockingConnectionPool.from_url(
        url_of(config),
        max_connections=CONNECTIONS,
        timeout=timeout_s,
        socket_timeout=timeout_s,
        socket_connect_timeout=timeout_s,
        protocol=2,
    )
    async with Redis.from_pool(pool) as redis:
        yield Store(redis, config)


def explain(error: RedisError) -> str:
    """Why the store cannot serve, in words that give away no address or password."""
    if isinstance(error, BusyLoadingError):
        return "the store is loading its data"
    if isinstance(error, AuthenticationError):
        return "the store refuses the password in ODNOW_REDIS_URL"
    if isinstance(error, ReadOnlyError):
        return "the store is a read-only replica"
    if "maxmemory" in str(error):
        return "the store is full: raise its maxmemory, or delete a network"
    if "MISCONF" in str(error):
        return "the store cannot write to its disk"
    if isinstance(error, ResponseError):
        return "the store refused a command"
    return "the store does not answer"


async def probe(store: Store) -> None:
    """Raises unless the store takes writes."""
    await store.redis.set(keys.PROBE, b"", ex=60)


async def _risks(store: Store) -> list[str]:
    """Settings of the server under which acknowledged readings could be lost."""
    try:
        settings = await store.redis.config_get("appendonly", "appendfsync", "maxmemory-policy")
    except ResponseError:  # hosted servers often forbid CONFIG
        return ["the store hides its settings: see that it syncs every write to disk and never evicts keys"]
    found = []
    if settings.get("appendonly") != "yes":
        found.append("the store does not persist, so a restart loses data: set `appendonly yes`")
    elif settings.get("appendfsync") != "always":
        found.append("a power cut can lose the store's last writes: set `appendfsync always`")
    if settings.get("maxmemory-policy") != "noeviction":
        found.append("the store evicts keys when it is full: set `maxmemory-policy noeviction`")
    return found


async def warn_of_risks(store: Store) -> None:
    for risk in await _risks(store):
        logger.warning(risk)


def check_at_start(config: StoreConfig) -> None:
    """Refuses data from a newer release, and warns of a store that could lose some."""

    async def check() -> None:
        async with connect(config) as store:
            await warn_of_risks(store)
            for name in await store.redis.smembers(keys.NETWORKS):
                version = await store.redis.hget(keys.network(name.decode()).head, "format")
                codec.check_format(int(version or 0))

    try:
        asyncio.run(check())
    except RedisError as error:
        logger.warning("%s; waiting for it", explain(error))
