"""The bi-level loop (Tavana 3.4, 5.2): trace, solve, and again until trips and queues have settled."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from odnow.estimation.fitting.rerouting import todays_shares
from odnow.estimation.fitting.solution import Solution, solve
from odnow.estimation.problem.inputs import StageInputs
from odnow.estimation.problem.linearized import Earlier, Problem
from odnow.estimation.solver.sizes import Sizes
from odnow.estimation.state.incidents import joined
from odnow.estimation.state.traffic import Traffic
from odnow.model.arrays import Floats, ratio
from odnow.model.classes import ClassShares
from odnow.model.demand import Routes
from odnow.model.network import Incident
from odnow.model.results import SolverStatus
from odnow.traffic.propagation import Flows
from odnow.traffic.snapshot import Snapshot
from odnow.traffic.threads import meanwhile


@dataclass(frozen=True)
class Iterating:
    most: int = 3
    many_counts: int = 2000  # a live horizon with more gets one solve, and the next stage goes on from it
    settled_time: float = 0.5  # change in the time that it takes to any detector, in blocks
    settled_trips: float = 0.3  # change in the trips of each pair, added up, as a share of all


ITERATING = Iterating()


@dataclass(frozen=True, eq=False)
class Fit:
    solution: Solution
    volume: Floats  # [slots, pairs]
    route_volume: Floats  # [slots, routes]
    traffic: Traffic
    flows: Flows  # of those trips in that traffic, up to the time of the stage
    snapshot: Snapshot  # where the next horizon starts
    last: Snapshot  # where the flows end
    status: SolverStatus
    iterations: int
    counted: Floats | None = None  # [blocks, detectors], if the flows are not the solution's own
    own_routes: Routes | None = None  # of `route_volume`, if they are not the stage's
    classes: ClassShares | None = None

    @property
    def routes(self) -> Routes:
        return self.own_routes or self.inputs.routes

    @property
    def inputs(self) -> StageInputs:
        return self.solution.problem.inputs

    @property
    def found(self) -> tuple[Incident, ...]:
        """The incidents that nobody reported."""
        return self.solution.problem.found


def fit(inputs: StageInputs, sizes: Sizes, out_of_time: Callable[[], bool]) -> Fit:
    horizon, link_time_s, assignment = inputs.horizon, inputs.link_time_s, inputs.assignment
    utility = inputs.historical.utility[horizon.interval_of_slot]
    large = inputs.counts.count.size > ITERATING.many_counts
    # The next stage goes on from this one, so only what becomes final is worth a second solve.
    most = 1 if not horizon.final or (large and horizon.end > horizon.time) else ITERATING.most
    problem = Problem(inputs, inputs.route_shares(link_time_s, utility), inputs.guess, inputs.found)
    meanwhile(
        lambda: problem.counts,
        lambda: (
            assignment.sensitivity,
            assignment.dispersed.sensitivity,
            assignment.choice_covariance,
            assignment.shared_flow,
        ),
        pays=large,
    )
    for iteration in range(1, most + 1):
        solution = solve(problem, sizes, blockages=True)
        if blockages := solution.diagnosis.blockages:
            problem = replace(problem, found=joined(problem.found, blockages), earlier=None)
            solution = solve(problem, sizes)
        traffic = solution.traffic
        settled = _settled(solution)
        if settled or iteration == most or out_of_time():
            break
        # Successive averages (Tavana 5.4) keep drivers from swinging between routes.
        link_time_s = link_time_s + (inputs.as_expected(traffic) - link_time_s) / (iteration + 1)
        shares = inputs.route_shares(link_time_s, utility)
        problem = Problem(inputs, shares, solution.volume, problem.found, Earlier(problem.queues, traffic))

    route_volume = todays_shares(solution, link_time_s) * solution.volume[:, inputs.routes.pair]
    flows, (snapshot, last) = inputs.carry(traffic, route_volume, solution.factors, horizon.final_until)
    status: SolverStatus = "converged" if settled and solution.converged else "iterations"
    if not solution.used.any():
        status = "no readings"
    elif not settled and out_of_time():
        status = "deadline"
    return Fit(solution, solution.volume, route_volume, traffic, flows, snapshot, last, status, iteration)


def _settled(solution: Solution) -> bool:
    """Whether the trips and queues are near those at which the problem was made linear."""
    problem, horizon = solution.problem, solution.problem.inputs.horizon
    edges, stretches = problem.traffic.edge_at(horizon.time) + 1, problem.traffic.stretches
    later_s = (
        problem.driven @ stretches.by_link((solution.traffic.queue_s - problem.traffic.queue_s)[:edges]).T
    )
    trips, loaded = solution.volume.sum(axis=0), problem.loaded.sum(axis=0)
    return bool(
        np.abs(later_s).max() < ITERATING.settled_time * (horizon.blocks[1] - horizon.start)
        and ratio(np.abs(trips - loaded).sum(), trips.sum() + 10) < ITERATING.settled_trips
    )
