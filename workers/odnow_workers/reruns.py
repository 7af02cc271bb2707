"""The rerun job: stages run again on readings that came late, whenever this worker has no stage to run."""

import asyncio
import logging
import threading
import time
from dataclasses import replace

import numpy as np

from odnow.estimation.stages import stage as estimation
from odnow.estimation.stages.late_history import unlearned
from odnow.estimation.stages.pooling import pooled
from odnow.estimation.stages.schedule import next_stage
from odnow.model.clock import DAY_S
from odnow.model.readings import EVER
from odnow.model.results import Window
from odnow.store import codec, ingest, log, networks, out_of_service, reruns, retention, terms, windows
from odnow.store.connection import Store
from odnow.store.reruns import Checkpoint, Place, Standing, Stretch
from odnow.store.tracks import Progress, Published, Stage, Superseded
from odnow_workers import readings
from odnow_workers.learning import Stopped
from odnow_workers.outcome import as_published
from odnow_workers.scenarios import Scenarios

SLICE_S = 2.0  # of work between saves
MOST_ATTEMPTS = 10
WORTH_REVISING = 0.005  # the change of a window's flows, as a share of its trips

logger = logging.getLogger(__name__)


class Reruns:
    def __init__(
        self, store: Store, scenarios: Scenarios, stopping: asyncio.Event, free: threading.Event
    ) -> None:
        """`free` is set while the worker has no stage in hand."""
        self.store, self.scenarios, self.stopping, self.free = store, scenarios, stopping, free

    async def run(self, name: str, method: str) -> bool:
        """True if there is more to do."""
        store, found = self.store, await reruns.standing(self.store.redis, name, method)
        place, live = found.place, found.progress
        if live is None:
            await reruns.rest(store, found)
            return False
        kept_from = await retention.kept_from(store, await networks.head(store, name)) or EVER
        late = [end for end in found.late.values() if end >= kept_from]
        if found.attempts >= MOST_ATTEMPTS:
            logger.error(
                "revision abandoned after repeated failures", extra={"network": name, "method": method}
            )
            await reruns.end(store, found, list(found.late))
        elif place and place.token == live.adopted:
            await reruns.end(store, found)
        elif place and kept_from - 2 * DAY_S <= place.time < live.time:
            await self._go_on(found, live, place)  # to the end first, or a late feed would starve it
        elif place and place.time < live.time:  # retention has overtaken it
            await self._begin(found, live, kept_from, kept_from)
        elif late:
            await self._begin(found, live, min(late), kept_from)
        elif found.late:
            await reruns.forget(store, found)
        else:
            await reruns.rest(store, found)
            return False
        return True

    async def _go_on(self, found: Standing, live: Progress, place: Place) -> None:
        await reruns.count_attempt(self.store, found)
        if (last := await reruns.last_state(self.store, found.name, found.method, place)) is None:
            raise Superseded
        marks = [mark for mark, end in found.late.items() if end > place.time]
        await self._run(found, live, last, Stretch(place, place.time, marks))

    async def _begin(self, found: Standing, live: Progress, since: int, kept_from: int) -> None:
        """From the last checkpoint before `since`. If the track began later, from the first reading."""
        if not found.checkpoints:
            return await reruns.end(self.store, found, list(found.late))
        await reruns.count_attempt(self.store, found)
        earlier = [each for each in found.checkpoints if each < since]
        last = await reruns.checkpoint(
            self.store, found.name, found.method, max(earlier or found.checkpoints[:1])
        )
        place = Place(last.state.time, min(since, found.place.since) if found.place else since)
        if not earlier and last.is_first:
            return await self._run(found, live, None, Stretch(place, kept_from, list(found.late)))
        return await self._run(found, live, last, Stretch(place, last.state.time, list(found.late)))

    async def _run(self, found: Standing, live: Progress, last: Checkpoint | None, stretch: Stretch) -> None:
        until = time.monotonic() + SLICE_S
        try:
            while last is None or last.state.time < live.time:
                before = last.state.time if last else None
                last, final = await self._stage(found, live, last, stretch.after)
                if reruns.is_checkpoint(before, last.state.time):
                    stretch.checkpoints[last.state.time] = await asyncio.to_thread(codec.encode, last)
                for window in final:
                    if window.end + last.state.lag_s > stretch.place.since - (window.end - window.start):
                        await self._offer(
                            found, live, Published(None, last.revision, as_published(window), True), stretch
                        )
                if time.monotonic() > until:
                    break
        except Stopped:
            return
        stretch.place = Place(last.state.time, stretch.place.since)
        stretch.state = await asyncio.to_thread(codec.encode, last)
        await reruns.save(self.store, found, stretch)

    async def _stage(
        self, found: Standing, live: Progress, last: Checkpoint | None, after: int
    ) -> tuple[Checkpoint, tuple[Window, ...]]:
        """Under the scenario and the incidents of its time, and on all the readings that there now are."""
        store, name, method = self.store, found.name, found.method
        old = await self.scenarios.get(name, last.revision if last else live.revision)
        longest_s = (await ingest.feed_status(store, name))[0].longest_s
        before = last.state.time if last else None
        next_end = await log.next_end(store, name, before or after, longest_s)
        at = min(next_stage(old.settings, before, next_end or live.time), live.time)
        then = await terms.at(store.redis, name, at) or terms.Terms(live.revision, ())
        new = await self.scenarios.get(name, then.revision)

        def prepare() -> estimation.State:
            if last is None:
                return estimation.start(new, method, at, self._give_way)
            state = (
                last.state if last.revision == then.revision else estimation.carry_over(old, new, last.state)
            )
            history = unlearned(old, new, state.time, at)
            return pooled(state, estimation.start(history, method, at, self._give_way)) if history else state

        state, out = await asyncio.to_thread(prepare), await out_of_service.periods(store.redis, name)
        stage = Stage(at, readings.ALL_SO_FAR, then.revision, longest_s, then.incidents, out)
        unpack = await readings.fetch(store, name, state, stage)

        def no_deadline() -> bool:
            self._give_way()
            return False

        def work() -> tuple[Checkpoint, tuple[Window, ...]]:
            self._give_way()
            after, result = estimation.run_stage(new, state, unpack(new), at, then.incidents, no_deadline)
            return Checkpoint(then.revision, after, last is None), result.finalized

        return await asyncio.to_thread(work)

    def _give_way(self, *_: object) -> None:
        """Called from within the work, which so stands still while a stage has the processor."""
        self.free.wait()
        if self.stopping.is_set():
            raise Stopped

    async def _offer(self, found: Standing, live: Progress, new: Published, stretch: Stretch) -> None:
        """Keep a window if it revises a final one, or has readings of a gap that was skipped."""
        where, start = (self.store, found.name, found.method), new.window.start
        if final := await windows.read(*where, seqs := await windows.starting(*where, start, start)):
            differs = final[0].revision != new.revision or _differs(final[0].window, new.window)
            stretch.revised[seqs[0]] = codec.encode(replace(new, seq=seqs[0])) if differs else None
        elif start < live.final_until and new.window.quality != "prior":
            stretch.filled[start] = codec.encode(new)


def _differs(final: Window, revised: Window) -> bool:
    before, after = (each.classes.volume if each.classes else each.volume for each in (final, revised))
    return (
        final.quality != revised.quality
        or not np.array_equal(final.detector_observed, revised.detector_observed, equal_nan=True)
        or before.shape != after.shape
        or np.abs(before - after).sum() > WORTH_REVISING * final.volume.sum()
    )
