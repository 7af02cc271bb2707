"""A second thread, for work large enough to pay for it.

How work is cut up depends on its size alone, never on the cores, so results are the same to the last bit.
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def each(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """`work` must change nothing that another item reads, and be mostly without the GIL."""
    if len(items) < 2 or cores() < 2:
        return [work(item) for item in items]
    # Threads of its own each time: a pool that was kept would be dead in a forked process.
    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(work, items))


def meanwhile(work: Callable[[], Result], ahead: Callable[[], object], pays: bool) -> Result:
    """Do `work`. If it `pays`, a second core meanwhile fills caches that will be needed after it."""
    if not pays or cores() < 2:
        return work()
    with ThreadPoolExecutor(1) as pool:
        filled = pool.submit(ahead)
        result = work()
        filled.result()
    return result
