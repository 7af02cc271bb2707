"""Variability studies: questions that wait for a worker, and their answers."""

from dataclasses import dataclass
from typing import Literal

from odnow.store import codec, keys, networks
from odnow.store.connection import Client, Conflict, Store

MOST_STUDIES = 50

Days = Literal["weekday", "saturday", "sunday", "all"]
Calibration = Literal["ml", "ls"]


@dataclass(frozen=True)
class Study:
    start_s: int  # of the local day
    end_s: int
    days: Days
    method: Calibration
    asked_at: float
    status: Literal["pending", "done", "failed"] = "pending"
    answer: bytes = b"{}"  # JSON
    attempts: int = 0
    begun_by: tuple[str, ...] = ()  # a process that begins it again has not died on it

    @property
    def id(self) -> str:
        start, end = (f"{time // 3600:02}{time // 60 % 60:02}" for time in (self.start_s, self.end_s))
        return f"{start}-{end}-{self.days}-{self.method}"


async def every(redis: Client, name: str) -> list[Study]:
    """Oldest first."""
    found = (codec.decode(Study, data) for data in await redis.hvals(keys.network(name).studies))
    return sorted(found, key=lambda study: study.asked_at)


async def ask(store: Store, name: str, study: Study) -> str:
    """Queue a study, in place of any that asked the same. Gives the job to call."""
    key = keys.network(name).studies

    async def change(pipe: Client) -> None:
        await pipe.watch(keys.network(name).zips)  # goes when the network does
        await networks.head(store, name, pipe)
        others = [other for other in await every(pipe, name) if other.id != study.id]
        if len(others) >= MOST_STUDIES and others[0].status == "pending":
            raise Conflict(f"{MOST_STUDIES} studies are waiting for a worker. Ask again when they are done.")
        pipe.multi()
        if len(others) >= MOST_STUDIES:
            pipe.hdel(key, others.pop(0).id)
        _write(pipe, name, study, others)

    await networks.claim_format(store, name)
    await store.transact(key, change)
    return keys.job(name, keys.STUDIES)


async def update(store: Store, name: str, study: Study) -> None:
    """Store a worker's progress, unless the study was answered, asked again or deleted meanwhile."""

    async def change(pipe: Client) -> None:
        found = await every(pipe, name)
        others = [other for other in found if other.id != study.id]
        if any((one.id, one.asked_at, one.status) == (study.id, study.asked_at, "pending") for one in found):
            pipe.multi()
            _write(pipe, name, study, others)

    await store.transact(keys.network(name).studies, change)


def _write(pipe: Client, name: str, study: Study, others: list[Study]) -> None:
    pipe.hset(keys.network(name).studies, study.id, codec.encode(study))
    waiting = sum(one.status == "pending" for one in (study, *others))
    pipe.zadd(keys.PENDING, {keys.job(name, keys.STUDIES): waiting})
