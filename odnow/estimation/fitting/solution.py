"""One solve of the upper level, and what it says of trips, routes and travel times."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from odnow.estimation.errors import initial, routes, timing
from odnow.estimation.errors.source import Source
from odnow.estimation.faults.diagnosis import Diagnosis, diagnose
from odnow.estimation.problem.linearized import Problem
from odnow.estimation.problem.terms import demand_terms, reading_terms
from odnow.estimation.solver.errors import Error, Propagated, times
from odnow.estimation.solver.least_squares import MOST_DRAWS, LinearModel, Posterior
from odnow.estimation.solver.sizes import Sizes
from odnow.estimation.state.traffic import LEAST_RUN, Traffic, is_queued
from odnow.model.arrays import Flags, Floats, between, ratio
from odnow.traffic.threads import meanwhile

OF_ROUTES = (
    routes.route_choice,
    routes.diversion,
    routes.reaction,
    routes.missing_routes,
    routes.local_traffic,
)
OF_QUEUES = timing.queues, timing.queue_places
OF_TIMES = timing.running_time, *OF_QUEUES
PROVISIONAL_DRAWS = 24  # simulated days, for intervals that no final window will keep


@dataclass(frozen=True, eq=False)
class Solution:
    problem: Problem
    sizes: Sizes  # as used
    demand_errors: dict[Source[Any], Error]
    reading_errors: dict[Source[Any], Error | Propagated]
    posterior: Posterior
    diagnosis: Diagnosis
    gradient: Floats  # [cells] A' w, with the bounds' multipliers
    weights: Floats  # [rows] w
    converged: bool  # the solver reached the optimum within the bounds

    @property
    def unbounded_weights(self) -> Floats:
        """w were there no bounds. With them it also holds cells up against their multipliers."""
        posterior = self.posterior
        return self.weights if len(posterior.parts) > 1 else posterior.weights(posterior.residual)

    @property
    def used(self) -> Flags:
        """[blocks, detectors] the counts that the estimate rests on."""
        return self.problem.in_horizon(self.posterior.used)

    def change(self, persistence: str | None = None) -> Floats:
        """[slots of the horizon, pairs] from the prior; with `persistence`, only that part of it."""
        change = self.posterior.change(self.gradient, persistence)
        return change.reshape(self.problem.prior.shape)[self.problem.past :]

    @cached_property
    def volume(self) -> Floats:
        """[slots of the horizon, pairs]. Bounds hold for cells; within one, no slot goes below zero."""
        inputs = self.problem.inputs
        horizon, stated = inputs.horizon, inputs.stated
        volume = self.problem.prior[self.problem.past :] + self.change()
        cells = np.clip(horizon.totals(volume), stated.lower, stated.upper)
        # However wrong the model, no more set off from a zone than twice what its roads can take.
        network, origin = inputs.scenario.network, inputs.scenario.pairs.origin
        zone = network.nodes.zone[network.links.tail]
        most_vps = 2 * np.bincount(zone[zone >= 0], inputs.links.capacity_vps[zone >= 0], origin.max() + 1)
        for interval, seconds in enumerate(np.diff(horizon.intervals)):
            allowed = np.maximum(
                most_vps * seconds, 2 * np.bincount(origin, inputs.historical.volume[interval])
            )
            cells[interval] *= np.minimum(ratio(allowed, np.bincount(origin, cells[interval])), 1)[origin]
        cells, volume = np.maximum(cells, stated.lower), np.maximum(volume, 1e-12)
        return volume * (cells / horizon.totals(volume))[horizon.interval_of_slot]

    def vehicles(self, sources: Iterable[Source[Any]], persistence: str | None = None) -> Floats:
        """[blocks, detectors] what these sources of error add to the counts."""
        errors = (self.reading_errors[each] for each in sources if each in self.reading_errors)
        return self.problem.in_horizon(times(errors, self.weights, persistence))

    def counted(self, volume: Floats) -> Floats:
        """[blocks, detectors] the counts of [slots, pairs] of trips, with today's routes and travel times."""
        return np.maximum(
            self.problem.counts.counted(volume, self.factors) + self.vehicles(OF_ROUTES + OF_TIMES), 0.0
        )

    def utility(self, source: Source[Any], persistence: str | None = None) -> Floats:
        """[blocks, links + 1] by which one of `OF_ROUTES` is beyond the historical."""
        attributes = routes.attributes(self.problem.inputs.scenario.network)
        if not isinstance(error := self.reading_errors.get(source), Error):
            return np.zeros((len(self.used), attributes.shape[0]))
        factors = error.factors(self.weights, persistence)
        return (attributes @ factors[self.problem.past :].T).T

    def shares(self, link_time_s: Floats) -> Floats:
        """[slots, routes] by [slots, links] of times, with today's utilities."""
        inputs = self.problem.inputs
        utility = inputs.historical.utility + inputs.horizon.in_intervals(self.utility(routes.route_choice))
        return inputs.route_shares(link_time_s, utility[inputs.horizon.interval_of_slot])

    @cached_property
    def traffic(self) -> Traffic:
        """The state with the queues and the running times that the counts show."""
        problem, held = self.problem, self.problem.held
        errors = (each for each in self.reading_errors.values() if isinstance(each, Propagated))
        traffic = held.traffic(sum((each.unknowns(self.weights) for each in errors), 0 * held.sd))
        pull = (problem.driven.T @ (problem.flow_vps[problem.past :] * problem.in_horizon(self.weights)).T).T
        variance = (
            timing.running_time.variance("drifting", self.sizes) * problem.inputs.measured.uncertain_s**2
        )
        late_s = -np.diff(problem.inputs.block_line.drift(), axis=1) @ pull * variance
        least_s = (LEAST_RUN - 1) * traffic.stretches.by_link(traffic.run_s)
        return replace(traffic, late_s=np.maximum(between(held.blocks, traffic.edges) @ late_s, least_s))

    @cached_property
    def queued(self) -> Flags:
        """[intervals, detectors] by their own speeds, and by the state where they have none."""
        inputs = self.problem.inputs
        so_far, seen = np.minimum(inputs.horizon.intervals, inputs.horizon.time), inputs.measured
        return np.where(np.isnan(seen.slowness), is_queued(self.traffic.slowdown(so_far)), seen.queued)

    @cached_property
    def factors(self) -> Floats:
        """[groups of the initial point] by which the readings would have each multiplied."""
        root = self.problem.inputs.initial.root
        if not isinstance(error := self.reading_errors.get(initial.guessed_start), Error):
            return np.ones(root.shape[0])
        return np.maximum(1 + root @ error.factors(self.weights).ravel(), 0.0)


def solve(problem: Problem, sizes: Sizes, *, blockages: bool = False) -> Solution:
    """With `blockages` these are looked for too. The estimate does not allow for one that is found."""
    inputs, rows = problem.inputs, problem.rows
    of_slots, of_blocks = inputs.slot_line.correlation, inputs.block_line.correlation
    of_demand = {term.source: term.error(of_slots, sizes) for term in demand_terms(problem) if term.matters}
    of_readings = {
        term.source: term.in_rows(of_blocks, sizes) for term in reading_terms(problem) if term.matters
    }
    model = LinearModel(
        rows.response, problem.residual, [*of_demand.values()], [*of_readings.values()], rows.variance
    )
    draws = MOST_DRAWS if inputs.horizon.final else PROVISIONAL_DRAWS
    posterior = Posterior(model, problem.parts, abs(inputs.horizon.time), draws)
    diagnosis = diagnose(problem, posterior, blockages=blockages)
    stated, historical = inputs.stated, inputs.historical.volume
    gradient, weights, met = meanwhile(
        partial(posterior.solve, problem.totals, stated.lower - historical, stated.upper - historical),
        lambda: posterior.draws,
        pays=len(posterior.parts) > 1 and not diagnosis.blockages,
    )
    return Solution(problem, sizes, of_demand, of_readings, posterior, diagnosis, gradient, weights, met)
