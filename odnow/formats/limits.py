"""Limits on the size of the input that a caller accepts, and on the machine's memory."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from odnow.model.errors import InputError

CELLS_PER_ROW, BYTES_PER_CELL, FEWEST_CELLS = 16, 32, 100_000
CONTAINER_LIMITS = Path("/sys/fs/cgroup/memory.max"), Path("/sys/fs/cgroup/memory/memory.limit_in_bytes")


class TooLarge(InputError):
    """The input is over one of the caller's `Limits`."""


@dataclass(frozen=True)
class Limits:
    """A limit of None means that there is no limit."""

    unzipped_bytes: int | None = None  # of a whole scenario or body, gzipped files included
    entries: int | None = None  # of a zip
    links: int | None = None  # also bounds nodes, turns, detectors and sections
    pairs: int | None = None  # also bounds zones
    rows: int | None = None  # of a body of readings
    depth: int = 32  # of JSON and XML

    @property
    def cells(self) -> int | None:
        """The most values in one table or body. Each takes some 60 bytes of memory, however short it is."""
        if self.rows is not None:
            return max(CELLS_PER_ROW * self.rows, FEWEST_CELLS)
        return self.unzipped_bytes and max(self.unzipped_bytes // BYTES_PER_CELL, FEWEST_CELLS)


NO_LIMITS = Limits()


def check_limit(amount: float, limit: int | None, what: str) -> None:
    if limit is not None and amount > limit:
        raise TooLarge(f"more than the limit of {limit:,} {what}; send less at once, or raise the limit")


def machine_megabytes() -> float:
    """Of this machine, or of its container if that has less."""
    found = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        found.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for limit in CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            found.append(int(limit.read_text()))
    return min(found) / 1e6
