"""One solve of the upper level, and what it says of trips, routes and travel times."""

from dataclasses import dataclass

import numpy as np

from odnow.estimation.fitting.health import Surge, review
from odnow.estimation.fitting.problem import Problem
from odnow.estimation.inputs.counts import Fault
from odnow.estimation.solver.errors import CountErrors
from odnow.estimation.solver.least_squares import Posterior
from odnow.estimation.solver.sizes import Sizes
from odnow.model.arrays import Floats, ratio

OF_ROUTES = "taste", "detour", "diversion"  # kinds of error
OF_TIMES = "lag", "queue"


@dataclass(frozen=True, eq=False)
class Solution:
    problem: Problem
    posterior: Posterior
    errors: dict[str, CountErrors]
    sizes: Sizes  # as used
    faults: list[Fault]
    surges: list[Surge]
    gradient: Floats  # [pairs, all slots]
    weights: Floats  # [rows]
    bounds_met: bool

    def volume(self) -> Floats:
        """[slots, pairs] of the horizon. Bounds hold for cells; within one, no slot goes below zero."""
        setting = self.problem.setting
        horizon = setting.horizon
        volume = (self.problem.mean + self.posterior.errors.times(self.gradient)).T[len(setting.periods) :]
        cells = np.clip(horizon.totals(volume), setting.given.lower, setting.given.upper)
        # However wrong the model, no more set off from a zone than twice what its roads can take.
        network, origin = setting.scenario.network, setting.scenario.pairs.origin
        zone = network.nodes.zone[network.links.tail]
        most = 2 * np.bincount(zone[zone >= 0], network.links.capacity_vps[zone >= 0], origin.max() + 1)
        for interval, seconds in enumerate(np.diff(horizon.intervals)):
            allowed = np.maximum(most * seconds, 2 * np.bincount(origin, setting.usual.volume[interval]))
            cells[interval] *= np.minimum(ratio(allowed, np.bincount(origin, cells[interval])), 1)[origin]
        cells = np.maximum(cells, setting.given.lower)
        volume = np.maximum(volume, 1e-12)
        return volume * (cells / horizon.totals(volume))[horizon.interval_of_slot]

    def taste(self, ending: str = "") -> Floats:
        """[intervals, links] appeal beyond the usual; with `ending`, of one time scale only."""
        problem = self.problem
        pull = problem.setting.horizon.in_intervals(problem.pull(self.errors["taste"], self.weights, ending))
        return problem.doubts.tastes(pull @ problem.setting.sight.switching)

    def shares(self, link_time_s: Floats) -> Floats:
        """[slots, routes] by [slots, links] of times, with today's tastes."""
        setting = self.problem.setting
        taste = (setting.usual.taste + self.taste())[setting.horizon.interval_of_slot]
        return setting.sight.crossings.choice.shares(link_time_s, taste)

    def detours(self) -> Floats:
        """[intervals, links] as `taste`, for drivers who try routes that they seldom take."""
        problem, past = self.problem, len(self.problem.setting.periods)
        pull = problem.pull(self.errors["detour"], self.weights)
        pull += problem.doubts.jammed[past:] * problem.pull(self.errors["diversion"], self.weights)
        setting = problem.setting
        return problem.doubts.tastes(setting.horizon.in_intervals(pull) @ setting.sight.in_jam.switching)

    def vehicles(self, kinds: tuple[str, ...]) -> Floats:
        """[blocks, detectors] what these kinds of error add to the counts."""
        found = (
            self.problem.vehicles(self.errors[kind], self.weights) for kind in kinds if kind in self.errors
        )
        return sum(found, np.zeros(self.problem.setting.counts.count.shape))

    def counted(self, volume: Floats) -> Floats:
        """[blocks, detectors] the counts of [slots, pairs] of trips, with today's routes and travel times."""
        setting = self.problem.setting
        usual = self.problem.counted(setting.with_past(volume), self.factors())[len(setting.periods) :]
        return np.maximum(usual + self.vehicles(OF_ROUTES + OF_TIMES), 0.0)

    def extra_time_s(self) -> Floats:
        return self.problem.doubts.extra_time_s(self.problem.by_block(self.weights), self.sizes)

    def factors(self) -> Floats:
        return self.problem.setting.initial.factors(self.problem.carried, self.weights)


def solve(problem: Problem, sizes: Sizes) -> Solution:
    setting = problem.setting
    posterior, errors = problem.posterior(sizes)
    faults, surges = review(problem, posterior)
    cell = np.pad(setting.horizon.part > 0, ((len(setting.periods), 0), (0, 0))).astype(float)
    room = ((bound - setting.usual.volume).T for bound in (setting.given.lower, setting.given.upper))
    return Solution(problem, posterior, errors, sizes, faults, surges, *posterior.solve(cell, *room))
