"""Where traffic is measured."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from odnow.model.arrays import Flags, Floats, Ints


@dataclass(frozen=True, eq=False)
class Detectors:
    """Counting stations, each across all lanes of one link unless `movements` says otherwise."""

    ids: tuple[str, ...]
    link: Ints
    position: Floats  # 0 at the start of the link, 1 at its end
    variance: Floats  # of one observation interval's count, in vehicles squared; NaN to have it learned
    loops: dict[str, int] = field(default_factory=dict)  # id of a per-lane loop -> its station
    # [rows, (detector, link, next link or -1 for any)], for each detector that counts only some turns, or
    # several links. It counts the sum of its rows. `link` is that of the first, and `position` holds for all.
    movements: Ints = field(default_factory=lambda: np.empty((0, 3), np.int64))

    @cached_property
    def whole(self) -> Flags:
        """[detectors] those that count all of one link, and nothing else."""
        return ~np.isin(np.arange(len(self.link)), self.movements[:, 0])


@dataclass(frozen=True, eq=False)
class Sections:
    """Chains of links over which probes or Bluetooth report travel times."""

    ids: tuple[str, ...] = ()
    links: tuple[Ints, ...] = ()
