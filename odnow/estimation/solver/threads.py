"""A second thread, for work large enough to pay for it.

How work is cut up depends on its size alone, never on the cores, so results are the same to the last bit.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

MANY_ROWS = 600  # counts in a stage, from which its parts take much longer than starting a thread

Item = TypeVar("Item")


def _pays(rows: int) -> bool:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return rows >= MANY_ROWS and cores > 1


@contextmanager
def meanwhile(ahead: Callable[[], object], rows: int) -> Iterator[None]:
    """Fill caches that will be needed after the block, if a second core can do so while it runs."""
    if not _pays(rows):
        yield
        return
    # A thread of its own each time: a pool that was kept would be dead in a forked process.
    with ThreadPoolExecutor(1) as pool:
        done = pool.submit(ahead)
        yield
        done.result()


def each(work: Callable[[Item], None], items: Sequence[Item], rows: int) -> None:
    """`work` must write to another place for every item, and be mostly without the GIL."""
    if _pays(rows):
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(work, items))
    else:
        for item in items:
            work(item)
