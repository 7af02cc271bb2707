"""The job queue. A job is only a call to look: the work itself waits in the network's own keys.

So a job that is lost or run twice costs time, never data.
"""

import time
from collections.abc import Awaitable, Callable, Iterable
from datetime import UTC, datetime, timedelta

from docket import Docket

from odnow.store import keys
from odnow.store.config import StoreConfig
from odnow.store.connection import Store, url_of

Handler = Callable[[str], Awaitable[None]]
TASK = "work"


async def _only_queued(job: str) -> None:
    raise RuntimeError(f"{job} reached a process that is not a worker")


def queue(config: StoreConfig, handler: Handler = _only_queued) -> Docket:
    """Docket needs a function under the task's name even in a process that only queues it."""
    docket = Docket(keys.DOCKET, url_of(config), execution_ttl=timedelta(seconds=30))
    docket.register(handler, [TASK])
    return docket


async def call(docket: Docket, jobs: Iterable[str]) -> None:
    """Queue each job, unless it is queued or running already. One round trip and one sync serve them all."""
    if calls := [docket.call(TASK, key=job)(job) for job in jobs]:
        await docket.add_many(calls)


async def call_again(docket: Docket, job: str) -> None:
    """Queue a running job once more, behind the others."""
    await docket.replace(TASK, datetime.now(UTC), job)(job)


async def pending(store: Store) -> list[str]:
    return [job.decode() for job in await store.redis.zrangebyscore(keys.PENDING, "(0", "+inf")]


async def worker_count(store: Store, docket: Docket) -> int:
    """From their heartbeats. Docket's own call would wait without limit for a store that hangs."""
    oldest = time.time() - docket.heartbeat_interval.total_seconds() * docket.missed_heartbeats
    return await store.redis.zcount(docket.workers_set, oldest, "+inf")
