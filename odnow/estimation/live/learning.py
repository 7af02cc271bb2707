"""What finalized intervals teach: the sizes of errors, the usual day, the roads, and today so far."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from odnow.estimation.fitting.bilevel import Fit
from odnow.estimation.fitting.overload import OF_OVERLOAD
from odnow.estimation.fitting.solution import Solution, solve
from odnow.estimation.inputs.conditions import learn_roads
from odnow.estimation.inputs.memory import MOST_DAYS, Memory, Usual, blend, gain, key
from odnow.estimation.inputs.past import Passed
from odnow.estimation.live.prepare import Prepared
from odnow.estimation.solver.sizes import Sizes
from odnow.model.arrays import Floats, overlap, ratio

OF_JAMS = "queue", "fits", "diversion", "disruption", *OF_OVERLOAD
ROAD_MEMORY_S = 2 * 3600


def learn_sizes(sizes: Sizes, solution: Solution, seconds: int, rounds: int = 1) -> Sizes:
    """Take in `seconds` of readings. More rounds solve again with the sizes found, to get further at once."""
    setting = solution.problem.setting
    weight = min(seconds / (setting.horizon.time - setting.horizon.start), 1.0)
    sizes = sizes.aged(seconds)
    # On a first day, what lasts cannot be told from what is of that day. Later it is already in the mean.
    hidden = ".lasting" if setting.usual.days[0] else ".day"
    for more in reversed(range(rounds)):
        evidence = solution.problem.evidence(solution.posterior, solution.errors)
        shown = {name: value for name, value in evidence.items() if not name.endswith(hidden)}
        # A jam's misfit would swell every size, so it teaches only those of jams.
        calm = solution.problem.doubts.calm
        shown = {n: (a, b) if n.startswith(OF_JAMS) else (calm * a, calm * b) for n, (a, b) in shown.items()}
        learned = sizes.updated(shown, solution.sizes, weight)
        if more:
            solution = solve(solution.problem, learned)
    return learned


def trusted(solution: Solution, by_block: Floats) -> Floats:
    """[blocks, detectors] added up by interval over the counts that were used; NaN where few were."""
    problem = solution.problem
    horizon = problem.setting.horizon
    used = solution.posterior.used[: problem.grid].reshape(problem.shape)[-len(by_block) :]
    seconds = overlap(horizon.intervals, horizon.blocks)
    covered = seconds @ used / np.diff(horizon.intervals)[:, None]
    total = seconds / np.diff(horizon.blocks) @ np.where(used, by_block, 0.0)
    return np.where(covered > 0.5, ratio(total, covered), np.nan)


def passed(prepared: Prepared, fit: Fit, intervals: int) -> Iterator[Passed]:
    solution, problem = fit.solution, fit.solution.problem
    setting, past = problem.setting, len(problem.setting.periods)
    horizon, usual, crossings = setting.horizon, setting.usual, setting.sight.crossings
    modelled = problem.gain * problem.counted(setting.with_past(fit.volume), solution.factors())
    residual = trusted(solution, (problem.observed - modelled)[past:])
    variance = overlap(horizon.intervals, horizon.blocks) / np.diff(horizon.blocks) @ setting.counts.variance
    made, times = horizon.totals(fit.volume), horizon.part.T @ prepared.link_time_s
    for i, shares in enumerate(crossings.choice.shares(times[:intervals], usual.taste[:intervals])):
        seen, (start, end) = crossings.seen(shares), horizon.intervals[i : i + 2].tolist()
        volume, time, taste = (values[i].astype(np.float32) for values in (usual.volume, times, usual.taste))
        yield Passed(
            start,
            end,
            made[i].astype(np.float32),
            volume,
            time,
            taste,
            seen @ usual.volume[i],
            variance[i],
            residual[i] + seen @ (made[i] - usual.volume[i]),
        )


def learn_day(memory: Memory, prepared: Prepared, solution: Solution, intervals: int) -> Memory:
    """Make today's posterior the prior of the next such day, in the first so many intervals.

    What lasts and what varies by the hour each join a running mean. (The model's own faults come back
    every day, so fitting each day in full would count them over and over.) The day's own level, its
    surges and its counting noise are not carried.
    """
    setting, problem = prepared.setting, solution.problem
    horizon, old = setting.horizon, setting.usual
    share = gain(old.days)[:, None]

    def demand(ending: str) -> Floats:
        return horizon.totals(
            solution.posterior.errors.times(solution.gradient, ending).T[len(setting.periods) :]
        )

    def bias(ending: str) -> Floats:
        kinds = (solution.errors[name] for name in ("bias", "detour", "diversion", "disruption"))
        return np.sum([problem.share_of_counts(kind, solution.weights, ending) for kind in kinds], axis=0)

    volume, taste, offset = (
        before + change(".lasting") / (1 + old.days[:, None]) + share * change(".hour")
        for before, change in ((old.volume, demand), (old.taste, solution.taste), (old.bias, bias))
    )
    volume = np.maximum(volume, 0.1 * old.volume)
    slowness = blend(old.slowness, setting.conditions.slowness, share)
    counts = trusted(solution, setting.counts.count)
    length = setting.scenario.settings.departure_seconds
    usual, roads = dict(memory.usual), memory.roads
    for i in np.flatnonzero((counts[:intervals] > 0).any(axis=1)).tolist():
        arrays = (values[i].astype(np.float32) for values in (volume, taste, offset, slowness))
        days = np.array(min(old.days[i] + 1, MOST_DAYS))
        usual[key(setting.scenario, int(horizon.intervals[i]))] = Usual(days, *arrays)
        roads = learn_roads(
            roads, setting.conditions, i, counts[i] / length, min(length / ROAD_MEMORY_S, 0.5)
        )
    return replace(memory, usual=usual, roads=roads)
