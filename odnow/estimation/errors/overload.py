"""Links with more demand than capacity keep vehicles from the detectors, which is no fall in demand.

`excess` is the share of each link's demand that it cannot pass, and y a count as [blocks, detectors].
"""

import numpy as np
from scipy import sparse

from odnow.estimation.errors.source import Shape, source
from odnow.model.arrays import Floats, ratio

ALONE = 0.3  # variance of a blockage at one detector, as a share of that at all together


@source(lasting=0.7, day=0.2, hour=0.35, of_jams=True)
def held_back(expected: Floats, upstream: sparse.csr_array, excess: Floats) -> Shape:
    """They hold back their own traffic: dy = y sum over links l of (share who came by l) excess_l z_l(t).

    Each capacity may be wrong by itself, and so may all of them. No count loses more than it has.
    """
    over = np.flatnonzero(excess)
    by_link = upstream[:, over] * excess[over]
    by_all = -np.expm1(-by_link.sum(axis=1))
    by_link = by_link * np.sqrt(ratio(by_all, by_link.sum(axis=1)))[:, None]
    return Shape(expected, sparse.hstack((by_link, sparse.csr_array(by_all[:, None])), "csr"))


@source(gridlock=1.0, of_jams=True)
def spillback(blocked: Floats) -> Shape:
    """Their queues block other traffic: dy = (vehicles that may be blocked) (z(t) + sqrt(0.3) z_d(t))."""
    detectors = blocked.shape[1]
    pattern = np.ones((detectors, 1)), np.sqrt(ALONE) * sparse.eye_array(detectors)
    return Shape(blocked, sparse.hstack(pattern, "csr"))


@source(gridlock=1.0, of_jams=True, firmness={"gridlock": 1e9})
def standstill(residual: Floats, blocked: Floats, expected: Floats) -> Shape:
    """In a gridlock any road may stop, or take those who flee it: dy = g |r - c y| z_d(t).

    g is the share of all counts that may be blocked, r a count's residual, and c the share by which all are
    off together. So a count that is far off says less, but a prior that is too large is still found out.
    """
    gridlock = blocked.sum(axis=1, keepdims=True) / expected.sum(axis=1, keepdims=True)
    together = ratio(np.nansum(residual, axis=1), (expected * ~np.isnan(residual)).sum(axis=1))[:, None]
    return Shape(gridlock * np.abs(np.nan_to_num(residual - together * expected)))
