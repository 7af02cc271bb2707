"""The two-link corridor of Lu et al. 2013, section 5.1, solved by the core of `pathflow`.

python -m benchmarks.papers.lu

Times follow the paper's Table 1, free time x (1 + flow / capacity), and not its equation 37.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from odnow.estimation.pathflow.lagrangian import solve
from odnow.model.arrays import Floats

FREE_MIN, CAPACITY_VPH = np.array([[20.0, 30.0]]), 3000.0
UNKNOWN = np.nan


@dataclass(frozen=True)
class Corridor:
    """One pair, one slot, and all weights 1."""

    target: float
    counts: tuple[float, float]
    time_of_first: float = UNKNOWN
    flow: Floats = field(default_factory=lambda: np.array([[3000.0, 3000.0]]))

    pair = np.zeros(2, np.int64)
    slope = FREE_MIN / CAPACITY_VPH

    @property
    def cost(self) -> Floats:
        return FREE_MIN + self.slope * self.flow

    def misfit(self, flow: Floats) -> tuple[float, Floats]:
        rows = np.array([[1, 1], [1, 0], [0, 1], [self.slope[0, 0], 0]])
        error = np.nan_to_num(
            rows @ flow[0] - [self.target, *self.counts, self.time_of_first - FREE_MIN[0, 0]]
        )
        return float(error @ error), 2 * (error @ rows)[None]

    def moved(self, flow: Floats) -> "Corridor":
        return replace(self, flow=flow)

    def equilibrated(self) -> "Corridor":
        total = self.flow.sum()
        first = min((FREE_MIN[0, 1] - FREE_MIN[0, 0] + self.slope[0, 1] * total) / self.slope.sum(), total)
        return self.moved(np.array([[first, total - first]]))


# What is known, and the paper's flows.
TABLES = {
    "Table 1, exact counts and target": (Corridor(8000, (5400, 2600)), (5400, 2600)),
    "Table 2, count on path 1": (Corridor(7000, (5500, UNKNOWN)), (5051.7, 2367.8)),
    "Table 2, count on path 2": (Corridor(7000, (UNKNOWN, 2500)), (4967.7, 2311.8)),
    "Table 2, both counts": (Corridor(7000, (5500, 2500)), (5011.8, 2341.2)),
    "Table 2, and the true target": (Corridor(8000, (5500, 2500)), (5387.9, 2592.0)),
    "Table 2, and a travel time": (Corridor(8000, (5500, 2500), 56), (5401.1, 2600.7)),
}


def main() -> None:
    print("Lu, section 5.1: flows in veh/h on the two paths.")
    for name, (corridor, paper) in TABLES.items():
        found = solve(corridor)
        flow = found.paths.flow[0]
        print(
            f"  {name:33}{flow[0]:5.0f} / {flow[1]:4.0f} at {found.paths.cost[0, 0]:.1f} min,",
            f"paper {paper[0]:.0f} / {paper[1]:.0f}, {np.abs(flow / paper - 1).max():.1%} apart;",
            f"bounds {found.lower:,.0f} to {found.upper:,.0f}",
        )


if __name__ == "__main__":
    main()
