"""The experiment of Matsumoto, Matsui and Fujita: nine OD proportions on 12 nodes and 17 links.

python -m benchmarks.papers.matsumoto

The paper's link table, entry rates and detector sites are not in our copy, so ours are made up: the
figures compare in kind only. As there, the counts come from the route choice that the estimator assumes.
Without a prior, only the changing mix of origins tells pairs apart. Ours swing in one to two hours; at a
quarter of that pace the estimate needs 40 steps to settle, where the paper leaves out 10.
"""

from dataclasses import dataclass

import numpy as np

from odnow.estimation.recursive.forgetting import Equations, Trial, best, bounded, posterior, remember
from odnow.estimation.solver.errors import Error
from odnow.model.arrays import Floats, Ints
from odnow.model.demand import Pairs
from odnow.model.network import Links, Network, Nodes
from odnow.traffic.bpr import Bpr
from odnow.traffic.entropy import most_likely
from odnow.traffic.equilibrium import Equilibrium, equilibrate

STEPS, MINUTES, WARM_UP = 100, 5, 10
PROPORTIONS = np.array([0.5, 0.3, 0.2, 0.25, 0.6, 0.15, 0.22, 0.38, 0.4])
DRIFT = np.array([-0.2, 0, 0.2, 0, 0, 0, 0.1, -0.1, 0])
PAIRS = Pairs(np.repeat([0, 1, 2], 3), np.tile([3, 4, 5], 3))
FACTORS = (1.0, 0.95, 0.9, 0.8, 0.7)
PAPER = {  # RMS errors under equilibrium over its three sets of detectors: steady, drifting
    0.05: ("4.0 to 7.9", "6.6 to 11.1"),
    0.10: ("5.5 to 9.1", "8.3 to 12.6"),
    0.15: ("8.0 to 10.8", "9.4 to 14.1"),
}


def grid() -> Network:
    """Three rows of four nodes, with one-way links to the right and downward."""
    ends = [(node, node + 1) for node in range(12) if node % 4 < 3] + [(node, node + 4) for node in range(8)]
    zone, one = np.full(12, -1), np.ones(17)
    zone[[0, 1, 4, 7, 10, 11]] = range(6)
    nodes = Nodes(
        tuple(map(str, range(12))), np.arange(12.0) % 4, np.arange(12.0) // 4, zone, np.ones(12, bool)
    )
    length_m = np.random.default_rng(0).uniform(600, 1200, 17)
    road = length_m, 2 * one, 14 * one, 1.2 * one, 0.28 * one, 0.15 * one, 4 * one, 0 * one
    return Network(nodes, Links(tuple(map(str, range(17))), *np.transpose(ends), *road), tuple("123456"))


NETWORK = grid()


@dataclass(frozen=True, eq=False)
class Day:
    entering: Floats  # [steps, minutes, pairs] vehicles that left the pair's origin
    trips: Floats  # [steps, pairs]
    counts: Floats  # [steps, links]


def routes_for(trips: Floats, minutes: int, start: Equilibrium | None) -> Equilibrium:
    bpr = Bpr.of(NETWORK.links, 60 * minutes)
    return most_likely(NETWORK, PAIRS, equilibrate(NETWORK, PAIRS, trips, bpr, gap=1e-4, start=start))


def passing(routes: Equilibrium, minute: Ints, vehicles: Floats) -> Floats:
    """[steps, links, pairs] that enter each link, of [minutes, pairs] that set off (equation 9)."""
    offsets, link = routes.routes.offsets, routes.routes.links
    route = np.repeat(np.arange(len(routes.share)), np.diff(offsets))
    pair, clock = routes.routes.pair[route], np.cumsum(routes.time_s[link]) - routes.time_s[link]
    whole, part = np.divmod(minute[:, None] + (clock - clock[offsets[route]]) / 60, 1)
    result = np.zeros((STEPS + 5, 17, 9))
    for late, share in ((0, 1 - part), (1, part)):
        step = (whole.astype(int) + late) // MINUTES
        np.add.at(result, (step, link, pair), share * routes.share[route] * vehicles[:, pair])
    return result[:STEPS]


def simulate(spread: float, drifting: bool, seed: int = 0) -> Day:
    """Poisson entries each minute, with proportions that scatter by `spread` about their means."""
    random, phase = np.random.default_rng(seed), np.linspace(0, np.pi, STEPS * MINUTES)[:, None]
    entering = random.poisson([50, 40, 45] + 20 * np.sin(phase * [8, 13, 21]))[:, PAIRS.origin]
    mean = PROPORTIONS + drifting * DRIFT * (1 - np.cos(phase)) / 2
    trips = np.round(entering * _normalized(mean * random.normal(1, spread, mean.shape)))
    counts, routes = np.zeros((STEPS, 17)), None
    for minute, flows in enumerate(trips):
        routes = routes_for(flows, 1, routes)
        counts += passing(routes, np.array([minute]), flows[None]).sum(axis=2)
    return Day(entering.reshape(STEPS, MINUTES, 9), trips.reshape(STEPS, MINUTES, 9).sum(axis=1), counts)


def rms_error(day: Day, factors: tuple[float, ...]) -> float:
    """Of trips per step, estimated from even proportions with whichever factor has predicted best."""
    even, vague = np.full(9, 1 / 3), [Error.independent(np.ones((1, 9)))]
    trials, routes, proportions = tuple(map(Trial, factors)), None, even
    gamma, errors = np.zeros((STEPS, 17, 9)), []
    for step, entering in enumerate(day.entering):
        leader = best(trials)
        for _ in range(2):  # the two levels in turn
            routes = routes_for(entering.sum(axis=0) * proportions, MINUTES, routes)
            more = gamma + passing(routes, step * MINUTES + np.arange(MINUTES), entering)
            equations = Equations.of(more[step], day.counts[step] - more[step] @ even, np.full(17, 100.0))
            belief = posterior(remember(leader.past, equations, leader.factor), vague)
            proportions = _normalized(even + bounded(belief, -even, 1 - even)[0])
        gamma, trials = more, tuple(trial.after(equations, vague) for trial in trials)
        errors.append(entering.sum(axis=0) * proportions - day.trips[step])
    return float(np.sqrt(np.mean(np.square(errors[WARM_UP:]))))


def _normalized(proportions: Floats) -> Floats:
    by_origin = proportions.reshape(-1, 3)
    return (by_origin / by_origin.sum(axis=1, keepdims=True)).reshape(proportions.shape)


def main() -> None:
    print("Matsumoto, Tables 2 and 3: RMS error of trips in five minutes, by memory factor")
    print(f"{'':15}", *(f"{factor:6}" for factor in FACTORS), "online  paper, at its best factor")
    for drifting in (False, True):
        for spread, paper in PAPER.items():
            day = simulate(spread, drifting)
            errors = [rms_error(day, factors) for factors in (*((factor,) for factor in FACTORS), FACTORS)]
            label = f"{'drifting' if drifting else 'steady'}, {spread:.0%}"
            print(f"{label:15}", *(f"{error:6.1f}" for error in errors), f" {paper[drifting]}")


if __name__ == "__main__":
    main()
