"""The mean of total demand and its spread from day to day, from daily link counts (Wen et al. 2018)."""

from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np

from odnow.estimation.static.assignment import Period, period_seconds, prior_trips
from odnow.estimation.static.calibration import (
    Sample,
    Sensitivity,
    doubting,
    least_squares,
    log_moments,
    maximum_likelihood,
    sensitivity,
)
from odnow.model.arrays import Flags, Floats, Ints
from odnow.model.errors import InputError
from odnow.model.scenario import Scenario
from odnow.traffic.bpr import Bpr
from odnow.traffic.strategic import StrategicEquilibrium, TotalDemand, equilibrate_strategically

METHODS = {"ml": maximum_likelihood, "ls": least_squares}
TOLERANCE = 1e-4  # of the mean, between two rounds
MAX_ROUNDS = 25
LEAST_VOLUME = 1.0  # a link that expects fewer vehicles a day is unused
# Drivers are used to more days than the sample holds, so the demand they plan for may be off by this much.
PLANNING_ERROR = 0.1
WIDEST_SPREAD = 1.0  # sd over mean; past it the expected delays are thousands of times the usual


@dataclass(frozen=True, eq=False)
class DailyCounts:
    """Vehicles counted in the same period of each day. A link may have several series."""

    days: tuple[str, ...]
    link: Ints  # [series]
    count: Floats  # [series, days]; NaN where missing


@dataclass(frozen=True, eq=False)
class Variability:
    method: str
    mean: float  # trips in the period
    sd: float
    days: int  # with any count that was used
    rounds: tuple[TotalDemand, ...]  # the start, then the estimate after each round
    converged: bool
    volume_mean: Floats  # [links]
    volume_sd: Floats
    time_mean_s: Floats
    time_sd_s: Floats
    missing_counts: int
    zero_counts: int
    unused_links: tuple[str, ...]  # counted, but without traffic at equilibrium
    sensitivity: tuple[Sensitivity, ...]
    notes: tuple[str, ...]

    def summary(self) -> dict[str, Any]:
        """All but the figures per link, ready for JSON."""
        return {
            "method": self.method,
            "mean": self.mean,
            "sd": self.sd,
            "days": self.days,
            "iterations": len(self.rounds) - 1,
            "converged": self.converged,
            "missing_counts": self.missing_counts,
            "zero_counts": self.zero_counts,
            "unused_links": list(self.unused_links),
            "notes": list(self.notes),
            "sensitivity": [asdict(row) for row in self.sensitivity],
        }


def estimate_variability(
    scenario: Scenario,
    daily: DailyCounts,
    method: str = "ml",
    *,
    period: Period | None = None,
    day: str = "monday",
    trips: Floats | None = None,
    start: TotalDemand | None = None,
) -> Variability:
    """Calibrate and equilibrate in turn until the two agree (Wen 3.4).

    Demand divides among pairs as the prior's does in `period` of `day`, or as `trips` [pairs] do.
    The loop starts from `start`, by default the total of those trips and no spread.
    """
    if method not in METHODS:
        raise InputError(
            f"There is no method {method!r}. Choose ml (maximum likelihood) or ls (least squares)."
        )
    pattern, seconds = _pattern(scenario, period, day, trips)
    network, calibrate = scenario.network, METHODS[method]
    solve = partial(
        equilibrate_strategically, network, scenario.pairs, pattern, bpr=Bpr.of(network.links, seconds)
    )
    count = np.where(daily.count > 0, daily.count, np.nan)
    counted = np.isfinite(count).sum(axis=1) >= 2
    if not counted.any():
        raise InputError("No link has counts above zero on two days. A spread needs two days or more.")

    rounds = [start or TotalDemand(float(pattern.sum()), 0.0)]
    lower, converged = None, False
    while True:
        demand = rounds[-1]
        lower = solve(demand, start=lower)
        in_use = lower.volume_mean[daily.link] >= LEAST_VOLUME
        if not (rows := counted & in_use).any():
            raise InputError("No route uses any of the counted links. Check the link ids and the prior.")
        if converged or len(rounds) > MAX_ROUNDS:
            break
        links = daily.link[rows]
        share = lower.share[links]
        others = [solve(demand.scaled(1 + sign * PLANNING_ERROR), start=lower).share for sign in (-1, 1)]
        doubt = np.abs(np.array(others)[:, links] / share - 1).mean(axis=0)
        # In logarithms a nearly empty link would outweigh all others, so each vehicle counts once.
        sample = Sample(count[rows], share, share if method == "ml" else np.ones(len(share)), doubt)
        rounds.append(_plausible(calibrate(doubting(sample))))
        converged = _distance(*rounds[-2:]) <= TOLERANCE

    return Variability(
        method=method,
        mean=rounds[-1].mean,
        sd=rounds[-1].sd,
        days=int(np.isfinite(sample.count).any(axis=0).sum()),
        rounds=tuple(rounds),
        converged=converged,
        volume_mean=lower.volume_mean,
        volume_sd=lower.volume_sd,
        time_mean_s=lower.time_mean_s,
        time_sd_s=lower.time_sd_s,
        missing_counts=int(np.isnan(daily.count).sum()),
        zero_counts=int((daily.count == 0).sum()),
        unused_links=tuple(network.links.ids[link] for link in np.unique(daily.link[~in_use])),
        sensitivity=sensitivity(calibrate, sample),
        notes=(*_left_out(daily, counted, in_use), *_doubts(method, sample, converged, lower)),
    )


def _pattern(
    scenario: Scenario, period: Period | None, day: str, trips: Floats | None
) -> tuple[Floats, float]:
    if trips is not None:
        if period is None or not trips.any():
            raise InputError("An OD pattern needs some trips, and the period that they are for.")
        return trips, period_seconds(period)
    pattern, covered_s = prior_trips(scenario, period, day)
    seconds = period_seconds(period) if period else covered_s
    return pattern * seconds / covered_s, seconds


def _plausible(demand: TotalDemand) -> TotalDemand:
    if demand.sd > WIDEST_SPREAD * demand.mean:
        raise InputError(
            f"The counts give a spread of {demand.sd / demand.mean:.0%} of the mean. Check the link ids, "
            "and that all days cover the same period. Method ls bears a poor prior better than ml."
        )
    return demand


def _distance(one: TotalDemand, other: TotalDemand) -> float:
    return max(abs(one.mean - other.mean), abs(one.sd - other.sd)) / other.mean


def _left_out(daily: DailyCounts, counted: Flags, in_use: Flags) -> list[str]:
    tallies = {
        "Missing counts": np.isnan(daily.count).sum(),
        "Counts of zero, which a dead detector gives too": (daily.count == 0).sum(),
        "Counted links that carry no traffic at equilibrium": (~in_use).sum(),
        "Links with under two days of counts": (in_use & ~counted).sum(),
    }
    return [f"{what}: {number}, left out." for what, number in tallies.items() if number]


def _doubts(method: str, sample: Sample, converged: bool, lower: StrategicEquilibrium) -> list[str]:
    notes = []
    if not converged:
        notes.append(f"The estimate was still moving after {MAX_ROUNDS} rounds. Check the prior's pattern.")
    if not lower.equilibrium.converged:
        notes.append(f"The equilibrium stopped at a relative gap of {lower.equilibrium.gap:.1e}.")
    _, within, between = log_moments(sample)
    if method == "ml" and between > 0.25 * within + TOLERANCE:
        notes.append(
            f"{between / (within + between):.0%} of the variance is lasting misfit between links, not "
            "change from day to day, so the spread is overstated. Method ls is far less affected."
        )
    return notes
