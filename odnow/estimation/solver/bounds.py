"""True bounds on a least-squares estimate (Tavana 3.9), through their Lagrange multipliers.

Clipping a cell to its bound leaves its neighbours where they were, and is wrong. A multiplier pushes
on the cell through the posterior covariance, so that the others make up for it.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import Bounds, minimize

from odnow.model.arrays import Floats

TOLERANCE = 1e-3  # in standard deviations of a cell
ROUNDS = 4
STEPS = 60


def multipliers(
    free: Floats, moved: Callable[[Floats], Floats], lowest: Floats, highest: Floats, variance: Floats
) -> tuple[Floats, bool]:
    """The push for which `free + moved(push)` is the bounded optimum, and whether it was found.

    `moved` applies the posterior covariance. A rough `variance` of each cell scales the dual problem,
    which is solved over the cells that have broken a bound so far.
    """
    sd = np.sqrt(variance.ravel() + 1e-12)
    slack = np.stack((free - lowest, highest - free)).reshape(2, -1) / sd
    direction = np.array([[1.0], [-1.0]]) / sd
    strength, held, now = np.zeros_like(slack), np.zeros(slack.shape, bool), slack

    def push() -> Floats:
        return (direction * strength).sum(axis=0).reshape(free.shape)

    def dual(values: Floats) -> tuple[float, Floats]:
        strength[held] = values
        effect = (direction * moved(push()).ravel())[held]
        return values @ (effect / 2 + slack[held]), effect + slack[held]

    for _ in range(ROUNDS):
        if now.min(initial=0.0) > -TOLERANCE:
            break
        held |= now < 0
        options = {"maxfun": STEPS, "gtol": TOLERANCE, "ftol": 0.0}
        strength[held] = minimize(dual, strength[held], jac=True, bounds=Bounds(0, np.inf), options=options).x
        now = slack + direction * moved(push()).ravel()
    return push(), bool(now.min(initial=0.0) > -10 * TOLERANCE)
