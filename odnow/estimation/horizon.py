"""The stretch of time that a stage works on, and how it is cut up."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from odnow.model.arrays import Flags, Floats, Ints, overlap
from odnow.model.clock import ceil_to
from odnow.model.scenario import Scenario

ROW_BUDGET = 900  # counts in a live stage; past it they are added up in longer blocks
CELL_BUDGET = 40_000  # the same for pairs times slots
LINKS_A_SECOND = 150  # of a step of the traffic state, beyond which it is made longer
PROVISIONAL_ROWS = 300  # past this, a stage that finalizes nothing has blocks only for...
RECENT_S = 900  # ...so much of its newest counts
MOST_ROWS = 4000  # past this, blocks grow longer than a departure interval


@dataclass(frozen=True, eq=False)
class Horizon:
    """Edges, in UTC seconds, of three grids that begin together."""

    intervals: Ints  # departure intervals, to the end of the forecast
    slots: Ints  # parts of them, in which demand is solved for and loaded
    blocks: Ints  # in which counts are added up, to the time of the stage
    final_until: int  # the end of the intervals that the stage finalizes; their start if there are none

    @classmethod
    def of(
        cls, scenario: Scenario, block: int, start: int, final_until: int, time: int, forecast_s: int
    ) -> "Horizon":
        """With blocks of so many seconds, or longer ones if their counts would be too many.

        A stage that finalizes nothing is run for the present, so it can add up older counts by interval.
        """
        interval = scenario.settings.departure_seconds
        intervals = np.arange(start, ceil_to(time + forecast_s, interval) + 1, interval)
        slots = np.union1d(np.arange(start, time + block, block), intervals)
        rows = len(scenario.detectors.ids) * (time - start) / block
        if rows > MOST_ROWS:
            block *= int(np.ceil(rows / MOST_ROWS))
            slots = intervals if block >= interval else slots
        blocks = np.append(np.arange(start, time, block), time)
        if final_until == start and rows > PROVISIONAL_ROWS and interval % block == 0:
            blocks = blocks[(blocks >= time - RECENT_S) | np.isin(blocks, intervals)]
        return cls(intervals, slots, blocks, final_until)

    @property
    def start(self) -> int:
        return int(self.intervals[0])

    @property
    def time(self) -> int:
        return int(self.blocks[-1])

    @property
    def end(self) -> int:
        return int(self.intervals[-1])

    @property
    def final(self) -> int:
        """How many intervals the stage finalizes."""
        return int(np.searchsorted(self.intervals, self.final_until))

    @property
    def begun(self) -> Flags:
        """[intervals] those that started before the time of the stage."""
        return self.intervals[:-1] < self.time

    @cached_property
    def interval_of_slot(self) -> Ints:
        return np.searchsorted(self.intervals, self.slots[:-1], side="right") - 1

    @cached_property
    def part(self) -> Floats:
        """[slots, intervals] the part of each interval that each slot is."""
        return overlap(self.slots, self.intervals) / np.diff(self.intervals)

    def totals(self, by_slot: Floats) -> Floats:
        """[slots, ...] added up to [intervals, ...]."""
        return (self.part > 0).T @ by_slot

    def in_blocks(self, by_interval: Floats) -> Floats:
        """The mean of [intervals, ...] over each block."""
        return overlap(self.blocks, self.intervals) / np.diff(self.blocks)[:, None] @ by_interval

    def in_intervals(self, by_block: Floats) -> Floats:
        """The mean of [blocks, ...] over each interval. Those still to come are as the last block."""
        inside = overlap(self.intervals, self.blocks)
        inside[inside.sum(axis=1) == 0, -1] = 1.0
        return inside / inside.sum(axis=1, keepdims=True) @ by_block

    def spread(self, volume: Floats) -> Floats:
        """[intervals, pairs] shared among slots, sloping toward the neighbours, with totals kept."""
        if len(volume) < 2:
            return self.part @ volume
        slope = np.clip(np.gradient(volume, axis=0), -volume, volume)
        middle = (self.slots[:-1] + self.slots[1:]) / 2 - self.start
        offset = middle / (self.intervals[1] - self.start) - self.interval_of_slot - 0.5
        return self.part @ volume + offset[:, None] * (self.part @ slope)


def step_seconds(scenario: Scenario) -> int:
    """Of the traffic state: a minute, or on a large network up to five."""
    settings, links = scenario.settings, len(scenario.network.links.ids)
    if settings.departure_seconds % 60:
        return settings.observation_seconds
    both = np.gcd(settings.departure_seconds, settings.roll_seconds)
    steps = [60, *(step for step in range(120, 301, 60) if both % step == 0)]
    return next((step for step in steps if step * LINKS_A_SECOND >= links), steps[-1])


def block_seconds(scenario: Scenario, lag_s: int) -> int:
    """The finest division of the departure interval that a live stage can afford."""
    observation, interval = scenario.settings.observation_seconds, scenario.settings.departure_seconds
    load = max(len(scenario.detectors.ids) / ROW_BUDGET, len(scenario.pairs) / CELL_BUDGET)
    finest = max(load * (lag_s + interval), 60)
    fitting = (s for s in range(observation, interval, observation) if interval % s == 0 and s >= finest)
    return next(fitting, interval)


def lag_seconds(scenario: Scenario, trip_time_s: Floats, volume: Floats) -> int:
    """How long a window stays open: until nearly all its trips, somewhat slowed, have ended."""
    settings = scenario.settings
    if settings.lag_seconds is not None:
        return settings.lag_seconds
    long_trip = float(np.quantile(trip_time_s, 0.95, weights=volume + 1e-9, method="inverted_cdf"))
    slowed = max(1.25 * long_trip + 120, min(2 * long_trip + 300, 1800))  # one queue can double a short trip
    return ceil_to(int(np.clip(slowed, 900, 7200)), settings.roll_seconds)
