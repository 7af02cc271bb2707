"""A scenario's prior over one period of the day, as static demand, and its equilibrium."""

import numpy as np

from odnow.model.arrays import Floats, overlap
from odnow.model.clock import DAY_S, DAYS
from odnow.model.errors import InputError
from odnow.model.scenario import Scenario
from odnow.traffic.bpr import Bpr
from odnow.traffic.equilibrium import Equilibrium, equilibrate

Period = tuple[int, int]  # seconds of the local day


def assign(
    scenario: Scenario, gap: float = 1e-10, *, period: Period | None = None, day: str = "monday"
) -> Equilibrium:
    """The user equilibrium of the prior's trips in `period`, by default all that it covers."""
    if not 0 < gap < 1:
        raise InputError(f"The gap is {gap:g}. Give a number between 0 and 1, such as 1e-6.")
    trips, seconds = prior_trips(scenario, period, day)
    bpr = Bpr.of(scenario.network.links, seconds)
    return equilibrate(scenario.network, scenario.pairs, trips, bpr, gap=gap)


def prior_trips(scenario: Scenario, period: Period | None, day: str) -> tuple[Floats, float]:
    """Trips per pair, and the seconds of `period` that the prior covers."""
    if scenario.prior is None:
        raise InputError(f"{scenario.name} has no prior.csv. Add one: it says how trips divide among pairs.")
    if day not in DAYS:
        raise InputError(f"There is no day {day!r}. Choose from {', '.join(DAYS)}.")
    profile = scenario.prior.profile(day)
    if period is not None:
        period_seconds(period)
    shared_s = overlap(profile.edges_s, np.array(period or (0, DAY_S)))[:, 0] * profile.given
    trips = (shared_s / np.diff(profile.edges_s)) @ profile.volume
    if not trips.any():
        raise InputError(f"The prior of {scenario.name} has no trips in that period. Choose one it covers.")
    return trips, float(shared_s.sum())


def period_seconds(period: Period) -> int:
    start, end = period
    if not 0 <= start < end <= DAY_S:
        raise InputError("The period must start before it ends, and lie within one day (00:00 to 24:00).")
    return end - start
