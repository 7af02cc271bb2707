"""The worker process: takes one job at a time from the queue until it is told to stop."""

import asyncio
import gc
import itertools
import logging
import signal
import time
from contextlib import suppress
from datetime import timedelta

from cachetools import TTLCache
from docket import Worker
from redis.exceptions import RedisError
from threadpoolctl import threadpool_limits

from odnow.store import jobs, keys
from odnow.store.config import StoreConfig
from odnow.store.connection import NotFound, Store, connect, explain
from odnow.store.tracks import Superseded
from odnow_workers import variability
from odnow_workers.scenarios import Scenarios
from odnow_workers.stages import Stages

LEASE = timedelta(seconds=8)  # renewed four times as often; a dead worker's job moves on within 13 s
SLICE_S = 2.0  # a job with a backlog goes to the end of the queue after this long
SWEEP_S = 0.5
BUSY_SWEEPS = 10  # a worker with a job in hand sweeps this much less often
REST_S = 30.0

logger = logging.getLogger(__name__)


class Jobs:
    def __init__(self, store: Store, stopping: asyncio.Event) -> None:
        self.store = store
        self.docket = jobs.queue(store.config, self.work)
        self.scenarios = Scenarios(store)
        self.stages = Stages(store, self.scenarios, stopping)
        self.busy = False
        self.resting: TTLCache[str, None] = TTLCache(10_000, REST_S)

    async def work(self, job: str) -> None:
        name, _, kind = job.partition("/")
        self.busy = True
        try:
            if kind == keys.STUDIES:
                more = await variability.run(self.store, self.scenarios, name)
            else:
                more = await self.stages.run(name, kind, time.monotonic() + SLICE_S)
            if more:
                await jobs.call_again(self.docket, job)
        except (Superseded, NotFound):
            logger.info("job overtaken by another worker, or its network deleted", extra={"job": job})
        except RedisError as error:
            logger.warning(explain(error), extra={"job": job})
        except Exception:
            logger.exception("job failed; its work stays queued", extra={"job": job})
            self.resting[job] = None
        finally:
            self.busy = False

    async def sweep(self) -> None:
        """Call for waiting work whose job was never queued, as when an API died just after storing it."""
        for tick in itertools.count():
            if not self.busy or tick % BUSY_SWEEPS == 0:
                with suppress(RedisError):
                    waiting = await jobs.pending(self.store)
                    await jobs.call(self.docket, (job for job in waiting if job not in self.resting))
            await asyncio.sleep(SWEEP_S)


async def work(config: StoreConfig, stopping: asyncio.Event) -> None:
    """Returns when `stopping` is set and the stage in hand is committed."""
    async with connect(config, timeout_s=30) as store:
        todo = Jobs(store, stopping)
        async with (
            todo.docket,
            Worker(
                todo.docket,
                concurrency=1,
                redelivery_timeout=LEASE,
                reconnection_delay=timedelta(seconds=0.5),
            ) as worker,
        ):
            running, sweep = asyncio.create_task(worker.run_forever()), asyncio.create_task(todo.sweep())
            running.add_done_callback(lambda _: stopping.set())
            logger.info("worker started")
            await stopping.wait()
            sweep.cancel()
        await running
    logger.info("worker stopped")


def main(config: StoreConfig) -> None:
    async def until_signalled() -> None:
        stopping = asyncio.Event()
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, stopping.set)
        await work(config, stopping)

    gc.freeze()  # or each full collection walks every imported module, which outlasts a small stage
    # BLAS would add up in another order with more threads, and so give other windows.
    with threadpool_limits(1):
        asyncio.run(until_signalled())
