"""What every kind of observation gives the least squares."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from odnow.model.arrays import Floats, offsets_of
from odnow.traffic.matrices import compact


@dataclass(frozen=True, eq=False)
class Rows:
    """value = response @ cells + error. A cell is at `slot * pairs + pair`."""

    response: sparse.csc_array  # [rows, slots * pairs]
    value: Floats  # NaN where nothing was read
    variance: Floats  # of the part of the error that is each row's own, and not learned

    def after(self, cells: int) -> "Rows":
        """With so many cells put before its own, to which it does not respond."""
        return Rows(side_by_side([sparse.csc_array((0, cells)), self.response]), self.value, self.variance)


def stacked(kinds: Sequence[Rows]) -> Rows:
    if len(kinds) == 1:
        return kinds[0]
    return Rows(
        sparse.vstack([rows.response for rows in kinds], "csc"),
        np.concatenate([rows.value for rows in kinds]),
        np.concatenate([rows.variance for rows in kinds]),
    )


def by_slot(response: sparse.csc_array, slots: int) -> sparse.csc_array:
    """From the traffic model's order of cells, `pair * slots + slot`."""
    return response[:, np.arange(response.shape[1]).reshape(-1, slots).T.ravel()]


def side_by_side(blocks: Sequence[sparse.csc_array]) -> sparse.csc_array:
    """The block diagonal matrix. Unlike scipy's, it never leaves the compressed form."""
    first_row = offsets_of(np.array([block.shape[0] for block in blocks])).tolist()
    lowered = [
        sparse.csc_array((block.data, block.indices + first, block.indptr), (first_row[-1], block.shape[1]))
        for block, first in zip(blocks, first_row, strict=False)
    ]
    return compact(sparse.hstack(lowered, "csc"))
