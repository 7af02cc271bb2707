"""Counts and speeds in steps of about five minutes, and what is usual at each time of day.

Arrays are [steps, measures, detectors]. The measures are the count and the speed; NaN is unknown.
Sections follow the detectors, with no count, and their length over their travel time as the speed.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from odnow.estimation.memory.days import MOST_DAYS, key
from odnow.estimation.readings.observe import section_length_m
from odnow.estimation.readings.screening import observe_sound
from odnow.model.arrays import Floats, Ints, ratio
from odnow.model.clock import DAYS, day_type
from odnow.model.readings import Readings
from odnow.model.scenario import Scenario, Settings

COUNT, SPEED = 0, 1
KINDS = sorted({*DAYS, *map(day_type, DAYS)})  # of day, in a `memory.key`
SHORTEST_STEP_S = 300
OTHER_TYPES = 3.0  # what the mean of all days weighs, against the square of the days of the type itself


@dataclass(frozen=True, eq=False)
class UsualReading:
    """[measures, detectors] at one time of one type of day."""

    total: Floats
    days: Floats


Profile = dict[str, UsualReading]  # by `memory.key`


def step_seconds(settings: Settings) -> int:
    whole, least = settings.departure_seconds, settings.observation_seconds
    fitting = (step for step in range(least, whole, least) if step >= SHORTEST_STEP_S and whole % step == 0)
    return next(fitting, whole)


def mean(values: Floats, axis: int = 0) -> Floats:
    """Of those that are known."""
    known = ~np.isnan(values)
    return ratio(values.sum(axis=axis, where=known), known.sum(axis=axis, dtype=values.dtype), np.nan)


def sources(scenario: Scenario) -> int:
    return len(scenario.detectors.ids) + len(scenario.sections.ids)


def series(scenario: Scenario, readings: Readings, start: int, end: int) -> Floats:
    seen, step = observe_sound(scenario, readings, start, end), step_seconds(scenario.settings)
    parts = step // seen.step_s
    shape = (len(scenario.detectors.ids), (end - start) // step, parts)
    count, speed = (mean(each.reshape(shape), axis=2).T for each in (seen.count, seen.speed_mps))
    time_s = mean(seen.travel_time_s.reshape(len(seen.travel_time_s), *shape[1:]), axis=2).T
    along = ratio(section_length_m(scenario), time_s, np.nan)
    return np.stack([np.hstack((count * parts, along * np.nan)), np.hstack((speed, along))], axis=1)


class Usual(NamedTuple):
    """[steps, measures, sources]"""

    own: Floats  # on this type of day
    days: Floats  # how many of those
    any_day: Floats

    def shrunk(self) -> "Usual":
        """With a type of day that is little known moved toward the mean of all days."""
        toward = (OTHER_TYPES / (OTHER_TYPES + self.days**2)).astype(self.own.dtype)
        return self._replace(own=self.own + toward * (self.any_day - self.own))

    def take(self, steps: Ints) -> "Usual":
        return Usual(*(each[steps] for each in self))


def recall(scenario: Scenario, profile: Profile, start: int, steps: int) -> Usual:
    """The means of earlier days."""
    sums = np.zeros((2, 2, steps, 2, sources(scenario)))
    step = step_seconds(scenario.settings)
    for place in range(steps):
        own, _, second = key(scenario, start + place * step).partition("/")
        for kind in KINDS:
            if usual := profile.get(f"{kind}/{second}"):
                sums[int(kind != own) :, :, place] += usual.total, usual.days
    return Usual(ratio(sums[0, 0], sums[0, 1], np.nan), sums[0, 1], ratio(sums[1, 0], sums[1, 1], np.nan))


def alive(read: Floats) -> Floats:
    """Without the detectors that count nothing throughout, which say nothing of what is usual."""
    count = read[:, COUNT]
    return np.where((count == 0).any(axis=0) & ~(count > 0).any(axis=0), np.nan, read)


def remembered(scenario: Scenario, profile: Profile, start: int, read: Floats) -> Profile:
    profile, step = dict(profile), step_seconds(scenario.settings)
    for place, values in enumerate(read):
        known, name = ~np.isnan(values), key(scenario, start + place * step)
        if known.any():
            old = profile.get(name, UsualReading(np.zeros(values.shape), np.zeros(values.shape)))
            kept = np.where(known & (old.days >= MOST_DAYS), 1 - 1 / MOST_DAYS, 1.0)
            profile[name] = UsualReading(
                total=(kept * old.total + np.nan_to_num(values)).astype(np.float32),
                days=(kept * old.days + known).astype(np.float32),
            )
    return profile
