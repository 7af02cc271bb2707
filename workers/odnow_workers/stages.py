"""The stage job: load, call the pure stage function, commit."""

import asyncio
import logging
import math
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

from cachetools import TTLCache
from redis.exceptions import RedisError

from odnow.estimation.stages import stage as estimation
from odnow.estimation.stages.late_history import unlearned
from odnow.estimation.stages.pooling import pooled, with_learning_of
from odnow.estimation.stages.stage import State
from odnow.model.clock import DAY_S
from odnow.model.methods import LIVE_METHODS
from odnow.model.readings import Readings
from odnow.model.scenario import Scenario
from odnow.store import codec, learned, networks, reruns, retention, tracks
from odnow.store.codec import FormatError, Parts
from odnow.store.connection import NotFound, Store
from odnow.store.tracks import STATE, Outcome, Superseded, Turn
from odnow_workers import outcome as outcomes
from odnow_workers import readings
from odnow_workers.hanging import watched
from odnow_workers.learning import Learning
from odnow_workers.scenarios import IDLE_S, MOST_NETWORKS, Scenarios

MOST_ERRORS = 3
MOST_DEATHS = 10  # more than errors, since workers also die of causes that have nothing to do with the stage
COMMIT_S = 60.0

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Held:
    """A state as this worker last committed it."""

    version: bytes
    state: State
    parts: Parts


def _is_degraded(turn: Turn) -> bool:
    return turn.failed >= MOST_ERRORS or turn.begun >= MOST_DEATHS


class Stages:
    def __init__(self, store: Store, scenarios: Scenarios, stopping: asyncio.Event) -> None:
        self.store, self.scenarios, self.stopping = store, scenarios, stopping
        self.held: TTLCache[tuple[str, str], Held] = TTLCache(MOST_NETWORKS * len(LIVE_METHODS), IDLE_S)
        self.begun: Turn | None = None  # counted, and not yet committed
        self.last_roll = estimation.LastRoll()
        self.learning = Learning(store, stopping)

    async def withdraw(self) -> None:
        """Take back the count of a stage that was cut short, since this worker did not die on it."""
        if self.begun:
            with suppress(Superseded):
                await tracks.count_as_begun(self.store, self.begun, begun=False)
            self.begun = None

    async def run(self, name: str, method: str, until: float, through: float = math.inf) -> bool:
        """Run due stages up to the time `through`, or until the monotonic clock passes `until`.

        True if more may be ready.
        """
        await self.withdraw()
        await networks.claim_format(self.store, name)
        counted = False
        while turn := await tracks.next_turn(self.store, name, method):
            began = time.monotonic()
            if self.stopping.is_set() or (counted and (began > until or turn.stage.time > through)):
                return True
            scenario = await self.scenarios.get(name, turn.stage.revision)
            history = await self._history(turn, scenario)
            if history and not await self.learning.is_done(turn, history):
                return False
            if not counted:  # a later stage that kills this worker is the first of the next job
                self.begun = turn
                await tracks.count_as_begun(self.store, turn)
                counted = True
            await self._take(turn, scenario, began)
        return False

    async def _take(self, turn: Turn, scenario: Scenario, began: float) -> None:
        about = {"network": turn.name, "method": turn.method, "stage": scenario.clock.iso(turn.stage.time)}
        try:
            state, outcome = await self._compute(turn, scenario, began)
        except (RedisError, Superseded, NotFound, FormatError):  # no fault of the stage
            raise
        except Exception:
            logger.exception("stage failed", extra={**about, "attempt": turn.failed + 1})
            await tracks.count_as_failed(self.store, turn)
            return
        await self._commit(turn, outcome)
        self.begun = None
        if state is not None:
            self.held[turn.name, turn.method] = Held(outcome.version, state, outcome.uses[STATE])
        progress, before = outcome.progress, turn.progress
        level = logging.ERROR if progress.status == "failed" else logging.INFO
        facts = {"status": progress.status, "seconds": round(progress.seconds, 3), "seq": progress.seq}
        logger.log(level, "stage committed", extra={**about, **facts})
        await learned.drop_used(self.store, turn.name)
        if outcome.checkpoint:
            await reruns.thin(self.store, turn.name, turn.method)
        new_day = before is None or before.time // DAY_S != progress.time // DAY_S
        if new_day or (before and before.revision != progress.revision):
            await retention.expire_readings(self.store, turn.name)
            await retention.expire_revisions(self.store, turn.name)

    async def _compute(self, turn: Turn, scenario: Scenario, began: float) -> tuple[State | None, Outcome]:
        """A stage that keeps failing is published as degraded, and if that fails too, given up."""
        stage, settings = turn.stage, scenario.settings
        if turn.failed > MOST_ERRORS or turn.begun > MOST_DEATHS + 2:
            return None, outcomes.of_abandoned_stage(turn, scenario)
        budget_s = settings.deadline_seconds or settings.roll_seconds / 2
        state, adopted = await self._state(turn, scenario, budget_s)
        unpack = await readings.fetch(self.store, turn.name, state, stage)
        notes = await self.scenarios.notes(turn.name, stage.revision)

        def run() -> tuple[State, Outcome]:
            if _is_degraded(turn):
                after, result = estimation.degraded_stage(scenario, state, stage.time)
            else:
                after, result = estimation.run_stage(
                    scenario,
                    state,
                    unpack(scenario),
                    stage.time,
                    stage.incidents,
                    lambda: time.monotonic() > began + budget_s,
                    self.last_roll if {"fixed", "recursive"} <= set(settings.methods) else None,
                )
            result = replace(result, notes=(*notes, *result.notes))
            outcome = outcomes.of_stage(turn, scenario, after, result, time.monotonic() - began)
            progress = replace(outcome.progress, adopted=adopted or outcome.progress.adopted)
            return after, replace(outcome, progress=progress)

        return await watched(self.store, turn, run, budget_s)

    async def _history(self, turn: Turn, scenario: Scenario) -> Scenario | None:
        """The scenario with the history that has to be learned before this stage, if there is any."""
        if _is_degraded(turn) or not len(scenario.history):
            return None
        if turn.afresh or not (last := turn.progress):
            return scenario
        if (
            last.revision == turn.stage.revision
            and turn.stage.time - last.time <= scenario.settings.gap_seconds
        ):
            return None
        old = await self.scenarios.get(turn.name, last.revision)
        return await asyncio.to_thread(unlearned, old, scenario, last.time, turn.stage.time)

    async def _taught(self, turn: Turn, scenario: Scenario) -> State | None:
        if not await self._history(turn, scenario):
            return None
        if (data := await learned.read(self.store, turn)) is None:
            raise Superseded
        return await asyncio.to_thread(codec.decode, State, data)

    async def _state(self, turn: Turn, scenario: Scenario, budget_s: float) -> tuple[State, str]:
        """With the token of a rerun, if it has taken over what that has learned."""
        # Taken out until the commit, so that a stage which fails halfway cannot leave it spoiled.
        held, taught = self.held.pop((turn.name, turn.method), None), await self._taught(turn, scenario)
        if held and held.version == turn.version:
            state = held.state
        else:
            data, parts = await tracks.read_state(self.store, turn, held.parts if held else {})
            if data is None:
                return await self._first_state(turn, scenario, taught, budget_s), ""
            state = await asyncio.to_thread(codec.decode, State, data, parts)
        state, adopted = await self._with_revisions(turn, scenario, state)
        if turn.progress and turn.progress.revision != turn.stage.revision:
            old = await self.scenarios.get(turn.name, turn.progress.revision)
            state = await watched(
                self.store, turn, partial(estimation.carry_over, old, scenario, state), budget_s
            )
        return await asyncio.to_thread(pooled, state, taught) if taught else state, adopted

    async def _with_revisions(self, turn: Turn, scenario: Scenario, state: State) -> tuple[State, str]:
        """Only as a day begins, so that no window of the day depends on how soon a rerun was done."""
        last, local = turn.progress, scenario.clock.local
        if last and local(last.time).date() != local(turn.stage.time).date() and not _is_degraded(turn):
            place = await reruns.place(self.store.redis, turn.name, turn.method)
            if place and place.time == last.time:
                rerun = await reruns.last_state(self.store, turn.name, turn.method, place)
                if rerun and rerun.revision == last.revision:
                    return with_learning_of(state, rerun.state), place.token
        return state, ""

    async def _first_state(
        self, turn: Turn, scenario: Scenario, taught: State | None, budget_s: float
    ) -> State:
        if taught:
            return estimation.as_method(taught, turn.method)
        plain = replace(scenario, history=Readings.of()) if len(scenario.history) else scenario
        return await watched(
            self.store, turn, lambda: estimation.start(plain, turn.method, turn.stage.time), budget_s
        )

    async def _commit(self, turn: Turn, outcome: Outcome) -> None:
        """Waits a while for a store that is away or full. Then the stage stays queued, to be run again."""
        deadline = time.monotonic() + COMMIT_S
        while True:
            try:
                return await tracks.commit(self.store, turn, outcome)
            except RedisError:
                if self.stopping.is_set() or time.monotonic() > deadline:
                    raise
                await asyncio.sleep(0.5)
