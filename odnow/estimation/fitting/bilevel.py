"""The bi-level loop (Tavana 3.4, 5.2): load, solve, and again until the travel times have settled."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from odnow.estimation.fitting.health import Surge, review
from odnow.estimation.fitting.problem import Problem
from odnow.estimation.fitting.regime import Regimes, start_in_regime
from odnow.estimation.inputs.conditions import held_up, lengthened
from odnow.estimation.inputs.counts import Fault
from odnow.estimation.inputs.setting import Setting
from odnow.estimation.solver.errors import CountErrors
from odnow.estimation.solver.least_squares import Posterior
from odnow.estimation.solver.sizes import Sizes
from odnow.estimation.solver.threads import meanwhile
from odnow.model.arrays import Floats, ratio
from odnow.model.results import SolverStatus
from odnow.traffic.loading import Loading, load, packet_size_for, pooled
from odnow.traffic.snapshot import Snapshot
from odnow.traffic.supply import Supply

MOST_ITERATIONS = 3
MANY_COUNTS = 2000
SETTLED = 0.03  # change in the time that vehicles spend, as a share of it


@dataclass(frozen=True, eq=False)
class Solution:
    """One solve of the upper level."""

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

    def extra_time_s(self) -> Floats:
        return self.problem.doubts.extra_time_s(self.problem.by_block(self.weights), self.sizes)

    def factors(self) -> Floats:
        return self.problem.setting.initial.factors(self.problem.carried, self.weights)


@dataclass(frozen=True, eq=False)
class Fit:
    solution: Solution
    volume: Floats  # [slots, pairs]
    route_volume: Floats  # [slots, routes]
    loading: Loading  # of that, to the end of the forecast
    status: SolverStatus
    iterations: int
    counted: Floats | None = None  # [blocks, detectors], if the flows are not the solution's own


def solve(problem: Problem, sizes: Sizes) -> Solution:
    setting = problem.setting
    posterior, errors = problem.posterior(sizes)
    faults, surges = review(problem, posterior)
    cell = np.pad(setting.horizon.part > 0, ((len(setting.periods), 0), (0, 0))).astype(float)
    room = ((bound - setting.usual.volume).T for bound in (setting.given.lower, setting.given.upper))
    return Solution(problem, posterior, errors, sizes, faults, surges, *posterior.solve(cell, *room))


def _regimes(setting: Setting) -> Regimes:
    """Where the road flowed, the model must not queue. Where it queued, the running times see to that."""
    horizon, seen = setting.horizon, setting.conditions
    flowed = horizon.in_blocks(1.0 * (~np.isnan(seen.slowness) & ~seen.queued)) > 0.99
    return Regimes(setting.points, horizon.blocks, np.zeros_like(flowed), flowed)


def fit(
    setting: Setting,
    supply: Supply,
    guess: Floats,
    link_time_s: Floats,
    sizes: Sizes,
    snapshot_at: int,
    out_of_time: Callable[[], bool],
) -> Fit:
    """Start from [slots, pairs] of trips, whose drivers expect [slots, links] of travel times."""
    horizon, initial, choice = setting.horizon, setting.initial, setting.sight.crossings.choice
    network, routes, interval = setting.scenario.network, choice.routes, horizon.interval_of_slot
    size = packet_size_for(guess, horizon.end - horizon.start)
    shares = choice.shares(link_time_s, setting.usual.taste[interval])

    def run(route_volume: Floats, start: Snapshot, until: int) -> Loading:
        slots = np.searchsorted(horizon.slots, until)
        edges, volume = horizon.slots[: slots + 1], pooled(route_volume, horizon.slots, size)[:slots]
        return load(
            network,
            routes,
            edges,
            volume,
            supply.until(until),
            start,
            snapshot_at=min(snapshot_at, until),
            packet_size=size,
        )

    sight, rows = setting.sight, len(setting.block_line) * len(setting.points.link)
    with meanwhile(lambda: (sight.upstream, sight.switching, sight.in_jam.switching), rows):
        first = start_in_regime(
            lambda volume: run(volume, initial.snapshot, horizon.time),
            routes, horizon.slots, shares, guess, _regimes(setting), out_of_time=out_of_time,
        )  # fmt: skip
    guess, loading = first.volume, first.loading
    # A large live problem gets one solve. The next stage goes on from it.
    most = 1 if setting.counts.count.size > MANY_COUNTS and horizon.end > horizon.time else MOST_ITERATIONS
    for iteration in range(1, most + 1):
        solution = solve(Problem(setting, loading, shares, guess), sizes)
        guess, before = solution.volume(), loading
        today = choice.shares(link_time_s, (setting.usual.taste + solution.taste())[interval])
        route_volume = today * guess[:, routes.pair]
        extra = horizon.blocks, solution.extra_time_s()
        supply = lengthened(supply, network.links, *extra)
        start = held_up(initial.scaled(solution.factors()), routes, *extra)
        with meanwhile(solution.posterior.work_ahead, rows):
            loading = run(route_volume, start, horizon.end)
        steps = len(before.wait_s)
        flow, moved = loading.discharge_vps[:steps], np.abs(loading.wait_s[:steps] - before.wait_s)
        settled = ratio((flow * moved).sum(), (flow * loading.time_s[:steps]).sum()) < SETTLED
        if settled or out_of_time():
            break
        # Successive averages (Tavana 5.4) keep drivers from swinging between routes.
        link_time_s = link_time_s + (loading.link_times(horizon.slots) - link_time_s) / (iteration + 1)
        shares = choice.shares(link_time_s, setting.usual.taste[interval])
    status: SolverStatus = "converged" if settled and solution.bounds_met else "iterations"
    if not solution.posterior.used[: solution.problem.grid].any():
        status = "no readings"
    elif (not settled or first.wrong.any()) and out_of_time():
        status = "deadline"
    return Fit(solution, guess, route_volume, loading, status, iteration)
