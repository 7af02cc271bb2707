"""Weights for forecasts by their record (Bates and Granger's combination, as a ridge regression).

With X the alternatives' differences from a first forecast, and e that forecast's error,

    w = w0 + g / (g + s) (X'X + R)^-1 X'(e - X w0)

for each lead and measure, with the record of the leads next to it.
R is diagonal, and holds the weights near w0 while the record is short. g is the squared error that the
change of weights would have saved, and s that of one step. So a change that has saved little is mostly left
out: the errors of nearby detectors and times are correlated, and chance explains more than their number says.
"""

from dataclasses import dataclass

import numpy as np

from odnow.model.arrays import Floats, ratio

MEMORY_STEPS = 60  # short, as what works differs from day to day
NEXT_LEAD = 0.3  # what the record of a lead counts for at the next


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

    def correction(self, alternatives: Floats, start: Floats, worth: float) -> Floats:
        """X w, [leads, measures, detectors]. The `start` weights are `worth` so many steps of record.

        The present joins the record as if those weights were right (after Vovk, and Azoury and Warmuth).
        So a weight that was learned from small differences is not carried over to far larger ones.
        """
        record, leads = self.scored(alternatives, alternatives @ start), np.arange(len(self.steps))
        near = NEXT_LEAD ** np.abs(np.subtract.outer(leads, leads))
        products, steps = (np.tensordot(near, each, 1) for each in (record.products, record.steps))
        among, in_a_step = products[..., :-1, :-1], np.diagonal(products, 0, -2, -1) / steps[..., None]
        ridge = (worth * in_a_step[..., :-1, None] + 1e-6) * np.eye(len(start))
        gradient = products[..., :-1, -1] - among @ start
        change = np.linalg.solve(among + ridge, gradient[..., None])[..., 0]
        saved = np.vecdot(change, gradient)
        weights = start + ratio(saved, saved + in_a_step[..., -1])[..., None] * change
        return (alternatives @ weights[..., None])[..., 0]
