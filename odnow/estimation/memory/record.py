"""The record of the self-check: errors of 15-minute counts, each predicted without its detector."""

from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import isotonic_regression

from odnow.model.arrays import Floats, ratio

UNTRIED_RULE = 0.8  # its share before there is a record. It comes to 0.7 on `taipei` and 0.9 on `boroondara`
UNTRIED_ERROR = 0.4
KNOTS = np.array([0.003, 0.01, 0.03, 0.1, 0.3, 1.0])  # of u, the share that the detectors leave unexplained
ROOT_WORTH = 0.01  # of the record: what the law that variance grows as the root of u counts for at each knot


def at_knots(unexplained: Floats) -> Floats:
    """[..., knots] the weights that interpolate between them, on a log scale."""
    place = np.interp(np.log(np.maximum(unexplained, KNOTS[0])), np.log(KNOTS), np.arange(len(KNOTS)))
    return np.maximum(1 - np.abs(place[..., None] - np.arange(len(KNOTS))), 0)


@dataclass(frozen=True, eq=False)
class Record:
    """The predictions are the model's, that of the nearest detectors, and the two as they are published."""

    counts: float = 0.0  # how many
    vehicles: float = 0.0
    products: Floats = field(default_factory=lambda: np.zeros((2, 2)))  # of the first two errors, added up
    prior_squares: float = 0.0  # of the errors of the prior, scaled to the other counts
    inside: float = 0.0  # how many were inside their 90% interval
    evidence: float = 0.0  # the share of the pairs' own variance that readings removed, when last scored
    # [knots] the counts and the squared errors as published, by what the other detectors left unexplained
    vehicles_at: Floats = field(default_factory=lambda: np.zeros(len(KNOTS)))
    squares_at: Floats = field(default_factory=lambda: np.zeros(len(KNOTS)))

    @property
    def prior_error(self) -> float:
        return float(ratio(np.sqrt(self.counts * self.prior_squares), self.vehicles))

    @property
    def share_of_rule(self) -> float:
        """In the blend of the two that has erred least."""
        if not self.counts:
            return UNTRIED_RULE
        (model, both), (_, rule) = self.products
        return float(np.clip(ratio(model - both, model + rule - 2 * both), 0, 1))

    def error(self, share_of_rule: float) -> float:
        """The RMSE of a blend, over the mean count."""
        shares = np.array([1 - share_of_rule, share_of_rule])
        return float(ratio(np.sqrt(self.counts * shares @ self.products @ shares), self.vehicles))

    @property
    def holdout_error(self) -> float:
        """The same of the published prediction."""
        if not self.vehicles_at.any():
            return self.error(0) if self.counts else UNTRIED_ERROR
        return float(np.sqrt(self.squares_at.sum() / self.vehicles_at.sum() * self.counts / self.vehicles))

    def growth(self, unexplained: Floats) -> Floats:
        """The variance of a vehicle on roads with these u, over the mean one at the detectors.

        Each road is judged by the detectors that were as well surrounded as it is: this is the isotonic
        regression of error^2 / count on u.
        """
        if not (self.vehicles_at.any() and self.squares_at.any()):
            return unexplained
        vehicles, squares = (each / each.sum() for each in (self.vehicles_at, self.squares_at))
        by_root, weights = np.sqrt(KNOTS) / (vehicles @ np.sqrt(KNOTS)), vehicles + ROOT_WORTH
        curve = isotonic_regression((squares + ROOT_WORTH * by_root) / weights, weights=weights).x
        return at_knots(unexplained) @ curve
