"""The intervals of a horizon as steps of Matsumoto's recursion, with both levels of its problem.

The unknowns are each pair's relative change from its usual proportion, then each detector's relative misfit.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from odnow.estimation.errors import demand, detectors, routes
from odnow.estimation.errors.source import Source
from odnow.estimation.fitting.bilevel import Fit
from odnow.estimation.fitting.solution import OF_QUEUES
from odnow.estimation.prior.stated import known_cells
from odnow.estimation.problem.linearized import VAGUE
from odnow.estimation.readings.counts import Counts
from odnow.estimation.recursive.entries import Origins, entry_detectors
from odnow.estimation.recursive.forgetting import ONE_SLOT, Equations, Trial, bounded, posterior, remember
from odnow.estimation.solver.errors import Error, Process
from odnow.model.arrays import Floats, Ints, overlap, ratio
from odnow.traffic.bpr import Bpr
from odnow.traffic.entropy import most_likely
from odnow.traffic.equilibrium import Equilibrium, equilibrate
from odnow.traffic.response import response
from odnow.traffic.routes import passing

GAP = 1e-3
MOST_SEARCHES = 6
MANY_PAIRS = 20_000
LEAST_PROPORTION = 0.005  # of an even split, so that a pair that is empty in the prior can fill


class Steps:
    """The intervals of a horizon that have begun, as the recursion sees them."""

    def __init__(self, rolling: Fit) -> None:
        self.rolling, self.problem = rolling, rolling.solution.problem
        self.inputs = inputs = self.problem.inputs
        self.scenario, self.horizon = inputs.scenario, inputs.horizon
        self.origins = Origins(self.scenario)
        self.begun = int(np.searchsorted(self.horizon.intervals, self.horizon.time))
        self.edges = np.minimum(self.horizon.intervals[: self.begun + 1], self.horizon.time)
        self.entries = entry_detectors(self.scenario, inputs.routes)
        even = self.origins.proportions(np.ones(len(self.scenario.pairs)))
        # The rolling fit stands in for a history. It also finds gross errors, and follows coarse counts.
        usual, solution = inputs.historical.volume, rolling.solution
        if not inputs.historical.days[0] or solution.diagnosis.changes or inputs.counts.spread.any():
            found = solution.change("lasting") + solution.change("surge")
            usual = np.maximum(usual + self.horizon.totals(found), 0)
        self.usual = self.origins.proportions(self.origins.proportions(usual) + LEAST_PROPORTION * even)
        self.counts = self._trusted(
            Counts.of(self.scenario.detectors, inputs.screened.observations, self.edges)
        )

    def _trusted(self, counts: Counts) -> Counts:
        used, blocks = self.rolling.solution.used, self.horizon.blocks
        dropped = overlap(self.edges, blocks) @ (~used & ~np.isnan(self.inputs.counts.count)) > 0
        return replace(counts, count=np.where(dropped, np.nan, counts.count))

    @cached_property
    def entered(self) -> Floats:
        """[steps, zones] as counted; NaN without a working entry detector."""
        return np.where(self.entries.sum(axis=1) > 0, (self.entries @ self.counts.count.T).T, np.nan)

    @cached_property
    def entering(self) -> Floats:
        """[slots, zones]. The rolling fit gives the timing within a step, and all that was not counted."""
        horizon, guess = self.horizon, self.origins.totals(self.rolling.volume)
        seen = overlap(self.edges, horizon.slots) / np.diff(horizon.slots)
        scale = np.nan_to_num(self.entered / (seen @ guess + 1e-30), nan=1.0)
        return guess * (np.maximum(1 - seen.sum(axis=0), 0)[:, None] + seen.T @ scale)

    def trips(self, change: Floats) -> Floats:
        """[intervals, pairs]. Known cells and cordons stay as the rolling fit, which holds them, has them."""
        horizon, given = self.horizon, self.inputs.stated
        lowest, highest = given.lower.copy(), given.upper.copy()
        rolling = horizon.totals(self.rolling.volume)
        for interval, pairs, _, _ in known_cells(self.scenario, horizon.intervals):
            lowest[interval, pairs] = highest[interval, pairs] = rolling[interval, pairs]
        return self.origins.split(horizon.totals(self.entering), self.usual * (1 + change), lowest, highest)

    @property
    def large(self) -> bool:
        return len(self.scenario.pairs) > MANY_PAIRS

    def equilibria(self, trips: Floats, start: Equilibrium | None) -> list[Equilibrium]:
        """The lower level, for each step in turn.

        On a large network all share that of their mean trips, and a stage that finalizes nothing keeps the
        route shares of `start`.
        """
        network, pairs, found = self.scenario.network, self.scenario.pairs, []
        bpr, trips = Bpr.of(network.links, self.scenario.settings.departure_seconds), trips[: self.begun]
        if self.large and start and not self.horizon.final:
            return [replace(start, flow=start.share * trips.mean(axis=0)[start.routes.pair])] * self.begun
        for volume in trips.mean(axis=0, keepdims=True) if self.large else trips:
            start = equilibrate(
                network, pairs, volume, bpr, gap=GAP, start=start, max_iterations=MOST_SEARCHES
            )
            found.append(most_likely(network, pairs, start))
        return found * self.begun if self.large else found

    def passing(self, step: int, equilibrium: Equilibrium, edges: Ints) -> sparse.csr_array:
        """Gamma of equation 12 for the trips of one step at their usual proportions: [rows, pairs].

        Rows are each detector between each two of `edges`.
        """
        horizon, taken = self.horizon, equilibrium.routes
        slots = np.flatnonzero(horizon.interval_of_slot == step)
        trips = self.entering[slots][:, self.scenario.pairs.origin] * self.usual[step]
        trace = self.rolling.traffic.tracer(taken, self.inputs.points, edges)
        departures = horizon.slots[slots[0] : slots[-1] + 2] - horizon.start
        by_slot = response(trace, taken.pair, departures, trips[:, taken.pair] * equilibrium.share)
        shape = by_slot.shape[0], len(self.scenario.pairs)
        by_pair = sparse.csc_array(
            (by_slot.data, by_slot.indices, by_slot.indptr[:: len(slots)].copy()), shape
        )
        by_pair.sum_duplicates()
        return by_pair.tocsr()

    def carried(self) -> Equations:
        """At a start, the counts that the rolling fit puts down to vehicles already on the road."""
        problem, blocks = self.problem, self.horizon.blocks
        counted = problem.counts.counted(0 * problem.loaded, self.rolling.solution.factors)
        value = (overlap(self.edges, blocks) / np.diff(blocks) @ counted).ravel()
        return Equations.of(sparse.csr_array((len(value), len(self.scenario.pairs))), value, 0 * value)

    def equations(self, equilibria: list[Equilibrium], under_way: Equations) -> list[Equations]:
        count = len(self.scenario.detectors.ids)
        gamma, earlier = rows_of(under_way, 0, self.begun * count)
        for step, equilibrium in enumerate(equilibria):
            gamma += self.passing(step, equilibrium, self.edges)
        expected = (gamma.sum(axis=1) + earlier).reshape(self.begun, count)
        variance = np.fmax(expected, self.counts.count / 2) + 1 + self.counts.variance
        variance += earlier.reshape(expected.shape) ** 2  # a guess at the start, which must teach nothing
        return [
            Equations.of(
                sparse.hstack((gamma[step * count : (step + 1) * count], sparse.diags_array(usual))),
                self.counts.count[step] - usual,
                variance[step],
            )
            for step, usual in enumerate(expected)
        ]

    def errors(self, equilibria: list[Equilibrium]) -> list[Error]:
        """How far the unknowns may be from zero, by the sizes that the rolling fit has learned."""
        scenario, inputs, solution = self.scenario, self.inputs, self.rolling.solution
        pairs, days = scenario.pairs, float(inputs.historical.days[0])

        def size(source: Source[Any], lasts: float = 1 / (1 + days)) -> float:
            lasting, day, hour = (
                source.variance(each, solution.sizes) for each in ("lasting", "day", "hour")
            )
            return lasts * lasting + day + hour

        def of_demand(source: Source[Any]) -> float:
            """What lasts is left to a history, where there is one: a fading memory holds too little of it."""
            return (1.0 if inputs.stated.stated[0] else VAGUE**2) * size(source, lasts=not days)

        # Where equilibrium and the rolling fit's route choice disagree, neither can be taken at its word.
        shape = len(inputs.points.link), len(scenario.network.links.ids)
        ours = sum(passing(each.routes, inputs.points.parts, shape) @ each.flow for each in equilibria)
        theirs = inputs.assignment.proportions @ sum(np.bincount(e.routes.pair, e.flow) for e in equilibria)
        misfit = ratio(ours - theirs, ours + 1) ** 2 + size(detectors.bias)
        misfit += size(routes.route_choice) * (
            inputs.assignment.sensitivity[:, :-1].power(2) @ scenario.network.links.free_time_s / 60
        )
        # The counts that the rolling fit puts down to queues are as unsure as the queues are.
        held_back = solution.vehicles(OF_QUEUES).sum(axis=0)
        misfit += (held_back / self.problem.expected[self.problem.past :].sum(axis=0)) ** 2

        own = np.concatenate((np.full(len(pairs), of_demand(demand.pair)), misfit))
        of_pairs = np.pad(np.ones((1, len(pairs))), ((0, 0), (0, len(misfit))))
        by_zone = [
            Error(
                of_pairs,
                {"lasting": Process(of_demand(source), ONE_SLOT)},
                demand.groups(np.pad(zone, (0, len(misfit)))),
            )
            for source, zone in ((demand.origin, pairs.origin), (demand.destination, pairs.destination))
        ]
        return [Error.independent(own[None]), *by_zone]

    def change(self, trial: Trial, equations: list[Equations], errors: list[Error]) -> tuple[Floats, bool]:
        """The upper level after the newest step: [pairs], and whether its bounds were met."""
        past = trial.past
        for rows in equations:
            past = remember(past, rows, trial.factor)
        assert past is not None
        usual, free = self.usual[self.begun - 1], np.full(len(self.scenario.detectors.ids), np.inf)
        lowest, highest = np.append(-np.ones(len(usual)), -free), np.append(1 / usual - 1, free)
        unknowns, met = bounded(posterior(past, errors), lowest, highest)
        return unknowns[: len(usual)], met


def rows_of(under_way: Equations, first: int, end: int) -> tuple[sparse.csr_array, Floats]:
    """These rows of the matrix and the values, with zeros past the last."""
    matrix, value = under_way.matrix[first:end].copy(), under_way.value[first:end]
    matrix.resize((end - first, under_way.unknowns))
    return matrix, np.pad(value, (0, end - first - len(value)))
