"""Reading what the workers have published."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass

from odnow.store import codec, keys, tracks
from odnow.store.connection import Store
from odnow.store.tracks import Foretold, Latest, Paths, Progress, Published, Superseded


@dataclass(frozen=True)
class Standing:
    """Where a track stands."""

    version: str
    progress: Progress | None
    backlog: int  # stages that are due but not committed
    first_seq: int  # of the oldest window kept

    @property
    def seq(self) -> int:
        return self.progress.seq if self.progress else 0

    @property
    def event_seq(self) -> int:
        return self.progress.event_seq if self.progress else 0

    @property
    def kept(self) -> range:
        """The seqs of the final windows that have not expired."""
        return range(self.first_seq, self.seq + 1)


async def standings(store: Store, name: str, methods: Sequence[str]) -> dict[str, Standing]:
    """Uses no transaction, as a full store refuses those even for reading."""
    async with store.redis.pipeline(transaction=False) as pipe:
        for own in (keys.track(name, method) for method in methods):
            pipe.hmget(own.head, "version", "progress").llen(own.due).zrange(own.starts, 0, 0)
        replies = await pipe.execute()
    return {
        method: Standing(
            (version or b"").decode(),
            codec.decode(Progress, progress) if progress else None,
            backlog,
            int(first[0]) if first else 1,
        )
        for method, (version, progress), backlog, first in zip(
            methods, replies[::3], replies[1::3], replies[2::3], strict=True
        )
    }


async def starting(store: Store, name: str, method: str, low: float, high: float) -> range:
    """The seqs of the windows that start from `low` to `high`, both included."""
    key = keys.track(name, method).starts
    first = await store.redis.zrangebyscore(key, low, high, start=0, num=1)
    last = await store.redis.zrevrangebyscore(key, high, low, start=0, num=1)
    return range(int(first[0]), int(last[0]) + 1) if first and last else range(0)


async def read(store: Store, name: str, method: str, seqs: Sequence[int]) -> list[Published]:
    """Those of the windows that are still kept."""
    if not seqs:
        return []
    found = await store.redis.hmget(keys.track(name, method).windows, list(seqs))
    return await asyncio.to_thread(lambda: [codec.decode(Published, data) for data in found if data])


async def latest(store: Store, name: str, method: str) -> Latest | None:
    data = await store.redis.hget(keys.track(name, method).head, "latest")
    return await asyncio.to_thread(codec.decode, Latest, data) if data else None


async def foretold(store: Store, name: str, method: str, low: int, high: int) -> list[Foretold]:
    """The kept forecasts of the windows that start from `low` to `high`, in order."""
    key = keys.track(name, method).forecasts
    starts = sorted(start for start in map(int, await store.redis.hkeys(key)) if low <= start <= high)
    found = await store.redis.hmget(key, starts) if starts else []
    return await asyncio.to_thread(lambda: [codec.decode(Foretold, data) for data in found if data])


async def paths(store: Store, name: str, method: str, start: int) -> Paths | None:
    """The path flows of the window with this start, final or not."""
    own = keys.track(name, method)
    for _ in range(3):
        async with store.redis.pipeline(transaction=False) as pipe:
            data, digests = await pipe.hget(own.paths, start).hget(own.uses, start).execute()
        if data is None:
            break
        try:
            return codec.decode(Paths, data, await tracks.read_parts(store, own.parts, digests or b"", {}))
        except (Superseded, KeyError):  # a stage was committed between two of these reads
            continue
    return None
