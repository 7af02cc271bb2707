"""The bi-level loop (Tavana 3.4, 5.2): load, solve, and again until the travel times have settled."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from odnow.estimation.fitting.problem import Problem
from odnow.estimation.fitting.regime import Regimes, start_in_regime
from odnow.estimation.fitting.rerouting import todays_shares
from odnow.estimation.fitting.solution import Solution, solve
from odnow.estimation.inputs.conditions import held_up, lengthened
from odnow.estimation.inputs.setting import Setting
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
class Fit:
    solution: Solution
    volume: Floats  # [slots, pairs]
    route_volume: Floats  # [slots, routes]
    loading: Loading  # of that, to the end of the forecast
    status: SolverStatus
    iterations: int
    counted: Floats | None = None  # [blocks, detectors], if the flows are not the solution's own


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
        route_volume = todays_shares(solution, link_time_s, shares, guess) * guess[:, routes.pair]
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
