"""The experiments of Wen et al. 2018, section 4, on days drawn from our own strategic equilibrium.

python -m benchmarks.papers.wen [FOLDER_OF_TNTP_NETWORKS]
"""

import sys
import time
from pathlib import Path

import numpy as np

from benchmarks.networks import COLLECTION, network
from odnow.estimation.static.assignment import prior_trips
from odnow.estimation.static.variability import DailyCounts, estimate_variability
from odnow.model.arrays import Floats
from odnow.model.scenario import Scenario
from odnow.traffic.bpr import Bpr
from odnow.traffic.strategic import TotalDemand, equilibrate_strategically

STARTS = [TotalDemand(360_600 * m, 360_600 * m * cov) for m in (0.8, 1.2, 1.5) for cov in (0.1, 0.3)]
TABLE_5 = {"ml": (0.03, 3.03, 179), "ls": (0.19, 2.36, 156)}  # % off in mean and in spread, seconds


def sample_days(scenario: Scenario, seed: int, days: int = 100) -> tuple[DailyCounts, Floats]:
    """Counts on every link, and each day's total, with a spread of 20% about the prior's total."""
    trips, seconds = prior_trips(scenario, None, "monday")
    demand, bpr = TotalDemand(trips.sum(), 0.2 * trips.sum()), Bpr.of(scenario.network.links, seconds)
    share = equilibrate_strategically(scenario.network, scenario.pairs, trips, demand, bpr).share
    spread = demand.log_variance**0.5
    totals = demand.mean * np.random.default_rng(seed).lognormal(-(spread**2) / 2, spread, days)
    return DailyCounts(tuple(map(str, range(days))), np.arange(len(share)), np.outer(share, totals)), totals


def main(collection: Path = COLLECTION) -> None:
    sioux_falls = network("SiouxFalls", collection)
    daily, totals = sample_days(sioux_falls, seed=0)
    print(f"Sioux Falls, Table 2. The sample has mean {totals.mean():,.0f} and sd {totals.std():,.0f}.")
    print("The paper: all starts converge within three iterations.")
    for method in TABLE_5:
        for start in STARTS:
            result = estimate_variability(sioux_falls, daily, method, start=start)
            third = result.rounds[:4][-1]
            print(
                f"  {method} from {start.mean:7,.0f} / {start.sd:7,.0f}: "
                f"third {third.mean:,.0f} / {third.sd:,.0f}, "
                f"last of {len(result.rounds) - 1} {result.mean:,.0f} / {result.sd:,.0f}"
            )
    print("Section 4.2: 20% to 100% of the links count 30% too much.")
    print("The paper: all estimates rise, but ml's sd drops at the end.")
    for method in TABLE_5:
        rows = [
            row for row in estimate_variability(sioux_falls, daily, method).sensitivity if row.error == 0.3
        ]
        print(
            f"  {method} mean",
            *(f"{row.mean:8,.0f}" for row in rows),
            "  sd",
            *(f"{row.sd:8,.0f}" for row in rows),
        )

    anaheim = network("Anaheim", collection)
    samples = [sample_days(anaheim, seed) for seed in range(20)]
    print(f"Anaheim, Table 5: % off the sample's moments; median (worst) of {len(samples)} samples.")
    for method, paper in TABLE_5.items():
        runs = []
        for daily, totals in samples:
            began = time.perf_counter()
            result = estimate_variability(anaheim, daily, method)
            off = 100 * abs(np.array([result.mean / totals.mean(), result.sd / totals.std()]) - 1)
            runs.append((*off, time.perf_counter() - began))
        for name, column, theirs in zip(("mean", "sd", "seconds"), np.transpose(runs), paper, strict=True):
            print(f"  {method} {name:8}{np.median(column):7.3f} ({column.max():.3f})   paper {theirs}")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
