"""What finalized intervals teach: the sizes of errors, the historical day, the roads, and today so far."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from odnow.estimation.errors import detectors, routes
from odnow.estimation.fitting.bilevel import Fit
from odnow.estimation.fitting.solution import OF_QUEUES, OF_ROUTES, Solution, solve
from odnow.estimation.horizon import Horizon
from odnow.estimation.learning.roads import learn_roads
from odnow.estimation.memory.days import MOST_DAYS, PRIOR_DAYS, Historical, Memory, blend, gain, key
from odnow.estimation.memory.past import FinalInterval
from odnow.estimation.routes.assignment import Incidence
from odnow.estimation.routes.route_set import routes_allowed
from odnow.estimation.sampling.routes import remembered
from odnow.estimation.solver.sizes import Sizes
from odnow.model.arrays import Flags, Floats, overlap, ratio

SURGE_KEPT = 0.6  # of a surge, at most this share of the historical trips is taken in
OF_BIAS = detectors.bias, routes.escape_routes, routes.unexplained, *OF_ROUTES


def learn_sizes(solution: Solution, seconds: int, rounds: int = 1) -> Sizes:
    """Take in `seconds` of readings. More rounds solve again with the sizes found, to get further at once."""
    inputs, before = solution.problem.inputs, solution.sizes.aged(seconds)
    weight = min(seconds / (inputs.horizon.time - inputs.horizon.start), 1.0)
    # On a first day, what lasts cannot be told from what is of that day. Later it is already in the mean.
    hidden = "lasting" if inputs.historical.days[0] else "day"
    learned = _with_evidence(before, solution, weight, hidden)
    for _ in range(rounds - 1):
        learned = _with_evidence(before, solve(solution.problem, learned), weight, hidden)
    return learned


def _with_evidence(sizes: Sizes, solution: Solution, weight: float, hidden: str) -> Sizes:
    posterior, calm = solution.posterior, solution.problem.delay.calm
    # A cell held at its bound pulls however large its error may be, so that size would grow without end.
    weights, draws = solution.unbounded_weights[:, None], posterior.draws
    for errors, observed, simulated in (
        (solution.demand_errors, posterior.model.response.T @ weights, draws.gradient),
        (solution.reading_errors, weights, draws.weights),
    ):
        for source, error in errors.items():
            for persistence, evidence in error.evidence(observed, simulated).items():
                if persistence != hidden:
                    sizes = sizes.updated(
                        source.key(persistence, sizes), evidence, weight * (source.of_jams or calm)
                    )
    return sizes


def interval_totals(horizon: Horizon, by_block: Floats, used: Flags) -> Floats:
    """[blocks, detectors] added up by interval over the counts that were used; NaN where few were."""
    seconds = overlap(horizon.intervals, horizon.blocks)
    covered = seconds @ used / np.diff(horizon.intervals)[:, None]
    total = seconds / np.diff(horizon.blocks) @ np.where(used, by_block, 0.0)
    return np.where(covered > 0.5, ratio(total, covered), np.nan)


def final_intervals(fit: Fit, count: int) -> Iterator[FinalInterval]:
    solution, inputs = fit.solution, fit.inputs
    horizon, historical, problem = inputs.horizon, inputs.historical, solution.problem
    modelled = (1 + problem.bias) * problem.counts.counted(fit.volume, solution.factors)
    modelled += solution.vehicles(OF_QUEUES)
    residual = interval_totals(horizon, inputs.counts.count - modelled, solution.used)
    variance = overlap(horizon.intervals, horizon.blocks) / np.diff(horizon.blocks) @ inputs.counts.variance
    volume, times = horizon.totals(fit.volume), horizon.part.T @ inputs.link_time_s
    for i, shares in enumerate(inputs.choice.shares(times[:count], historical.utility[:count])):
        proportions = inputs.assignment.incidence.proportions(shares)
        yield FinalInterval(
            start=int(horizon.intervals[i]),
            end=int(horizon.intervals[i + 1]),
            volume=volume[i].astype(np.float32),
            historical=historical.volume[i].astype(np.float32),
            link_time_s=times[i].astype(np.float32),
            utility=historical.utility[i].astype(np.float32),
            expected=proportions @ historical.volume[i],
            variance=variance[i],
            residual=residual[i] + proportions @ (volume[i] - historical.volume[i]),
            pattern=inputs.patterned.factor.astype(np.float32) if inputs.patterned else None,
        )


def learn_day(memory: Memory, solution: Solution, intervals: int) -> Memory:
    """Make today's posterior the prior of the next such day, in the first so many intervals.

        historical += (lasting errors) / (days + 1.25) + (errors of the hour) / (days + 1.5)

    Each is a running mean. (The model's own faults come back every day, so fitting each day in full would
    count them over and over.) The day's own level and its counting noise are not carried, and of a surge
    only a little: enough that one which comes every day ends up in the prior.
    """
    problem, inputs = solution.problem, solution.problem.inputs
    horizon, old, length = inputs.horizon, inputs.historical, inputs.scenario.settings.departure_seconds
    volume, utility, extra = old.volume.copy(), old.utility.copy(), np.zeros(old.bias.shape)
    share = gain(old.days)[:, None]
    for persistence, weight in (("lasting", gain(old.days - PRIOR_DAYS / 2)[:, None]), ("hour", share)):
        volume += weight * horizon.totals(solution.change(persistence))
        utility += weight * horizon.in_intervals(solution.utility(routes.route_choice, persistence))
        extra += weight * horizon.in_intervals(
            solution.vehicles(OF_BIAS, persistence) * length / np.diff(horizon.blocks)[:, None]
        )
    most = SURGE_KEPT * horizon.totals(problem.trips[problem.past :])
    volume += share * np.clip(horizon.totals(solution.change("surge")), -most, most)
    volume = np.maximum(volume, 0.1 * old.volume)
    times = (horizon.part.T @ inputs.link_time_s)[:intervals]
    before, after = (inputs.choice.shares(times, each[:intervals]) for each in (old.utility, utility))
    bias = [
        _new_bias(
            inputs.assignment.incidence, old.bias[i], extra[i], old.volume[i], volume[i], before[i], after[i]
        )
        for i in range(intervals)
    ]

    if by_sample := inputs.patterned:
        volume = np.maximum(by_sample.base + (volume - old.volume) / by_sample.factor, 0.1 * by_sample.base)
    else:  # a planned event is no part of the usual day
        volume = np.maximum(volume - inputs.announced, 0.1 * (old.volume - inputs.announced))
    volume = np.maximum(volume - inputs.of_the_day, 0.1 * volume)
    counts = interval_totals(horizon, inputs.counts.count, solution.used)
    slowness, count = (
        blend(old.slowness, inputs.measured.slowness, share),
        blend(old.count, counts, 1 / (1 + old.days[:, None])),
    )
    historical = dict(memory.historical)
    for i in np.flatnonzero((counts[:intervals] > 0).any(axis=1)).tolist():
        arrays = (values[i].astype(np.float32) for values in (volume, utility, bias, slowness, count))
        days = np.array(min(old.days[i] + 1, MOST_DAYS))
        historical[key(inputs.scenario, int(horizon.intervals[i]))] = Historical(days, *arrays)
    return replace(
        memory, historical=historical, roads=learn_roads(memory.roads, solution, counts[:intervals] / length)
    )


def learn_sample(memory: Memory, fit: Fit, intervals: int) -> Memory:
    """Take in the sampled trips that ended in the first so many intervals."""
    inputs, edges = fit.inputs, fit.inputs.horizon.intervals
    trips, end = inputs.trips, int(edges[intervals])
    trips = trips.take((trips.end > edges[0]) & (trips.end <= end))
    if not len(trips) or not (by_sample := inputs.patterned):
        return memory
    by_counts = (inputs.horizon.totals(fit.volume) - inputs.historical.volume) / by_sample.factor
    volume = np.maximum(by_sample.base + by_counts, 0.1 * by_sample.base)[:intervals].sum(axis=0)
    link_time_s = (inputs.horizon.part.T @ inputs.link_time_s)[:intervals].mean(axis=0)
    allowed = routes_allowed(inputs.scenario)
    return replace(
        memory,
        sampled_demand=memory.sampled_demand.after(trips, volume, end),
        sampled_routes=remembered(memory.sampled_routes, trips, link_time_s, allowed, end),
    )


def _new_bias(
    incidence: Incidence,
    bias: Floats,
    extra: Floats,
    old_volume: Floats,
    volume: Floats,
    old_shares: Floats,
    shares: Floats,
) -> Floats:
    """[detectors] with which the new trips and shares give the counts that the solve found, `extra` included.

    The solve is linear in utility and route choice is not. What the new shares fall short by would otherwise
    come back every day, and in the end be taken for trips.
    """
    pair = incidence.choice.routes.pair
    by_old_shares = incidence.passes @ (old_shares * volume[pair])
    wanted = by_old_shares + bias * (incidence.passes @ (old_shares * old_volume[pair])) + extra
    modelled = incidence.passes @ (shares * volume[pair])
    return np.maximum((wanted - modelled) / (modelled + 0.02 * np.abs(wanted) + 1e-3), -1)
