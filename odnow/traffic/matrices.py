"""Entrywise work on sparse matrices. SciPy's own sorts or converts a matrix first, which takes longer."""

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


def _with(matrix: Compressed, data: Floats) -> Compressed:
    return type(matrix)((data, matrix.indices.copy(), matrix.indptr.copy()), matrix.shape)
