"""Simple work on sparse matrices, without the sorting and copying that SciPy's own would do first."""

from typing import TypeVar

import numpy as np
from scipy import sparse

from odnow.model.arrays import Floats

Compressed = TypeVar("Compressed", sparse.csr_array, sparse.csc_array)


def scaled(
    matrix: sparse.csr_array, rows: Floats | None = None, columns: Floats | None = None
) -> sparse.csr_array:
    """With each row, and each column, times its factor."""
    data = matrix.data if columns is None else matrix.data * columns[matrix.indices]
    return _with(matrix, data if rows is None else data * np.repeat(rows, np.diff(matrix.indptr)))


def squared(matrix: Compressed) -> Compressed:
    """Of a matrix that holds no entry twice."""
    return _with(matrix, matrix.data**2)


def first_columns(matrix: sparse.csc_array, count: int) -> sparse.csc_array:
    """Without a copy of their entries."""
    end = matrix.indptr[count]
    return sparse.csc_array(
        (matrix.data[:end], matrix.indices[:end], matrix.indptr[: count + 1]), (matrix.shape[0], count)
    )


def compact(matrix: Compressed) -> Compressed:
    """With indices of 32 bits. SciPy keeps 64 wherever one operand had them."""
    indices, offsets = (each.astype(np.int32, copy=False) for each in (matrix.indices, matrix.indptr))
    return type(matrix)((matrix.data, indices, offsets), matrix.shape)


def _with(matrix: Compressed, data: Floats) -> Compressed:
    return type(matrix)((data, matrix.indices.copy(), matrix.indptr.copy()), matrix.shape)
