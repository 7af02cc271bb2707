"""A second thread, for work large enough to pay for it.

How work is cut up depends on its size alone, never on the cores, so results are the same to the last bit.
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

MANY_ROWS = 1000  # counts in a stage, from which its parts take much longer than starting a thread

A = TypeVar("A")
B = TypeVar("B")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def both(first: Callable[[], A], second: Callable[[], B], rows: int) -> tuple[A, B]:
    """Two independent pieces of a stage with so many rows. One of them must mostly be without the GIL."""
    if rows < MANY_ROWS or cores() < 2:
        return first(), second()
    # A thread of its own each time: a pool that was kept would be dead in a forked process.
    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(second)
        return first(), other.result()


def each(work: Callable[[A], None], items: Sequence[A], rows: int) -> None:
    """`work` must write to another place for every item."""
    both(lambda: list(map(work, items[::2])), lambda: list(map(work, items[1::2])), rows)
