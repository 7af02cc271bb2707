"""Sharing out the work. A job is one method, or one kind of question, of one network, where its work waits.

A call only wakes the workers, and a lease only keeps two of them from doing the same. So a call that
is lost, or a lease that runs out under a live worker, costs time, never data.
"""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from redis.exceptions import RedisError

from odnow.store import keys
from odnow.store.connection import Store

LEASE_S = 8.0  # renewed four times as often


async def call(store: Store) -> None:
    await store.redis.publish(keys.CALLS, b"")


async def pending(store: Store) -> list[str]:
    return [job.decode() for job in await store.redis.zrangebyscore(keys.PENDING, "(0", "+inf")]


@asynccontextmanager
async def lease(store: Store, job: str) -> AsyncIterator[bool]:
    """Gives False if another worker has the job, or has done it meanwhile."""
    if not await store.redis.zscore(keys.PENDING, job):
        yield False
        return
    async with held(store, job) as taken:
        yield taken


@asynccontextmanager
async def held(store: Store, job: str) -> AsyncIterator[bool]:
    """Gives False if another worker has the job."""
    lock = store.redis.lock(keys.lease(job), timeout=LEASE_S, blocking=False)
    if not await lock.acquire(token=store.process):
        yield False
        return

    async def renew() -> None:
        while True:
            await asyncio.sleep(LEASE_S / 4)
            with suppress(RedisError):
                await lock.reacquire()

    renewing = asyncio.create_task(renew())
    try:
        yield True
    finally:
        renewing.cancel()
        with suppress(RedisError):
            await lock.release()
