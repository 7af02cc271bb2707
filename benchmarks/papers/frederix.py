"""The four runs of Frederix et al., section 4, on a merge like theirs.

python -m benchmarks.papers.frederix

Each branch has four links. The left one and the road after the merge have detectors; the right one
has none. Demand rises after 15 minutes, the left branch queues, and demand falls again after 95.

Our copy of the paper lacks its demands and link lengths. The paper supplies its second starting point by hand
and uses finite differences; here both are computed. From either start, the marginals (Tavana's Bi-NLP) reach
a lower objective than the proportional response (Bi-GLS).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.optimize import lsq_linear

from odnow.estimation.pathflow.regime import Regimes, start_in_regime
from odnow.model.arrays import Floats
from odnow.traffic.loading import Loading, load
from odnow.traffic.marginals import marginals
from odnow.traffic.response import Points, response, tracer
from odnow.traffic.routes import route_set
from odnow.traffic.snapshot import Packets
from odnow.traffic.supply import Supply
from tests.builders import network_of, pairs_of, road

NETWORK = network_of(
    *(road(a, b, km=3, lanes=2, kph=120) for a, b in pairwise(["A", "a1", "a2", "a3"])),
    road("a3", "m", km=0.25, lanes=2, kph=120),
    *(road(a, b, km=0.5, lanes=2, kph=120) for a, b in pairwise(["B", "b1", "b2", "b3", "m"])),
    road("m", "C", lanes=2, kph=120),
)
ROUTES = route_set(NETWORK, pairs_of(NETWORK, ("A", "C"), ("B", "C")), np.ones(2, int))
POINTS = Points(np.array([0, 1, 2, 3, 8]), np.zeros(5))
SLOTS, BLOCKS = 300 * np.arange(25), 300 * np.arange(28)
PER_HOUR = 12
PEAK = (SLOTS[:-1] >= 15 * 60) & (SLOTS[:-1] < 95 * 60)
TRUTH = np.where(PEAK[:, None], [2600, 1500], [1800, 900]) / PER_HOUR
FREE_START = np.where(PEAK[:, None], [2200, 1200], [1700, 1000]) / PER_HOUR
SHARES = np.ones_like(TRUTH)


@dataclass(frozen=True)
class Run:
    right_regime: bool
    true_response: bool
    start_error_vph: Floats  # RMSE of each pair
    error_vph: Floats
    objective: float  # sum of squared errors of the counts


def run(volume: Floats) -> Loading:
    supply = Supply.nominal(NETWORK.links, 0, int(BLOCKS[-1]), 30)
    return load(NETWORK, ROUTES, SLOTS, volume, supply, packet_size=0.25)


def counted(volume: Floats, true_response: bool = False) -> tuple[Floats, Floats]:
    """The counts, and their response to the cells."""
    loading = run(volume)
    direct = response(tracer(loading, ROUTES, POINTS, BLOCKS), ROUTES.pair, SLOTS, SHARES)
    counts = loading.link_counts(BLOCKS)[:, POINTS.link].ravel()
    if true_response and (
        queues := marginals(loading, ROUTES, SLOTS, volume, Packets(), ROUTES.pair, SHARES, most_knots=270)
    ):
        direct = queues.counts(POINTS, BLOCKS, direct).matrix(1e-3)
    return counts, direct.toarray()


def estimate(volume: Floats, observed: Floats, true_response: bool) -> tuple[Floats, float]:
    """Least squares on the counts alone, in damped steps that each lower the objective.

    As in the paper, it stops when no cell moves by 1 veh/h.
    """
    (counts, slope), damping = counted(volume, true_response), 1.0
    for _ in range(60):
        step = lsq_linear(
            np.vstack((slope, damping * np.eye(volume.size))),
            np.append(observed - counts, np.zeros(volume.size)),
            (-volume.T.ravel(), np.inf),
        ).x
        if np.abs(step).max() * PER_HOUR < 1:
            break
        trial = volume + step.reshape(volume.T.shape).T
        tried = counted(trial, true_response)
        if np.linalg.norm(tried[0] - observed) < np.linalg.norm(counts - observed):
            volume, (counts, slope), damping = trial, tried, damping / 2
        else:
            damping *= 3
    return volume, float(((counts - observed) ** 2).sum())


def observed_regimes() -> Regimes:
    unknown = np.zeros((len(BLOCKS) - 1, len(POINTS.link)), bool)
    queued = Regimes(POINTS, BLOCKS, unknown, unknown).in_model(run(TRUTH))
    return Regimes(POINTS, BLOCKS, queued, ~queued)


def four_runs() -> Iterator[Run]:
    observed, _ = counted(TRUTH)
    in_regime = start_in_regime(run, ROUTES, SLOTS, SHARES, FREE_START, observed_regimes()).volume
    for right_regime, start in ((False, FREE_START), (True, in_regime)):
        for true_response in (False, True):
            volume, objective = estimate(start, observed, true_response)
            errors = (PER_HOUR * np.sqrt(((v - TRUTH) ** 2).mean(axis=0)) for v in (start, volume))
            yield Run(right_regime, true_response, next(errors), next(errors), objective)


def main() -> None:
    print("Frederix, Table 1: RMSE in veh/h of the left / right branch's demand.")
    print("The paper: about 100 / 152 to 172 in runs a to c, and 2.0 / 13.7 in run d.")
    for name, result in zip("abcd", four_runs(), strict=True):
        print(
            f"  {name}) {'observed' if result.right_regime else 'free':8} regime,",
            f"{'true' if result.true_response else 'proportional':12} response:",
            "from {:5.1f} / {:5.1f} to {:5.1f} / {:5.1f},".format(*result.start_error_vph, *result.error_vph),
            f"objective {result.objective:,.1f}",
        )


if __name__ == "__main__":
    main()
