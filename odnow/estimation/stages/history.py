"""A head start from earlier days: the same rolls as live, only longer, with nothing published."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache
from threading import Lock

import numpy as np
from cachetools import LRUCache, cached

from odnow.estimation.forecasting.forecaster import Forecaster, from_history
from odnow.estimation.horizon import block_seconds, lag_seconds
from odnow.estimation.memory.days import Memory, Roads
from odnow.estimation.publishing.notes import listed
from odnow.estimation.readings.waiting import coarse
from odnow.estimation.routes.route_set import first_routes, free_trip_time_s, usual_pattern
from odnow.estimation.stages.estimators import Fixed
from odnow.estimation.stages.rolling import restarted, roll
from odnow.estimation.stages.state import State
from odnow.model.clock import DAY_S, ceil_to, floor_to
from odnow.model.readings import EVER, Readings
from odnow.model.scenario import Scenario

MOST_DAYS = 21
ROWS = 1400  # counts in one roll
OLDER_ROWS = 700  # the same of older readings. A roll costs as the cube of them
# So many of the newest counts are in a live stage's blocks, as only those show the errors of timing.
# Older ones are added up by departure interval.
FINE_ROWS = 20_000
SIZE_ROUNDS = 2


def spells(readings: Readings, gap_s: int) -> Iterator[tuple[int, int]]:
    """The start and end of each stretch of readings that has no longer gap."""
    order = np.argsort(readings.start)
    start, end = readings.start[order], np.maximum.accumulate(readings.end[order])
    first = np.flatnonzero(start[1:] - end[:-1] > gap_s) + 1
    if len(order):
        yield from zip(start[np.r_[0, first]].tolist(), end[np.r_[first - 1, -1]].tolist(), strict=True)


def _recent_history(scenario: Scenario, before: int) -> Readings:
    history = scenario.history.ending(EVER, before)
    return history.ending(history.end.max(initial=0) - MOST_DAYS * DAY_S, before)


def _without_dead_days(scenario: Scenario, history: Readings) -> tuple[Readings, tuple[str, ...]]:
    """Leave out each day on which a link's detector counted nothing at all, and say so.

    One that is dead from its first reading looks like a road that nobody uses. To learn that would be to
    unlearn the trips that pass it, which its repair could not undo for days.
    """
    detectors = scenario.detectors
    index = {name: number for number, name in enumerate(detectors.ids)} | detectors.loops
    detector = np.array([index.get(name, -1) for name in history.source_ids], np.int64)[history.source]
    counted = np.append(detectors.whole, False)[detector] & (history.count >= 0)
    day = (history.start - history.start.min(initial=history.end.max(initial=0))) // DAY_S
    _, group = np.unique(day * (len(detectors.ids) + 1) + detector, return_inverse=True)
    dead = counted & (np.bincount(group, counted * np.nan_to_num(history.count))[group] == 0)
    if not dead.any():
        return history, ()
    names = listed([detectors.ids[each] for each in np.unique(detector[dead])])
    return history.take(~dead), (f"Days of the history with no vehicle at all are left out for {names}.",)


@lru_cache(maxsize=2)
def learned_forecaster(scenario: Scenario, before: int) -> Forecaster:
    history = _recent_history(scenario, before)
    return from_history(scenario, history, list(spells(history, 3600)))


def blank_state(scenario: Scenario) -> State:
    settings = scenario.settings
    lag = lag_seconds(scenario, free_trip_time_s(scenario), usual_pattern(scenario))
    # Enough to judge a stuck detector, and to count who is on the longest watched link.
    longest = min(scenario.network.links.free_time_s[scenario.detectors.link].max(initial=0), 3600)
    lookback = ceil_to(max(12 * settings.observation_seconds, int(longest)), settings.observation_seconds)
    memory = Memory(Roads.unknown(len(scenario.detectors.ids)))
    return State(Fixed(), 0, 0, lag, lookback, first_routes(scenario), memory)


def _steps_s(scenario: Scenario, lag_s: int, *, older: bool) -> tuple[int, int]:
    """The length of a roll's blocks, and of what it finalizes."""
    interval, block = scenario.settings.departure_seconds, block_seconds(scenario, lag_s)
    read_s = max(ROWS * block, older * OLDER_ROWS * interval)
    span = min(read_s // max(len(scenario.detectors.ids), 8), 12 * 3600)
    return interval if older else block, max(
        floor_to(span - lag_s, interval), ceil_to(lag_s, interval), interval
    )


# The estimators of a network start together.
@cached(LRUCache(2), key=lambda scenario, before, progress: (scenario, before), lock=Lock())
def learned_state(scenario: Scenario, before: int, progress: Callable[[int, int], None]) -> State:
    """`progress` is told the seconds of history learned, and their total."""
    state, interval = blank_state(scenario), scenario.settings.departure_seconds
    recent = _recent_history(scenario, before)
    history, notes = _without_dead_days(scenario, recent)
    stretches = [
        (floor_to(start, interval), floor_to(end, interval))
        for start, end in spells(history, max(state.lag_s, 3600))
    ]
    rolls, done, total = 0, 0, sum(end - start for start, end in stretches)
    fine_s = FINE_ROWS * block_seconds(scenario, state.lag_s) / len(scenario.detectors.ids)
    for start, end in stretches:
        state = restarted(state, start)
        while state.final_until < end:
            block_s, stride = _steps_s(scenario, state.lag_s, older=total - done > fine_s)
            time = min(ceil_to(state.final_until + stride + state.lag_s, interval), end)
            cut = coarse(history, scenario.settings) & (history.start < time)
            time = min(ceil_to(int(history.end[cut].max(initial=time)), interval), end)
            final_until = end if time == end else state.final_until + stride
            progress(done, total)
            done += final_until - state.final_until
            state = roll(
                scenario,
                state,
                history,
                time,
                final_until,
                block_s=block_s,
                size_rounds=max(SIZE_ROUNDS - rolls // 4, 1),
            ).state
            rolls += 1
    if unused := len(scenario.history) - len(recent):
        note = f"{unused} readings of the history are unused: only the last {MOST_DAYS} days before now are."
        notes = (*notes, note)
    return replace(state, notes=notes)
