"""Names for the array types, and operations on ragged arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.signedinteger[Any]]
Flags = NDArray[np.bool_]


def no_ints() -> Ints:
    return np.empty(0, np.int64)


def no_floats() -> Floats:
    return np.empty(0)


def offsets_of(sizes: Ints) -> Ints:
    """Where each run starts when runs of these sizes are laid end to end, then their total."""
    return np.concatenate(([0], np.cumsum(sizes, dtype=np.int64)))


def runs(starts: Ints, sizes: Ints) -> Ints:
    """`range(start, start + size)` for each start and size, end to end."""
    offsets = offsets_of(sizes)
    return np.repeat(starts - offsets[:-1], sizes) + np.arange(offsets[-1])


def ratio(top: Any, bottom: Any, otherwise: Any = 0.0) -> Floats:
    """`top / bottom` where `bottom` is positive."""
    positive = np.greater(bottom, 0)
    if positive.all() and np.ndim(otherwise) == 0:
        return np.asarray(top / bottom)
    return np.where(positive, top / np.where(positive, bottom, 1), otherwise)


def overlap(edges: Floats | Ints, other_edges: Floats | Ints) -> Floats:
    """The length that each interval of one grid shares with each of another, as [first, other]."""
    low = np.maximum.outer(edges[:-1], other_edges[:-1])
    high = np.minimum.outer(edges[1:], other_edges[1:])
    return np.maximum(high - low, 0.0)


def within(edges: Floats | Ints, start: float, end: float) -> Floats:
    """The length that each interval of a grid has in one span."""
    return overlap(edges, np.array([start, end]))[:, 0]


def between(knots: Floats | Ints, at: Floats | Ints) -> Floats:
    """[at, knots] the weights of linear interpolation, level beyond the ends."""
    place = np.interp(at, knots, np.arange(len(knots)))
    return np.maximum(1 - np.abs(np.subtract.outer(place, np.arange(len(knots)))), 0)
