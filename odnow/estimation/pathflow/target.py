"""The prior as a term of an objective: how far demand lies from its target, given their covariance."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from odnow.estimation.solver.errors import DemandErrors, total
from odnow.model.arrays import Floats

PATTERNS = 8  # in time, of each kind of error; what they leave out is taken as noise


class Target:
    """With the covariance as noise plus a few sparse patterns, Woodbury's identity gives its inverse."""

    def __init__(self, mean: Floats, errors: DemandErrors) -> None:
        """`mean` is [pairs, slots], and these are the last of the slots that `errors` covers."""
        self.mean = mean
        pairs, slots = mean.shape
        kinds = [(np.arange(pairs), errors.own), *((s.group, s.terms) for s in errors.shared.values())]
        weight, noise, patterns = errors.weight[:, -slots:], errors.noise[:, -slots:] + 1e-6, []
        for group, terms in kinds:
            in_time = total(terms, errors.weight.shape[1])[-slots:, -slots:]
            values, vectors = np.linalg.eigh(in_time)
            root = (vectors * np.sqrt(np.maximum(values, 0)))[:, -PATTERNS:]
            noise = noise + weight**2 * np.maximum(in_time.diagonal() - (root**2).sum(axis=1), 0)
            patterns.append(sparse.kron(sparse.csr_array((np.ones(pairs), (np.arange(pairs), group))), root))
        self._sd = np.sqrt(noise).ravel()
        self._patterns = sparse.diags_array(weight.ravel() / self._sd) @ sparse.hstack(patterns, "csr")
        inner = sparse.eye_array(self._patterns.shape[1]) + self._patterns.T @ self._patterns
        # Each pair's own patterns come first and touch no other's, so this order makes little fill.
        self._factors = splu(sparse.csc_array(inner), permc_spec="NATURAL", diag_pivot_thresh=0.0)

    def distance(self, volume: Floats) -> tuple[float, Floats]:
        """The squared Mahalanobis distance of [pairs, slots], and its gradient."""
        apart = (volume - self.mean).ravel() / self._sd
        unexplained = apart - self._patterns @ self._factors.solve(self._patterns.T @ apart)
        return float(apart @ unexplained), (2 * unexplained / self._sd).reshape(volume.shape)
