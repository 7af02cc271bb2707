"""Dense algebra on small symmetric matrices."""

import numpy as np
from scipy.linalg import lapack

from odnow.model.arrays import Flags, Floats
from odnow.traffic.compiled import bare_kernel

TILE = 32


def root(covariance: Floats) -> Floats:
    """R with R' R equal to a covariance, in as few rows as its rank."""
    values, vectors = np.linalg.eigh(covariance)
    kept = values > 1e-12 * values.max(initial=0.0)
    return (vectors[:, kept] * np.sqrt(values[kept])).T


def triangular_root(covariance: Floats) -> Floats:
    """The same by Cholesky's method, which unlike eigenvectors moves little when the last bit does."""
    rest, rows, least = covariance.copy(), [], 1e-8 * covariance.max(initial=0.0)
    for at in range(len(rest)):
        if rest[at, at] > least:
            rows.append(rest[at] / np.sqrt(rest[at, at]))
            rest -= np.outer(rows[-1], rows[-1])
    return np.array(rows).reshape(len(rows), len(rest))


def own_blocks(matrix: Floats, shape: tuple[int, ...]) -> Floats:
    """[detectors, steps, steps] of a matrix whose first rows are [steps, detectors] of that shape."""
    size = shape[0] * shape[1]
    return np.einsum("adbd->dab", matrix[:size, :size].reshape(2 * shape))


def inverse(covariance: Floats, used: Flags) -> Floats:
    """Invert in place over the used rows, from the lower triangle. The other rows come out as zeros."""
    unused = np.flatnonzero(~used)
    covariance[unused], covariance[:, unused] = 0.0, 0.0
    covariance[unused, unused] = 1.0
    if not len(used):
        return covariance
    factor, failed = lapack.dpotrf(covariance.T, clean=False, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("the covariance of the readings is not positive definite")
    precision = np.ascontiguousarray(lapack.dpotri(factor, overwrite_c=True)[0].T)
    precision[unused, unused] = 0.0
    mirror(precision)
    return precision


@bare_kernel
def mirror(matrix: Floats) -> None:
    """Copy the lower triangle to the upper, in tiles that fit the cache."""
    for start in range(0, len(matrix), TILE):
        for column in range(start + TILE):
            for row in range(max(start, column + 1), min(start + TILE, len(matrix))):
                matrix[column, row] = matrix[row, column]
