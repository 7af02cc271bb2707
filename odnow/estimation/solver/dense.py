"""The dense algebra on [rows, rows], which is most of the cost of a large stage.

Trips are not counted before they set off, so the response to a slot is zero in all earlier rows.
Skipping those zeros halves the work.
"""

import numpy as np
from scipy.linalg import lapack, qr

from odnow.estimation.solver.threads import each
from odnow.model.arrays import Flags, Floats, Ints
from odnow.traffic.compiled import bare_kernel

BAND = 384  # rows worked on at a time
TILE = 32


def root(covariance: Floats) -> Floats:
    """Upper triangular R with R' R equal to a covariance, which may be singular."""
    values, vectors = np.linalg.eigh(covariance)
    return qr((vectors * np.sqrt(np.maximum(values, 0))).T, mode="r", check_finite=False)[0]


def add_square(factor: Floats, first_row: Ints, out: Floats) -> None:
    """Add F' F to the lower triangle of `out`. F is [slots, groups, rows], zero before a rising first row."""

    def add_band(start: int) -> None:
        reaching = factor[: np.searchsorted(first_row, start + BAND)].reshape(-1, len(out))
        out[start:, start : start + BAND] += reaching[:, start:].T @ reaching[:, start : start + BAND]

    each(add_band, range(0, len(out), BAND), len(out))


def times(factor: Floats, spans: Ints, matrix: Floats) -> Floats:
    """[groups, slots, rows] times a matrix. Each slot is zero outside its (first, end) in `spans`."""
    out = np.zeros(factor.shape)

    def multiply(slot: int) -> None:
        rows = slice(*spans[slot])
        np.matmul(factor[:, slot, rows], matrix[rows], out=out[:, slot])

    each(multiply, np.argsort(spans[:, 0] - spans[:, 1]).tolist(), len(matrix))
    return out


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
    _mirror(precision)
    return precision


@bare_kernel
def _mirror(matrix: Floats) -> None:
    """Copy the lower triangle to the upper, in tiles that fit the cache."""
    for start in range(0, len(matrix), TILE):
        for column in range(start + TILE):
            for row in range(max(start, column + 1), min(start + TILE, len(matrix))):
                matrix[column, row] = matrix[row, column]
