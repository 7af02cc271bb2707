"""Work on a stage runs in a thread, so that leases are renewed. If it hangs, only an exit can stop it."""

import asyncio
import logging
import os
from collections.abc import Callable
from typing import TypeVar

from odnow.store import tracks
from odnow.store.connection import Store
from odnow.store.tracks import Turn

HUNG_S = 1800

T = TypeVar("T")

logger = logging.getLogger(__name__)


async def watched(
    store: Store,
    turn: Turn,
    work: Callable[[], T],
    budget_s: float = 0.0,
    sign_of_life: Callable[[], object] = lambda: None,
) -> T:
    """It hangs if it is far beyond its budget and `sign_of_life` has not changed."""
    running = asyncio.ensure_future(asyncio.to_thread(work))
    while not running.done():
        before = sign_of_life()
        await asyncio.wait([running], timeout=HUNG_S + budget_s)
        if not running.done() and sign_of_life() == before:
            try:
                logger.error("stage hangs; exiting", extra={"network": turn.name, "method": turn.method})
                await tracks.count_as_failed(store, turn)
            finally:
                os._exit(1)
    return running.result()
