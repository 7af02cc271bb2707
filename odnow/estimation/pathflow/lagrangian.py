"""Lu's single-level problem (2.2, 3): the path flows that fit the evidence best and are in equilibrium.

The constraint that the equilibrium gap is zero is priced into the objective. The least of that sum
is a lower bound on the best misfit, and the equilibrium of the demand so found gives an upper one.
The problem is not convex, so the lower bound holds only as far as the search finds the least.

The paper takes one projected gradient step for each loading, and raises the multiplier by the gap,
whose size depends on its units. Here each loading is followed by a whole solve of its linear model,
and the multiplier is set from the misfit.
"""

from dataclasses import dataclass
from typing import Generic, Protocol, Self, TypeVar

import numpy as np
from scipy.optimize import Bounds, minimize

from odnow.model.arrays import Floats, Ints, ratio

PRICED_GAPS = (1.0, 0.1, 0.01)  # in each round, the relative gap that costs as much as the best misfit
CLOSED = 0.002  # relative distance of the bounds
DESCENTS = 3
STEPS = (1.0, 0.4, 0.1)
EVALUATIONS = 80  # of one linear model
TIE = 1e-4  # routes whose costs differ by about this share count as equally good


class Paths(Protocol):
    """Path flows, as loaded. Arrays are [slots, routes]."""

    @property
    def pair(self) -> Ints: ...  # [routes], rising

    @property
    def flow(self) -> Floats: ...

    @property
    def cost(self) -> Floats: ...

    @property
    def slope(self) -> Floats: ...  # of each cost, with its own flow

    def misfit(self, flow: Floats) -> tuple[float, Floats]:
        """The objective at other flows, by the linear model of this loading, and its gradient."""

    def moved(self, flow: Floats) -> Self:
        """Other flows, loaded."""

    def equilibrated(self) -> Self:
        """The same demand in equilibrium, perhaps on more routes."""


Loaded = TypeVar("Loaded", bound=Paths)


@dataclass(frozen=True, eq=False)
class Bounded(Generic[Loaded]):
    paths: Loaded  # in equilibrium
    upper: float  # their misfit
    lower: float
    rounds: int


def solve(start: Loaded) -> Bounded[Loaded]:
    """Lu's algorithm 1."""
    best = now = start.equilibrated()
    upper, lower, values = best.misfit(best.flow)[0], 0.0, []
    for priced in PRICED_GAPS:
        multiplier = float(ratio(upper, priced * (now.flow * now.cost).sum()))
        relaxed, value = _relaxed(now, multiplier)
        now = relaxed.equilibrated()
        misfit = now.misfit(now.flow)[0]
        if misfit < upper:
            best, upper = now, misfit
        values.append(value)
        # A value well above the upper bound only shows that its search fell short.
        lower = min(max((v for v in values if v <= (1 + CLOSED) * upper), default=0.0), upper)
        if lower >= (1 - CLOSED) * upper:
            break
    return Bounded(best, upper, lower, len(values))


def _gap(paths: Paths, flow: Floats) -> tuple[float, Floats]:
    """Lu's equations 3 and 31, with costs linear in the flows, and the corner of the least cost rounded."""
    pair, first = paths.pair, np.flatnonzero(np.diff(paths.pair, prepend=-1))
    cost = paths.cost + paths.slope * (flow - paths.flow)
    least, loaded_least = (np.minimum.reduceat(c, first, axis=1)[:, pair] for c in (cost, paths.cost))
    width = TIE * loaded_least + 1e-9
    near = np.exp((least - cost) / width)
    at_load = np.exp((loaded_least - paths.cost) / width)  # so that at the loaded flows the gap is exact
    ties = np.add.reduceat(near, first, axis=1)[:, pair]
    excess = cost - least + width * np.log(ties / np.add.reduceat(at_load, first, axis=1)[:, pair])
    demand = np.add.reduceat(flow, first, axis=1)[:, pair]
    return float((flow * excess).sum()), excess + paths.slope * (flow - demand * near / ties)


def _lagrangian(paths: Paths, flow: Floats, multiplier: float) -> tuple[float, Floats]:
    (misfit, by_misfit), (excess, by_excess) = paths.misfit(flow), _gap(paths, flow)
    return misfit + multiplier * excess, by_misfit + multiplier * by_excess


def _relaxed(paths: Loaded, multiplier: float) -> tuple[Loaded, float]:
    """Problem P2. A step counts only if a new loading confirms that it is one down."""
    value = _lagrangian(paths, paths.flow, multiplier)[0]
    for _ in range(DESCENTS):
        change, before = _linear_optimum(paths, multiplier) - paths.flow, value
        for step in STEPS:
            trial = paths.moved(paths.flow + step * change)
            tried = _lagrangian(trial, trial.flow, multiplier)[0]
            if tried < value:
                paths, value = trial, tried
                break
        if value >= (1 - 5 * CLOSED) * before:
            break
    return paths, value


def _linear_optimum(paths: Paths, multiplier: float) -> Floats:
    # In units of each flow's counting noise, the problem is far better conditioned.
    unit = np.sqrt(paths.flow + 0.1 * paths.flow.mean() + 1e-9)

    def scaled(values: Floats) -> tuple[float, Floats]:
        value, gradient = _lagrangian(paths, unit * values.reshape(unit.shape), multiplier)
        return value, (unit * gradient).ravel()

    start, options = (paths.flow / unit).ravel(), {"maxfun": EVALUATIONS, "maxcor": 5}
    found = minimize(scaled, start, jac=True, bounds=Bounds(0, np.inf), options=options)
    return unit * found.x.reshape(unit.shape)
