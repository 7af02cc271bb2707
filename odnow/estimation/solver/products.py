"""Kernels for products with the response, one pair at a time. A pair touches few rows, so each is small.

The response is in compressed columns, and a pair's slots are consecutive columns.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from odnow.model.arrays import Floats, Ints
from odnow.traffic.compiled import bare_kernel, kernel


class Columns(NamedTuple):
    offsets: Ints
    rows: Ints
    values: Floats
    slots: int
    touched: Ints  # scratch: the rows of the pair in hand
    place: Ints  # scratch: where each row is in `touched`

    @classmethod
    def of(cls, matrix: sparse.csc_array, slots: int) -> "Columns":
        offsets, rows = (index.astype(np.int32, copy=False) for index in (matrix.indptr, matrix.indices))
        scratch = (np.zeros(matrix.shape[0] + 1, np.int64) for _ in range(2))
        return cls(offsets, rows, np.ascontiguousarray(matrix.data, float), slots, *scratch)


@bare_kernel
def _touch(a: Columns, pair: int) -> int:
    size = 0
    for k in range(a.offsets[pair * a.slots], a.offsets[(pair + 1) * a.slots]):
        row = a.rows[k]
        if a.place[row] >= size or a.touched[a.place[row]] != row:
            a.touched[size], a.place[row] = row, size
            size += 1
    return size


@kernel
def spans(a: Columns) -> Ints:
    """[slots, (first, end)] of the rows that each slot moves; an empty span where it moves none."""
    out = np.zeros((a.slots, 2), np.int64)
    out[:, 0] = len(a.place)
    for column in range(len(a.offsets) - 1):
        slot = column % a.slots
        for k in range(a.offsets[column], a.offsets[column + 1]):
            out[slot, 0], out[slot, 1] = min(out[slot, 0], a.rows[k]), max(out[slot, 1], a.rows[k] + 1)
    return out


@kernel
def add_gram(a: Columns, weight: Floats, in_time: Floats, noise: Floats, out: Floats) -> None:
    """Add to `out`, for every pair, A (W T W + N) A' with W and N the pair's diagonal weights and noise."""
    spread, line = np.zeros((a.slots, len(out))), np.zeros(len(out))
    for pair in range(len(weight)):
        size, first = _touch(a, pair), pair * a.slots
        spread[:, :size] = 0
        for slot in range(a.slots):
            for k in range(a.offsets[first + slot], a.offsets[first + slot + 1]):
                at, value = a.place[a.rows[k]], a.values[k]
                spread[slot, at] += value * noise[pair, slot]
                value *= weight[pair, slot]
                for other in range(a.slots):
                    spread[other, at] += value * in_time[slot, other] * weight[pair, other]
        for slot in range(a.slots):
            for j in range(size):
                line[j] = spread[slot, j]
            for k in range(a.offsets[first + slot], a.offsets[first + slot + 1]):
                row, value = np.uint64(a.rows[k]), a.values[k]
                for j in range(size):
                    out[row, np.uint64(a.touched[j])] += value * line[j]


@kernel
def group_response(a: Columns, weight: Floats, group: Ints, out: Floats) -> None:
    """Add to [groups, slots, rows] the response of each group's pairs, weighted."""
    for pair in range(len(weight)):
        for slot in range(a.slots):
            for k in range(a.offsets[pair * a.slots + slot], a.offsets[pair * a.slots + slot + 1]):
                out[group[pair], slot, a.rows[k]] += a.values[k] * weight[pair, slot]


@kernel
def sandwich(a: Columns, precision: Floats) -> Floats:
    """A' P A for each pair, as [pairs, slots, slots]."""
    out = np.zeros(((len(a.offsets) - 1) // a.slots, a.slots, a.slots))
    line = np.zeros(len(precision))
    for pair in range(len(out)):
        size, first = _touch(a, pair), pair * a.slots
        for slot in range(a.slots):
            if a.offsets[first + slot] == a.offsets[first + slot + 1]:
                continue
            line[:size] = 0
            for k in range(a.offsets[first + slot], a.offsets[first + slot + 1]):
                row, value = np.uint64(a.rows[k]), a.values[k]
                for j in range(size):
                    line[j] += value * precision[row, np.uint64(a.touched[j])]
            for other in range(slot + 1):
                total = 0.0
                for k in range(a.offsets[first + other], a.offsets[first + other + 1]):
                    total += a.values[k] * line[a.place[a.rows[k]]]
                out[pair, slot, other] = out[pair, other, slot] = total
    return out


@kernel
def add_projection(a: Columns, group: Ints, vectors: Floats, out: Floats) -> None:
    """Add to [pairs, slots, vectors] A' V', with V from [groups, vectors, rows] by each pair's group."""
    for pair in range(len(out)):
        for slot in range(a.slots):
            for k in range(a.offsets[pair * a.slots + slot], a.offsets[pair * a.slots + slot + 1]):
                for j in range(out.shape[2]):
                    out[pair, slot, j] += a.values[k] * vectors[group[pair], j, a.rows[k]]
