"""The intervals of a horizon as steps of Matsumoto's recursion, with both levels of its problem.

The unknowns are each pair's relative change from its usual proportion, then each detector's relative misfit.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from odnow.estimation.fitting.bilevel import Fit
from odnow.estimation.fitting.doubts import VAGUE
from odnow.estimation.fitting.linear import DRIVER_SPREAD
from odnow.estimation.fitting.overload import OF_OVERLOAD
from odnow.estimation.inputs.counts import Counts
from odnow.estimation.inputs.prior import known_cells
from odnow.estimation.recursive.entries import Origins, entry_detectors
from odnow.estimation.recursive.forgetting import ONE_SLOT, Equations, Trial, bounded, posterior, remember
from odnow.estimation.solver.errors import DemandErrors, Shared
from odnow.model.arrays import Floats, Ints, overlap, ratio
from odnow.model.readings import Observations
from odnow.traffic.bpr import Bpr
from odnow.traffic.entropy import most_likely
from odnow.traffic.equilibrium import Equilibrium, equilibrate
from odnow.traffic.response import response, tracer

GAP = 1e-3
MOST_SEARCHES = 6
MANY_PAIRS = 20_000
LEAST_PROPORTION = 0.005  # of an even split, so that a pair that is empty in the prior can fill


class Steps:
    """The intervals of a horizon that have begun, as the recursion sees them."""

    def __init__(self, rolling: Fit, observations: Observations) -> None:
        self.rolling, self.problem = rolling, rolling.solution.problem
        self.setting = setting = self.problem.setting
        self.scenario, self.horizon = setting.scenario, setting.horizon
        self.origins = Origins(self.scenario)
        self.begun = int(np.searchsorted(self.horizon.intervals, self.horizon.time))
        self.edges = np.minimum(self.horizon.intervals[: self.begun + 1], self.horizon.time)
        self.entries = entry_detectors(self.scenario, setting.sight.crossings.choice.routes)
        even = self.origins.proportions(np.ones(len(self.scenario.pairs)))
        self.usual = self.origins.proportions(
            self.origins.proportions(setting.usual.volume) + LEAST_PROPORTION * even
        )
        self.counts = self._trusted(Counts.of(self.scenario, observations, self.edges))

    def _trusted(self, counts: Counts) -> Counts:
        problem, blocks = self.problem, self.horizon.blocks
        used = self.rolling.solution.posterior.used[: problem.grid].reshape(problem.shape)[1 - len(blocks) :]
        dropped = overlap(self.edges, blocks) @ (~used & ~np.isnan(self.setting.counts.count)) > 0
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
        horizon, given = self.horizon, self.setting.given
        lowest, highest = given.lower.copy(), given.upper.copy()
        rolling = horizon.totals(self.rolling.volume)
        for interval, pairs, _, _ in known_cells(self.scenario, horizon.intervals):
            lowest[interval, pairs] = highest[interval, pairs] = rolling[interval, pairs]
        return self.origins.split(horizon.totals(self.entering), self.usual * (1 + change), lowest, highest)

    @property
    def large(self) -> bool:
        return len(self.scenario.pairs) > MANY_PAIRS

    def equilibria(self, trips: Floats, start: Equilibrium | None) -> list[Equilibrium]:
        """The lower level, for each step in turn. On a large network all share that of their mean trips."""
        network, pairs, found = self.scenario.network, self.scenario.pairs, []
        bpr, trips = Bpr.of(network.links, self.scenario.settings.departure_seconds), trips[: self.begun]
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
        horizon, routes = self.horizon, equilibrium.routes
        slots = np.flatnonzero(horizon.interval_of_slot == step)
        trips = self.entering[slots][:, self.scenario.pairs.origin] * self.usual[step]
        trace = tracer(self.rolling.loading, routes, self.setting.points, edges, DRIVER_SPREAD)
        departures = horizon.slots[slots[0] : slots[-1] + 2] - horizon.start
        by_slot = response(trace, routes.pair, departures, trips[:, routes.pair] * equilibrium.share)
        shape = by_slot.shape[0], len(self.scenario.pairs)
        by_pair = sparse.csc_array(
            (by_slot.data, by_slot.indices, by_slot.indptr[:: len(slots)].copy()), shape
        )
        by_pair.sum_duplicates()
        return by_pair.tocsr()

    def carried(self) -> Equations:
        """At a start, the counts that the rolling fit puts down to vehicles already on the road."""
        problem, blocks = self.problem, self.horizon.blocks
        counted = problem.counted(0 * problem.mean, self.rolling.solution.factors())[1 - len(blocks) :]
        value = (overlap(self.edges, blocks) / np.diff(blocks) @ counted).ravel()
        return Equations.of(sparse.csr_array((len(value), len(self.scenario.pairs))), value, 0 * value)

    def equations(self, equilibria: list[Equilibrium], under_way: Equations) -> list[Equations]:
        detectors = len(self.scenario.detectors.ids)
        gamma, earlier = rows_of(under_way, 0, self.begun * detectors)
        for step, equilibrium in enumerate(equilibria):
            gamma += self.passing(step, equilibrium, self.edges)
        expected = (gamma.sum(axis=1) + earlier).reshape(self.begun, detectors)
        variance = np.fmax(expected, self.counts.count / 2) + 1 + self.counts.variance
        variance += earlier.reshape(expected.shape) ** 2  # a guess at the start, which must teach nothing
        return [
            Equations.of(
                sparse.hstack((gamma[step * detectors : (step + 1) * detectors], sparse.diags_array(usual))),
                self.counts.count[step] - usual,
                variance[step],
            )
            for step, usual in enumerate(expected)
        ]

    def errors(self, equilibria: list[Equilibrium]) -> DemandErrors:
        """How far the unknowns may be from zero, by the sizes that the rolling fit has learned."""
        scenario, setting, sight = self.scenario, self.setting, self.setting.sight
        sizes, pairs = self.rolling.solution.sizes, scenario.pairs

        def size(source: str) -> float:
            lasting, day, hour = (sizes.variance(f"{source}.{scale}") for scale in ("lasting", "day", "hour"))
            return lasting / (1 + float(setting.usual.days[0])) + day + hour

        # Where equilibrium and the rolling fit's route choice disagree, neither can be taken at its word.
        ours = sum(equilibrium.volume[scenario.detectors.link] for equilibrium in equilibria)
        theirs = sight.seen @ sum(np.bincount(e.routes.pair, e.flow) for e in equilibria)
        misfit = ratio(ours - theirs, ours + 1) ** 2 + size("bias")
        misfit += size("taste") * (sight.switching**2 @ self.problem.doubts.taste_prior)
        # Equilibrium lets every trip through, so it knows nothing of those that a gridlock holds back.
        expected = self.problem.expected[len(setting.periods) :].sum(axis=0)
        misfit += (self.rolling.solution.vehicles(OF_OVERLOAD).sum(axis=0) / expected) ** 2

        vague = 1.0 if setting.given.stated[0] else VAGUE**2
        own = np.concatenate((np.full(len(pairs), vague * size("pair")), misfit))
        weight = np.pad(np.ones(len(pairs)), (0, len(misfit)))
        no_surges = np.zeros((len(scenario.network.zone_ids), 1, 1))
        shared = {
            name: Shared(
                np.pad(zone.astype(np.int64), (0, len(misfit))),
                {name: vague * size(name) * ONE_SLOT},
                no_surges,
            )
            for name, zone in (("origin", pairs.origin), ("destination", pairs.destination))
        }
        return DemandErrors(weight[:, None], own[:, None], shared=shared)

    def change(self, trial: Trial, equations: list[Equations], errors: DemandErrors) -> tuple[Floats, bool]:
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
