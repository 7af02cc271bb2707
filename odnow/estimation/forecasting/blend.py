"""Weights for forecasts by their record (Bates and Granger's combination, as a ridge regression).

With X the alternatives' differences from a first forecast, and e that forecast's error,

    w = w0 + (X'X + R)^-1 (X'e - X'X w0)

for each lead and measure. R is diagonal, and holds the weights near w0 while the record is short.
"""

from dataclasses import dataclass

import numpy as np

from odnow.model.arrays import Floats, ratio

PRIOR_STEPS = 12.0  # of record that the starting weights are worth
MEMORY_STEPS = 2000


@dataclass(frozen=True, eq=False)
class Blend:
    products: Floats  # [leads, measures, n + 1, n + 1] of the columns of (X, e), added up
    steps: Floats  # [leads, measures] scored

    @classmethod
    def untried(cls, leads: int, alternatives: int) -> "Blend":
        return cls(np.zeros((leads, 2, alternatives + 1, alternatives + 1)), np.zeros((leads, 2)))

    def scored(self, alternatives: Floats, error: Floats) -> "Blend":
        """With [leads, measures, detectors] more errors, NaN where unknown."""
        known = ~np.isnan(error)
        columns = np.where(known[..., None], np.concatenate([alternatives, error[..., None]], axis=-1), 0.0)
        tried = np.asarray(known.any(axis=-1))
        kept = 1 - tried / MEMORY_STEPS
        products = kept[..., None, None] * self.products + columns.swapaxes(-1, -2) @ columns
        return Blend(products, kept * self.steps + tried)

    def correction(self, alternatives: Floats, start: Floats) -> Floats:
        """X w, [leads, measures, detectors]."""
        among, with_error = self.products[..., :-1, :-1], self.products[..., :-1, -1]
        ridge = PRIOR_STEPS * ratio(np.diagonal(among, axis1=-2, axis2=-1), self.steps[..., None]) + 1e-6
        change = np.linalg.solve(
            among + ridge[..., None] * np.eye(len(start)), (with_error - among @ start)[..., None]
        )
        return (alternatives @ (start[:, None] + change))[..., 0]
