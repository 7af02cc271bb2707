"""The prior as a term of an objective: how far demand lies from its target, given their covariance."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from odnow.estimation.solver import dense
from odnow.estimation.solver.errors import Error
from odnow.model.arrays import Floats

PATTERNS = 8  # in time, of each kind of error; what they leave out is taken as noise


class Target:
    """With the covariance as noise plus a few sparse patterns, Woodbury's identity gives its inverse."""

    def __init__(self, mean: Floats, errors: Sequence[Error]) -> None:
        """`mean` is [slots, pairs], and these are the last of the slots that the errors cover."""
        self.mean = mean
        slots, pairs = mean.shape
        noise, patterns = np.full(mean.shape, 1e-6), [sparse.csr_array((mean.size, 0))]
        for error in sorted(errors, key=lambda error: error.pattern is not None):
            scale, in_time = error.scale[-slots:], error.in_time[-slots:, -slots:]
            pattern = sparse.eye_array(pairs, format="csr") if error.pattern is None else error.pattern
            left_out = in_time.diagonal()
            if set(error.processes) != {"independent"}:
                root = dense.root(in_time)[-PATTERNS:].T
                left_out = np.maximum(left_out - (root**2).sum(axis=1), 0)
                patterns.append(sparse.diags_array(scale.ravel()) @ sparse.kron(root, pattern))
            noise += scale**2 * np.outer(left_out, pattern.power(2).sum(axis=1))
        self._sd = np.sqrt(noise).ravel()
        self._patterns = sparse.diags_array(1 / self._sd) @ sparse.hstack(patterns, "csr")
        inner = sparse.eye_array(self._patterns.shape[1]) + self._patterns.T @ self._patterns
        # Each pair's own patterns come first and touch no other's, so this order makes little fill.
        self._factors = splu(sparse.csc_array(inner), permc_spec="NATURAL", diag_pivot_thresh=0.0)

    def distance(self, volume: Floats) -> tuple[float, Floats]:
        """The squared Mahalanobis distance of [slots, pairs], and its gradient."""
        apart = (volume - self.mean).ravel() / self._sd
        unexplained = apart - self._patterns @ self._factors.solve(self._patterns.T @ apart)
        return float(apart @ unexplained), (2 * unexplained / self._sd).reshape(volume.shape)
