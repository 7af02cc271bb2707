"""Reading the events that a track's stages have raised."""

import asyncio

from odnow.store import codec, keys
from odnow.store.connection import Store
from odnow.store.tracks import Raised


async def issued(store: Store, name: str, method: str, low: int, high: int) -> range:
    """The seqs of those raised from `low` to `high`, both included."""
    found = await store.redis.zrangebyscore(keys.track(name, method).issued, low, high)
    seqs = [int(seq) for seq in found]  # those of one stage come in the order of their digits
    return range(min(seqs), max(seqs) + 1) if seqs else range(0)


async def read(store: Store, name: str, method: str, seqs: range) -> list[Raised]:
    """Those that are still kept."""
    if not seqs:
        return []
    found = await store.redis.hmget(keys.track(name, method).events, list(seqs))
    return await asyncio.to_thread(lambda: [codec.decode(Raised, data) for data in found if data])
