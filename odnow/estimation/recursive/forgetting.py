"""Matsumoto's upper level: bounded least squares in which each step weighs a memory factor of the next.

His equations 30 and 31 carry c and P^-1, which is dense in the unknowns. Here the past is carried as a
few equations with the same normal matrix, or as one per detector where the unknowns are many.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse

from odnow.estimation.solver.errors import Error, times
from odnow.estimation.solver.least_squares import LinearModel, Posterior
from odnow.model.arrays import Floats, Ints, ratio

MOST_EXACT = 300  # unknowns
SCORE_MEMORY = 0.98  # of prediction errors, per step, so that the choice of factor can change
ONE_SLOT = np.ones((1, 1))


@dataclass(frozen=True, eq=False)
class Equations:
    """`matrix @ unknowns = value`, up to independent errors. A row without variance says nothing."""

    offsets: Ints  # the matrix as compressed rows, in plain arrays so that a state can be stored
    columns: Ints
    entries: Floats
    unknowns: int
    value: Floats
    variance: Floats

    @classmethod
    def of(cls, matrix: sparse.csr_array | Floats, value: Floats, variance: Floats) -> "Equations":
        """Rows whose value is NaN are emptied."""
        known = np.isfinite(value)
        rows = sparse.diags_array(known.astype(float), format="csr") @ sparse.csr_array(matrix)
        value, variance = np.where(known, value, 0.0), np.where(known, variance, 0.0)
        offsets, columns = rows.indptr.astype(np.int32), rows.indices.astype(np.int32)
        return cls(offsets, columns, rows.data, rows.shape[1], value, variance)

    @property
    def matrix(self) -> sparse.csr_array:
        return sparse.csr_array((self.entries, self.columns, self.offsets), (len(self.value), self.unknowns))


def remember(past: Equations | None, step: Equations, factor: float) -> Equations:
    """Add a step's equations to the past, after weighing that down by `factor`."""
    if past is None:
        return step
    if step.unknowns > MOST_EXACT:
        # Discounted totals per detector. They lose only what the changing mix of origins would tell.
        return Equations.of(
            factor * past.matrix + step.matrix,
            factor * past.value + step.value,
            factor * past.variance + step.variance,
        )
    both = np.vstack((np.sqrt(factor) * _whitened(past), _whitened(step)))
    root = linalg.qr(both, mode="r")[0][: step.unknowns]
    return Equations.of(root[:, :-1], root[:, -1], np.ones(len(root)))


def _whitened(equations: Equations) -> Floats:
    rows = np.column_stack((equations.matrix.toarray(), equations.value))
    return rows * ratio(1.0, np.sqrt(equations.variance))[:, None]


def posterior(past: Equations, errors: list[Error]) -> Posterior:
    """`errors` is the covariance of the unknowns about zero, in one slot.

    The paper has none. It is never forgotten, so what no count tells apart stays put and cannot blow up.
    """
    value = np.where(past.variance > 0, past.value, np.nan)
    return Posterior(LinearModel(past.matrix.tocsc(), value, errors, (), past.variance))


def bounded(belief: Posterior, lowest: Floats, highest: Floats) -> tuple[Floats, bool]:
    """The optimum within bounds, by the dual problem (equations 33 to 39), and whether it was reached."""
    gradient, _, met = belief.solve(ONE_SLOT, lowest[None], highest[None])
    return np.clip(belief.change(gradient), lowest, highest), met


@dataclass(frozen=True, eq=False)
class Trial:
    """The recursion under one memory factor."""

    factor: float  # per step
    past: Equations | None = None
    error: float = 0.0  # of its predictions of each step before it saw it

    def after(self, step: Equations, errors: list[Error]) -> "Trial":
        surprise = step.value
        if self.past is not None:
            belief = posterior(self.past, errors)
            surprise = surprise - step.matrix @ times(
                errors, self.past.matrix.T @ belief.weights(belief.residual)
            )
        # Student's loss, so that one wild count does not choose the factor.
        loss = float(np.log1p(ratio(surprise**2, 8 * step.variance)).sum())
        return replace(
            self, past=remember(self.past, step, self.factor), error=SCORE_MEMORY * self.error + loss
        )


def best(trials: tuple[Trial, ...]) -> Trial:
    """The one that has predicted best; of equals, the first."""
    return min(trials, key=lambda trial: trial.error)
