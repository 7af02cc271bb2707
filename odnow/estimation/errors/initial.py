"""The vehicles on the road at the start of a horizon are not quite the snapshot's.

Each group g of them is off by a factor, which moves the counts by dy = L (factor - 1). L is the
loading-period flow, [rows, groups], and `root` that of the factors' covariance.
"""

import numpy as np
from scipy import sparse

from odnow.estimation.errors.source import Shape, source


@source(once=1.0, firmness={"once": 1e9})
def guessed_start(carried: sparse.csc_array, root: sparse.csr_array) -> Shape:
    """Guessed at a cold start or from densities, and so estimated with the demand: factor - 1 = root z."""
    return Shape(np.ones((1, carried.shape[0])), (carried @ root).tocsr())
