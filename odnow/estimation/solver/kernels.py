"""The inner loops of the solver. A response has a column for each cell, at `slot * pairs + pair`."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from odnow.model.arrays import Floats
from odnow.traffic.compiled import bare_kernel, kernel

Index = NDArray[np.uint32]  # unsigned, so that numba need not check for negative indices


class Compressed(NamedTuple):
    """The rows of a CSR matrix, or the columns of a CSC one."""

    offsets: Index
    place: Index
    value: Floats


def compressed(matrix: sparse.csr_array | sparse.csc_array) -> Compressed:
    offsets, place = (
        each.astype(np.int32, copy=False).view(np.uint32) for each in (matrix.indptr, matrix.indices)
    )
    return Compressed(offsets, place, np.ascontiguousarray(matrix.data, float))


@kernel
def gather(pattern: Compressed, scale: Floats, values: Floats, out: Floats) -> None:
    """out[k, t * columns + c] += sum over i of pattern[i, k] * scale[t, i] * values[t, i, c]"""
    steps, units, columns = values.shape
    line = np.empty(steps * columns)
    for unit in range(units):
        if pattern.offsets[unit] < pattern.offsets[unit + 1]:
            for step in range(steps):
                for column in range(columns):
                    line[np.uint32(step * columns + column)] = scale[step, unit] * values[step, unit, column]
            for k in range(pattern.offsets[unit], pattern.offsets[unit + 1]):
                weight, factor = pattern.value[k], pattern.place[k]
                for j in range(len(line)):
                    out[factor, j] += weight * line[j]


@kernel
def scatter(pattern: Compressed, scale: Floats, factors: Floats, out: Floats) -> None:
    """out[t, i, c] += scale[t, i] * sum over k of pattern[i, k] * factors[k, t * columns + c]"""
    steps, units, columns = out.shape
    line = np.empty(steps * columns)
    for unit in range(units):
        if pattern.offsets[unit] < pattern.offsets[unit + 1]:
            line[:] = 0.0
            for k in range(pattern.offsets[unit], pattern.offsets[unit + 1]):
                weight, factor = pattern.value[k], pattern.place[k]
                for j in range(len(line)):
                    line[j] += weight * factors[factor, j]
            for step in range(steps):
                for column in range(columns):
                    out[step, unit, column] += scale[step, unit] * line[np.uint32(step * columns + column)]


@bare_kernel
def add_factor_response(response: Compressed, pattern: Compressed, scale: Floats, out: Floats) -> None:
    """Add to [slots, factors, rows] the response to each factor of an error in demand."""
    slots, pairs = scale.shape
    for slot in range(slots):
        for pair in range(pairs):
            cell = slot * pairs + pair
            for k in range(pattern.offsets[pair], pattern.offsets[pair + 1]):
                weight, factor = pattern.value[k] * scale[slot, pair], pattern.place[k]
                for j in range(response.offsets[cell], response.offsets[cell + 1]):
                    out[slot, factor, response.place[j]] += weight * response.value[j]


@bare_kernel
def _rows_of_pair(response: Compressed, pair: int, slots: int, pairs: int, rows: Index, place: Index) -> int:
    """List in `rows` those that any slot of a pair moves, and give their number."""
    size = 0
    for cell in range(pair, slots * pairs, pairs):
        for j in range(response.offsets[cell], response.offsets[cell + 1]):
            row = response.place[j]
            if place[row] >= size or rows[place[row]] != row:
                rows[size], place[row] = row, size
                size += 1
    return size


@bare_kernel
def _put_in_order(rows: Index, size: int, place: Index) -> None:
    """Sort the first rows, and note the place of each. By insertion, as numba's sort is slow to compile."""
    for last in range(1, size):
        row, at = rows[last], last
        while at and rows[at - 1] > row:
            rows[at], at = rows[at - 1], at - 1
        rows[at] = row
    for at in range(size):
        place[rows[at]] = at


@kernel
def add_pair_covariance(response: Compressed, scale: Floats, in_time: Floats, out: Floats) -> None:
    """Add A S A' to the lower triangle, for errors that no two pairs share.

    `scale` is [errors, slots, pairs] and `in_time` [errors, slots, slots]. A pair moves few rows, so its
    part is worked out among those alone.
    """
    errors, slots, pairs = scale.shape
    rows, place = np.zeros(len(out), np.uint32), np.zeros(len(out), np.uint32)
    own = np.empty((slots, slots))
    for pair in range(pairs):
        size = _rows_of_pair(response, pair, slots, pairs, rows, place)
        if not size:
            continue
        _put_in_order(rows, size, place)
        own[:] = 0.0
        for error in range(errors):
            for slot in range(slots):
                for other in range(slots):
                    sizes = scale[error, slot, pair] * scale[error, other, pair]
                    own[slot, other] += sizes * in_time[error, slot, other]
        moved = np.zeros((size, slots))
        for slot in range(slots):
            cell = slot * pairs + pair
            for j in range(response.offsets[cell], response.offsets[cell + 1]):
                moved[place[response.place[j]], slot] += response.value[j]
        _add_lower(moved, own @ moved.T, rows, out)


@kernel
def _add_lower(left: Floats, right: Floats, rows: Index, out: Floats) -> None:
    """Add `left @ right` to the lower triangle of `out`, at these rising rows and columns."""
    line = np.empty(len(left))
    for i in range(len(left)):
        line[: i + 1] = 0.0
        for inner in range(len(right)):
            weight = left[i, inner]
            if weight:
                for j in range(i + 1):
                    line[j] += weight * right[inner, j]
        row = rows[i]
        for j in range(i + 1):
            out[row, rows[j]] += line[j]


@bare_kernel
def add_outer_products(columns: Compressed, out: Floats) -> None:
    """Add P P' for a CSC matrix P."""
    for column in range(len(columns.offsets) - 1):
        first, end = columns.offsets[column], columns.offsets[column + 1]
        for k in range(first, end):
            row, weight = columns.place[k], columns.value[k]
            for j in range(first, end):
                out[row, columns.place[j]] += weight * columns.value[j]


@bare_kernel
def add_separable(scale: Floats, in_time: Floats, in_space: Floats, out: Floats) -> None:
    """Add scale[s, i] scale[t, j] in_time[s, t] in_space[i, j] to the rows and columns of steps s >= t."""
    steps, units = scale.shape
    for step in range(steps):
        for unit in range(units):
            for earlier in range(step + 1):
                weight = scale[step, unit] * in_time[step, earlier]
                line = out[step * units + unit, earlier * units :]
                for other in range(units if weight else 0):
                    line[other] += weight * scale[earlier, other] * in_space[unit, other]


@bare_kernel
def quadratic_forms(columns: Compressed, matrix: Floats, out: Floats) -> None:
    """out[c] = u' matrix u, for each column u of a CSC matrix."""
    for column in range(len(out)):
        first, end = columns.offsets[column], columns.offsets[column + 1]
        for k in range(first, end):
            total = 0.0
            for j in range(first, end):
                total += matrix[columns.place[k], columns.place[j]] * columns.value[j]
            out[column] += columns.value[k] * total
