"""The connection to the store: transactions, replicas and notices, each with a limit on its wait."""

import asyncio
import os
import random
import secrets
import socket
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar

from cachetools import TTLCache
from redis import exceptions
from redis.asyncio import Redis
from redis.asyncio.client import Pipeline
from redis.exceptions import RedisError, WatchError

from odnow.model.errors import InputError
from odnow.model.scenario import Scenario
from odnow.store import replicas
from odnow.store.address import address_of
from odnow.store.config import StoreConfig
from odnow.store.keys import network
from odnow.store.sockets import LIFE_S, QUEUE_S, Link, Unavailable, expecting, pool_of

TIMEOUT_S = 5.0  # of silence
MOST_TRIES = 50
MOST_WORDS = 1000  # of one command, as Lua unpacks only so many

# redis-py types each reply for its sync and async clients at once, so its hints help nobody here.
Client = Any
Command = tuple[Any, ...]
T = TypeVar("T")

# A full store refuses every transaction, even one that would make room.
SHRINK = """#!lua flags=allow-oom
if redis.call(ARGV[1], ARGV[2], ARGV[3]) ~= ARGV[4] then return 0 end
local at = 5
while at <= #ARGV do
  local words = tonumber(ARGV[at])
  redis.call(unpack(ARGV, at + 1, at + words))
  at = at + words + 1
end
return 1
"""


class NotFound(InputError):
    """No such network, window or study."""


class Conflict(InputError):
    """A request that is sound in itself but does not fit what is stored."""


@dataclass(frozen=True)
class _OneSocket:
    """The pool as a pipeline sees it that has to stay on its socket."""

    pool: Any
    socket: Any

    def __getattr__(self, name: str) -> Any:
        return getattr(self.pool, name)

    async def get_connection(self) -> Any:
        return self.socket

    async def release(self, socket: Any) -> None:
        pass


def removals(verb: str, keys: Sequence[str], members: Sequence[Any]) -> list[Command]:
    lows = range(0, len(members), MOST_WORDS)
    return [(verb, key, *members[low : low + MOST_WORDS]) for key in keys for low in lows]


def _process_name() -> str:
    return f"{socket.gethostname()}#{os.getpid()}#{secrets.token_hex(4)}"


@dataclass
class Store:
    redis: Client
    config: StoreConfig
    link: Link
    process: str = field(default_factory=_process_name)  # tells this one from all others, past or present
    layouts: TTLCache[str, Scenario] = field(default_factory=lambda: TTLCache(2000, 3600))
    turns: defaultdict[str, asyncio.Lock] = field(default_factory=lambda: defaultdict(asyncio.Lock))

    @asynccontextmanager
    async def writing(self, name: str) -> AsyncIterator[None]:
        """Writers of one process queue up here, so only different processes ever have to try again."""
        try:
            async with asyncio.timeout(QUEUE_S):
                await self.turns[name].acquire()
        except TimeoutError:
            raise Unavailable("the store is too slow for the posts that wait for it") from None
        try:
            yield
        finally:
            self.turns[name].release()

    async def transact(self, key: str, change: Callable[[Client], Awaitable[T]]) -> T:
        """Run `change`, which reads, calls `multi()` and queues writes, until `key` stays as it read it.

        It is run again only when the store says that nothing was written. After any other error the
        writes may have been made or not, and the caller must find out which before it repeats them.
        """
        for tries in range(MOST_TRIES):
            async with self._pipeline() as (pipe, socket):
                opened_at = socket.opened_at
                try:
                    await pipe.watch(key)
                    result = await change(pipe)
                    if pipe.command_stack:
                        await self._execute(pipe, socket)
                    return result
                except WatchError as error:
                    # redis-py calls this a change of the key too, and may have opened the socket anew.
                    if not socket.is_connected or socket.opened_at != opened_at:
                        raise exceptions.ConnectionError("the link broke during a transaction") from error
            await asyncio.sleep(random.uniform(0, 0.002 * tries))
        raise Unavailable("the store is too busy: other processes keep writing to this network")

    async def change_head(self, name: str, change: Callable[[Client], Awaitable[T]]) -> T:
        """A transaction on a network's head, in this process's turn."""
        async with self.writing(name):
            return await self.transact(network(name).head, change)

    async def write(self, queue: Callable[[Client], object]) -> list[Any]:
        """Send the commands that `queue` gives, as no transaction, and wait for the replicas."""
        async with self._pipeline() as (pipe, socket):
            queue(pipe)
            return await self._execute(pipe, socket)

    async def shrink(self, look_up: tuple[str, str, Any], expected: Any, commands: Sequence[Command]) -> None:
        """Run commands that make room, atomically and even in a full store, if a look-up is as expected."""
        words = (word for command in commands for word in (len(command), *command))
        await self.redis.eval(SHRINK, 0, *look_up, expected, *words)

    async def large(self, key: str, *fields: Any, redis: Client = None) -> list[Any]:
        """Fields of a hash, with as much time for the reply as their size needs on a slow link."""
        if redis is None:
            async with self.redis.pipeline(transaction=False) as pipe:
                for each in fields:
                    pipe.hstrlen(key, each)
                sizes = await pipe.execute()
        else:  # that of a transaction, which holds a socket already
            sizes = [await redis.hstrlen(key, each) for each in fields]
        with expecting(sum(sizes)):
            return await (self.redis if redis is None else redis).hmget(key, fields)

    @asynccontextmanager
    async def _pipeline(self) -> AsyncIterator[tuple[Client, Any]]:
        socket = await self.redis.connection_pool.get_connection()
        try:
            one: Any = _OneSocket(self.redis.connection_pool, socket)
            async with Pipeline(one, self.redis.response_callbacks, False, None) as pipe:
                yield pipe, socket
        finally:
            await self.redis.connection_pool.release(socket)

    async def _execute(self, pipe: Client, socket: Any) -> list[Any]:
        replies, most = await pipe.execute(), self.config.wait_replicas
        if most != 0:
            try:
                await replicas.confirm(pipe, self.link, self.redis.connection_pool, most, socket.patience_s)
            except RedisError:
                self.link.faults += 1  # its replicas may have left it for a new primary
                raise
        return replies

    async def listen(self, channel: str, hear: Callable[[str | None], object]) -> None:
        """Pass on each message until cancelled, and None with each new socket, as some may be missed."""
        while True:
            with suppress(RedisError):
                async with self.redis.pubsub() as subscription:
                    await subscription.subscribe(channel)
                    faults, renew_at = self.link.faults, time.monotonic() + LIFE_S
                    while self.link.faults == faults and time.monotonic() < renew_at:
                        if message := await subscription.get_message(timeout=1.0):
                            hear(message["data"].decode() if message["type"] == "message" else None)
                continue
            await asyncio.sleep(0.25)


@asynccontextmanager
async def connect(config: StoreConfig, timeout_s: float = TIMEOUT_S) -> AsyncIterator[Store]:
    """Opens no socket until it is used, so a process may start before its store."""
    if config.redis_url is None:
        raise InputError("set ODNOW_REDIS_URL to the store that `odnow serve` uses, e.g. redis://HOST:6379/0")
    async with pool_of(address_of(config.redis_url.get_secret_value()), timeout_s) as (pool, link):
        yield Store(Redis(connection_pool=pool), config, link)
