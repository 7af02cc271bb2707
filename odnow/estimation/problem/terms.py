"""The sources of error of docs/model.md, each given what its formula needs in one stage."""

import numpy as np
from scipy import sparse

from odnow.estimation.errors import demand, detectors, initial, routes, timing
from odnow.estimation.errors.source import Term
from odnow.estimation.observations.rows import side_by_side
from odnow.estimation.prior.gravity import toward_gravity
from odnow.estimation.problem import levels
from odnow.estimation.problem.linearized import Problem
from odnow.estimation.routes.route_set import detector_parts, free_trip_time_s
from odnow.model.arrays import ratio
from odnow.model.districts import districts_of

MOST_DIVERTED = 5.0  # times a detector's usual flow


def demand_terms(problem: Problem) -> list[Term]:
    scenario, level = problem.inputs.scenario, problem.level
    pairs, districts = scenario.pairs, districts_of(scenario.network)
    terms = [
        demand.total(level),
        demand.origin(level, pairs.origin),
        demand.destination(level, pairs.destination),
        demand.trip_length(level, free_trip_time_s(scenario)),
        demand.roughness(level, toward_gravity(scenario)),
        demand.departures(problem.trips),
    ]
    if problem.closed.any():
        terms.append(demand.turned_away(problem.trips, problem.closed, pairs.origin, pairs.destination))
    if by_sample := problem.inputs.patterned:  # which has told part of what lasts
        terms.append(demand.pair.only("lasting")(level, by_sample.untold))
        terms.append(demand.pair.only("day", "hour")(level))
    else:
        terms.append(demand.pair(level))
    if len(districts.ids) < len(scenario.network.zone_ids):
        terms.append(
            demand.district(level, districts.of_zone[pairs.origin], districts.of_zone[pairs.destination])
        )
    return terms


def reading_terms(problem: Problem) -> list[Term]:
    inputs, expected, flow = problem.inputs, problem.expected, problem.flow_vps
    held, by_held = problem.held, problem.in_rows(problem.held.response)
    unstated = np.isnan(inputs.scenario.detectors.variance)
    terms = [
        detectors.bias(expected, unstated),
        detectors.miscount(expected, unstated),
        detectors.spreading(np.pad(inputs.counts.spread, ((problem.past, 0), (0, 0)))),
        timing.running_time(flow, problem.driven, inputs.measured.uncertain_s),
        timing.queues(held.sd, inputs.downstream.next_detector[held.stretches], by_held),
        timing.queue_places(held.sd, by_held),
        timing.stop_and_go(flow, problem.delay.own),
        timing.block_edges(flow),
        *_route_terms(problem),
    ]
    if inputs.initial.estimated:
        of_past = sparse.csc_array((expected[: problem.past].size, 0))
        terms.append(
            initial.guessed_start(side_by_side([of_past, problem.counts.carried]), inputs.initial.root)
        )
    return terms


def _route_terms(problem: Problem) -> list[Term]:
    inputs, expected, delay = problem.inputs, problem.expected, problem.delay
    network, usual, dispersed = inputs.scenario.network, inputs.assignment, inputs.assignment.dispersed
    attributes = routes.attributes(network)
    reachable = problem.choosing * np.minimum(ratio(dispersed.count, usual.count, 1.0), MOST_DIVERTED)
    # Where others can be avoided, so can any link, but for those into and out of zones.
    through = (network.nodes.zone[network.links.tail] < 0) & (network.nodes.zone[network.links.head] < 0)
    avoidable = dispersed.avoidable + through[inputs.points.link] * dispersed.avoidable.mean()
    misfit, spread = levels.misfit(
        inputs.past, problem.residual[: expected.size].reshape(expected.shape), expected
    )
    return [
        routes.route_choice(problem.choosing, usual.sensitivity @ attributes),
        routes.diversion(reachable, dispersed.sensitivity @ attributes, delay.overall),
        routes.reaction(problem.rerouted),
        routes.missing_routes(expected, avoidable, misfit),
        routes.local_traffic(expected, avoidable, spread),
        routes.escape_routes(expected, dispersed.avoidable, delay.overall, delay.own),
        routes.unexplained(expected, np.pad(problem.bias, ((problem.past, 0), (0, 0)), "mean")),
        routes.route_draws(expected, usual.choice_covariance, detector_parts(inputs.scenario)),
    ]
