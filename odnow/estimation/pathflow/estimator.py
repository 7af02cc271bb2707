"""The `pathflow` estimator: Lu's single-level model over one long horizon.

The batch estimator supplies the starting point, the verdict on each detector, the weights and the
widths of the intervals. Speeds set running times as they do there. Densities, occupancies and travel
times do not: they are fitted, so the model has to make the queues that they show.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from odnow.estimation.pathflow import lagrangian
from odnow.estimation.pathflow.paths import LoadedPaths, Measured
from odnow.estimation.pathflow.regime import Regimes, start_in_regime
from odnow.estimation.pathflow.target import Target
from odnow.estimation.publishing import publish
from odnow.estimation.readings.observe import observe
from odnow.estimation.stages.rolling import Roll, restarted, roll
from odnow.estimation.stages.state import State
from odnow.estimation.state.speeds import density_vpm
from odnow.estimation.state.traffic import is_queued
from odnow.model.arrays import Floats, overlap, ratio
from odnow.model.clock import ceil_to
from odnow.model.plans import Measure
from odnow.model.readings import Readings
from odnow.model.results import StageResult
from odnow.model.scenario import Scenario
from odnow.traffic.dynamic import Trips
from odnow.traffic.loading import packet_size_for
from odnow.traffic.propagation import Flows
from odnow.traffic.response import Points
from odnow.traffic.supply import with_changes


def estimate_paths(
    scenario: Scenario, state: State, readings: Readings, begin: int, end: int, incidents: Sequence[Measure]
) -> tuple[State, StageResult]:
    """Estimate from `begin`, the start of an interval, until `end`."""
    unknown = np.full(len(readings), np.nan)
    plain = replace(readings, density_vpm=unknown, occupancy=unknown, travel_time_s=unknown)
    final_until = ceil_to(end, scenario.settings.departure_seconds)
    rolled = roll(scenario, restarted(state, begin), plain, end, final_until, incidents=incidents)
    start = _start(_measured(rolled, readings), rolled)
    bounded = lagrangian.solve(_doubting_routes(start.equilibrated(), start.counted))
    paths, loading, inputs = bounded.paths, bounded.paths.loading, rolled.fit.inputs
    fit = replace(
        rolled.fit,
        volume=paths.volume(paths.flow),
        route_volume=paths.flow,
        traffic=replace(inputs.by_speeds.traffic, queue_s=inputs.onset.queues_s(loading)),
        flows=Flows(loading.supply.edges, loading.entered, loading.left),
        own_routes=paths.routes,
        counted=paths.counted,
        status="converged" if bounded.lower > 0.95 * bounded.upper else "iterations",
        iterations=bounded.rounds,
    )
    note = (
        f"The path flows from {scenario.clock.iso(begin)} have a misfit of {bounded.upper:,.1f}, against a "
        f"lower bound of {bounded.lower:,.1f}, and a relative equilibrium gap of {paths.gap:.2g}."
    )
    return rolled.state, publish.result("pathflow", fit, rolled.final, (*state.notes, note))


def _measured(rolled: Roll, readings: Readings) -> Measured:
    solution, inputs = rolled.fit.solution, rolled.fit.inputs
    problem, blocks, model = solution.problem, inputs.horizon.blocks, solution.posterior.model
    # The rows and slots that sum up earlier days are left out; the target has been fitted to those.
    first, grid = problem.past * problem.shape[1], np.prod(problem.shape)
    used, count, prior = solution.posterior.used[first:], inputs.counts.count, problem.prior[problem.past :]
    rows = first + np.flatnonzero(used)
    covariance = model.reading_covariance(np.arange(first + len(used)))[np.ix_(rows, rows)]
    known = model.response[grid:, problem.prior.size - prior.size :].tocsr()
    observations = observe(inputs.scenario, readings, int(blocks[0]), int(blocks[-1]))
    inside = overlap(blocks, observations.edges)

    def by_block(values: Floats) -> Floats:
        return ratio(inside @ np.nan_to_num(values.T), inside @ ~np.isnan(values.T), np.nan)

    faulty = ~used[: count.size].reshape(count.shape) & ~np.isnan(count)
    return Measured(
        inputs,
        Target(prior, solution.posterior.demand_errors),
        known,
        np.append(count, problem.rows.value[grid:]),
        1 + problem.bias,
        used,
        covariance,
        np.where(faulty, np.nan, by_block(density_vpm(inputs.scenario, observations))),
        by_block(observations.travel_time_s),
    )


def _start(measured: Measured, rolled: Roll) -> LoadedPaths:
    """The batch estimate, moved into the regime that was seen."""
    inputs, fit = measured.inputs, rolled.fit
    scenario, horizon, routes = inputs.scenario, inputs.horizon, inputs.routes
    supply = with_changes(inputs.onset.supply(inputs.links, horizon.end), scenario, inputs.incidents)
    trips = Trips(
        scenario.network,
        scenario.pairs,
        horizon.slots,
        supply,
        packet_size_for(fit.volume, horizon.end - horizon.start),
        inputs.initial.scaled(fit.solution.factors),
    )
    # Without the fit's detours. Equilibrium takes drivers off those, and the search would end far from here.
    shares, seen = fit.solution.shares(rolled.fit.inputs.link_time_s), _regimes(measured, rolled)
    start = start_in_regime(partial(trips.load, routes), routes, horizon.slots, shares, fit.volume, seen)
    flow = shares * start.volume[:, routes.pair]
    return LoadedPaths(measured, trips, routes, flow, start.loading).moved(flow)


def _doubting_routes(paths: LoadedPaths, by_logit: Floats) -> LoadedPaths:
    """Where equilibrium and the batch estimate's routes disagree, neither can be taken at its word.

    Each detector d gets the error dy = (y in equilibrium - y by the logit) z_d, so that is not read as trips.
    """
    measured, (blocks, detectors) = paths.measured, by_logit.shape
    apart = np.zeros((len(measured.used), detectors))
    apart[np.arange(by_logit.size), np.tile(np.arange(detectors), blocks)] = (
        paths.counted - by_logit
    ).ravel()
    apart = apart[measured.used]
    return replace(paths, measured=replace(measured, covariance=measured.covariance + apart @ apart.T))


def _regimes(measured: Measured, rolled: Roll) -> Regimes:
    """From densities at the detectors that report no speed, and from the delay along each section."""
    inputs, fit = measured.inputs, rolled.fit
    links, points, blocks = inputs.links, inputs.points, inputs.horizon.blocks
    crowding = ratio(measured.density_vpm, (links.capacity_vps / links.free_speed_mps)[points.link], np.nan)
    pace = inputs.horizon.in_blocks(np.exp(inputs.measured.slowness - inputs.measured.free_slowness))
    crowding = np.where(np.isnan(pace), crowding, pace)
    # A section's queue is taken to stand just before its busiest link.
    chains = inputs.scenario.sections.links
    use = ratio(fit.flows.link_counts(blocks).sum(axis=0), links.capacity_vps)
    before = np.array([chain[max(int(use[chain].argmax()) - 1, 0)] for chain in chains], np.int64)
    run_s = fit.traffic.queues.run_s
    slow = is_queued(measured.travel_time_s, np.array([run_s[:, each].sum(axis=1).max() for each in chains]))
    return Regimes(
        Points(np.append(points.link, before), np.append(points.position, np.full(len(chains), 0.9))),
        blocks,
        np.hstack((is_queued(crowding), slow)),
        np.hstack((crowding < 1, np.zeros_like(slow))),
    )
