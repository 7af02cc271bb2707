"""The recursive estimator (Matsumoto, Matsui and Fujita): OD proportions that follow the counts.

A step is a departure interval. The rolling fit of the same stage stands in for what the paper takes as
measured: travel times, which counts to trust, and the totals of origins that have no entry detector.

The recursion is stored as of the last final window and replayed from there, so late readings count.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from odnow.estimation.fitting.bilevel import Fit
from odnow.estimation.recursive.forgetting import Equations, Trial, best
from odnow.estimation.recursive.steps import Steps, rows_of
from odnow.model.arrays import Floats, ratio
from odnow.model.scenario import Scenario
from odnow.traffic.equilibrium import Equilibrium

FACTORS = (0.99, 0.97, 0.93, 0.85, 0.7)
FACTOR_SECONDS = 300  # the paper's step, which memory factors refer to
MOST_NAMED = 10
MOST_ROUNDS = 3
SETTLED = 0.02  # change of trips between rounds, as a share of them


@dataclass(frozen=True, eq=False)
class Recursion:
    """What is carried from stage to stage."""

    until: int  # the end of the last step that the trials hold
    trials: tuple[Trial, ...]
    change: Floats  # [pairs] the newest estimate
    under_way: Equations | None = None  # what earlier trips add to later steps; rows are [steps, detectors]
    equilibrium: Equilibrium | None = None

    @classmethod
    def at(cls, scenario: Scenario, start: int, last: "Recursion | None") -> "Recursion":
        """`last` if it reaches to `start`; what it learned after a short break; or else a fresh one."""
        settings = scenario.settings
        if last is not None and start - last.until <= settings.gap_seconds:
            return last if last.until == start else replace(last, until=start, under_way=None)
        factors = FACTORS if settings.memory_factor is None else (settings.memory_factor,)
        trials = tuple(Trial(factor ** (settings.departure_seconds / FACTOR_SECONDS)) for factor in factors)
        return cls(start, trials, np.zeros(len(scenario.pairs)))


def _moved_on(steps: Steps, equilibria: list[Equilibrium], under_way: Equations, final: int) -> Equations:
    """What the trips up to the last of `final` steps add to the counts of the steps after them."""
    detectors, later = len(steps.scenario.detectors.ids), steps.horizon.intervals[final:]
    gamma, earlier = rows_of(under_way, final * detectors, (len(steps.horizon.intervals) - 1) * detectors)
    for step in range(final):
        gamma += steps.passing(step, equilibria[step], later)
    return Equations.of(gamma, earlier, 0 * earlier)


def _loaded(steps: Steps, trips: Floats) -> Fit:
    """The rolling fit with these trips instead, loaded so that links and paths agree with them."""
    rolling, horizon, inputs = steps.rolling, steps.horizon, steps.inputs
    routes, interval = inputs.routes, horizon.interval_of_slot
    timing = ratio(
        steps.entering, horizon.totals(steps.entering)[interval], horizon.part.sum(axis=1)[:, None]
    )
    volume = trips[interval] * timing[:, steps.scenario.pairs.origin]
    route_volume = (
        ratio(rolling.route_volume, rolling.volume[:, routes.pair], inputs.assignment.shares)
        * volume[:, routes.pair]
    )
    flows, (_, last) = inputs.carry(
        rolling.traffic, route_volume, rolling.solution.factors, rolling.snapshot.time
    )
    return replace(rolling, volume=volume, route_volume=route_volume, flows=flows, last=last)


def _notes(steps: Steps) -> tuple[str, ...]:
    zones, sends = steps.scenario.network.zone_ids, np.unique(steps.scenario.pairs.origin)
    watched, silent = steps.entries.sum(axis=1)[sends] > 0, np.isnan(steps.entered[:-1, sends]).any(axis=0)
    notes = []
    if len(without := sends[~watched]):
        names = ", ".join(zones[zone] for zone in without[:MOST_NAMED]) + (
            ", ..." if len(without) > MOST_NAMED else ""
        )
        notes.append(
            f"{len(without)} of {len(sends)} origins have no entry detector ({names}). "
            "Their totals come from the rolling estimate."
        )
    if (watched & silent).any():
        notes.append(
            "While an entry detector is silent or faulty, its origin's total comes from the rolling estimate."
        )
    return tuple(notes)


def refit(
    last: Recursion | None,
    rolling: Fit,
    final: int,
    out_of_time: Callable[[], bool],
) -> tuple[Recursion, Fit, tuple[str, ...]]:
    """Estimate a horizon anew, and move the recursion past its first `final` intervals. Also gives notes."""
    steps = Steps(rolling)
    recursion = Recursion.at(steps.scenario, steps.horizon.start, last)
    under_way, trial = recursion.under_way or steps.carried(), best(recursion.trials)
    trips, warm = steps.trips(recursion.change), recursion.equilibrium
    rounds, settled = 0, False
    while not rounds or not (settled or rounds == MOST_ROUNDS or out_of_time()):
        rounds += 1
        equilibria = steps.equilibria(trips, warm)
        equations, errors = steps.equations(equilibria, under_way), steps.errors(equilibria)
        change, met = steps.change(trial, equations, errors)
        before, trips, warm = trips, steps.trips(change), equilibria[0]
        # A large network gets one round a stage; a window still meets several before it is final.
        settled = steps.large or bool(np.abs(trips - before).sum() <= SETTLED * trips.sum())

    recursion = replace(recursion, change=change, equilibrium=warm if steps.large else recursion.equilibrium)
    if final:
        trials = recursion.trials
        for rows in equations[:final]:
            trials = tuple(each.after(rows, errors) for each in trials)
        under_way = _moved_on(steps, equilibria, under_way, final)
        recursion = Recursion(int(steps.horizon.intervals[final]), trials, change, under_way, equilibria[-1])
    status = rolling.status
    if status == "converged" and not (settled and met):
        status = "deadline" if not settled and rounds < MOST_ROUNDS else "iterations"
    return recursion, replace(_loaded(steps, trips), status=status, iterations=rounds), _notes(steps)
