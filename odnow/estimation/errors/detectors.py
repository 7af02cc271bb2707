"""A working detector is not exact. y is its count. `unstated` is 0 where the user gave its variance."""

import numpy as np

from odnow.estimation.errors.source import Shape, source
from odnow.model.arrays import Flags, Floats


# A lasting bias shows only where detectors check each other. Those that waver more are taken to have more.
@source(lasting=0.007, day=0.005, hour=0.01, follows="hour")
def bias(expected: Floats, unstated: Flags) -> Shape:
    """It counts a share too many or too few: dy = y z_d(t)."""
    return Shape(expected * unstated)


@source(independent=0.3)
def miscount(expected: Floats, unstated: Flags) -> Shape:
    """It misses single vehicles, or counts them twice: dy = sqrt(y + 1) z."""
    return Shape(np.sqrt(expected + 1) * unstated)


@source(within_reading=1.0, firmness={"within_reading": 1e9})
def spreading(spread: Floats) -> Shape:
    """A count longer than a block was spread evenly: dy = sqrt(y) z, with z adding up to 0 over it."""
    return Shape(np.sqrt(spread))
