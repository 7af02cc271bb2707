"""The worker process: goes round the waiting jobs, one at a time, until it is told to stop."""

import asyncio
import gc
import logging
import signal
import time
from contextlib import nullcontext, suppress

from cachetools import TTLCache
from redis.exceptions import RedisError
from threadpoolctl import threadpool_limits

from odnow.store import heartbeats, jobs, keys, networks
from odnow.store.codec import FormatError
from odnow.store.config import StoreConfig
from odnow.store.connection import NotFound, Store, connect
from odnow.store.health import explain, probe
from odnow.store.heartbeats import BEAT_S, Heartbeat
from odnow.store.tracks import Superseded
from odnow_workers import variability
from odnow_workers.probes import Pulse, answering
from odnow_workers.scenarios import Scenarios
from odnow_workers.stages import Stages

SLICE_S = 2.0  # a job with a backlog lets the others have their turn after this long
LOOK_S = 0.5  # for work whose call was lost, as when an API died just after storing it
REST_S = 30.0

logger = logging.getLogger(__name__)


class Worker:
    def __init__(self, store: Store, stopping: asyncio.Event, pulse: Pulse) -> None:
        self.store, self.stopping, self.pulse = store, stopping, pulse
        self.scenarios = Scenarios(store)
        self.stages = Stages(store, self.scenarios, stopping)
        self.called = asyncio.Event()
        self.resting: TTLCache[str, str] = TTLCache(10_000, REST_S)  # job -> why it failed
        self.job, self.job_since = "", 0.0
        self.job_trouble = ""  # with the store, since a job last went well

    async def run(self) -> None:
        while not self.stopping.is_set():
            self.called.clear()
            try:
                worked, self.job_trouble = await self._round(), ""
            except RedisError as error:
                self.job_trouble = explain(error)
                await asyncio.sleep(LOOK_S)
                continue
            if not worked:
                with suppress(TimeoutError):
                    await asyncio.wait_for(self.called.wait(), LOOK_S)

    async def _round(self) -> bool:
        """Give each waiting job a turn. True if there was any for this worker."""
        await self.stages.withdraw()
        worked = False
        for job in await jobs.pending(self.store):
            if job not in self.resting and not self.stopping.is_set():
                async with jobs.lease(self.store, job) as taken:
                    worked |= taken and await self._take(job)
        return worked

    async def _take(self, job: str) -> bool:
        """True if more of its work may be waiting."""
        name, _, kind = job.partition("/")
        self.job, self.job_since = job, time.monotonic()
        try:
            if kind == keys.STUDIES:
                more = await variability.run(self.store, self.scenarios, name)
            else:
                more = await self.stages.run(name, kind, time.monotonic() + SLICE_S)
            self.job_trouble = ""
            return more
        except (Superseded, NotFound):
            logger.info("job overtaken by another worker, or its network deleted", extra={"job": job})
        except FormatError as error:
            logger.warning("standing aside: %s", error, extra={"job": job})
            self.resting[job] = str(error)
        except RedisError:
            raise
        except Exception:
            logger.exception("job failed; its work stays queued", extra={"job": job})
            self.resting[job] = "their job fails. See `job failed` in the workers' logs."
        finally:
            self.job = ""
        return False

    async def report(self) -> None:
        """Tell the store, the probes and the log how this worker is doing."""
        while True:
            trouble = await self._store_trouble() or self.job_trouble
            busy_s = time.monotonic() - self.job_since if self.job else 0.0
            try:
                await heartbeats.beat(self.store, Heartbeat(trouble, dict(self.resting), self.job, busy_s))
            except RedisError as error:
                trouble = trouble or explain(error)
            if trouble != self.pulse.trouble:
                logger.log(logging.WARNING if trouble else logging.INFO, trouble or "worker ready")
            self.pulse.beat(trouble)
            await asyncio.sleep(LOOK_S if trouble else BEAT_S)

    async def _store_trouble(self) -> str:
        try:
            await networks.check_formats(self.store)
            await probe(self.store)
        except RedisError as error:
            return explain(error)
        except FormatError as error:
            return str(error)
        return ""


async def work(config: StoreConfig, stopping: asyncio.Event, pulse: Pulse | None = None) -> None:
    """Returns when `stopping` is set and the stage in hand is committed."""
    async with connect(config) as store:
        worker = Worker(store, stopping, pulse or Pulse())
        async with asyncio.TaskGroup() as tasks:  # so that if one fails, the process ends and is replaced
            reporting = tasks.create_task(worker.report())
            listening = tasks.create_task(store.listen(keys.CALLS, lambda _: worker.called.set()))
            logger.info("worker started")
            await worker.run()
            reporting.cancel()
            listening.cancel()
        with suppress(RedisError, TimeoutError):
            async with asyncio.timeout(1):
                await worker.stages.withdraw()
                await heartbeats.leave(store)
    logger.info("worker stopped")


def main(config: StoreConfig, probes_at: tuple[str, int] | None = None) -> None:
    pulse = Pulse()

    async def until_signalled() -> None:
        stopping, loop = asyncio.Event(), asyncio.get_running_loop()
        for number in (signal.SIGTERM, signal.SIGINT):  # the loop's own way to do this is missing on Windows
            signal.signal(number, lambda *_: loop.is_closed() or loop.call_soon_threadsafe(stopping.set))
        await work(config, stopping, pulse)

    gc.freeze()  # or each full collection walks every imported module, which outlasts a small stage
    # BLAS would add up in another order with more threads, and so give other windows.
    with threadpool_limits(1), answering(pulse, *probes_at) if probes_at else nullcontext():
        asyncio.run(until_signalled())
