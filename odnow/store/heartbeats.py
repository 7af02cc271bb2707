"""What the workers say of themselves, so that any API process can tell why work is left waiting."""

import json
from dataclasses import asdict, dataclass, field, fields

from odnow.store import keys
from odnow.store.connection import Store

BEAT_S = 3.0
MISSED_S = 15  # a worker that is silent for this long is taken for dead
BUSY_S = 300


@dataclass(frozen=True)
class Heartbeat:
    """Plain JSON, so that processes of different releases can read each other's."""

    trouble: str = ""  # that keeps it from all work
    failed_jobs: dict[str, str] = field(default_factory=dict)  # that it leaves for a while, and why
    job: str = ""  # in hand
    busy_s: float = 0.0  # with that job
    learning: dict[str, float] = field(default_factory=dict)  # network -> the share of its history learned


async def beat(store: Store, heartbeat: Heartbeat) -> None:
    """By the store's clock, so that those of the machines need not agree."""
    now, _ = await store.redis.time()
    async with store.redis.pipeline(transaction=False) as pipe:
        pipe.set(keys.heartbeat(store.process), json.dumps(asdict(heartbeat)), ex=MISSED_S)
        pipe.zadd(keys.WORKERS, {store.process: now})
        pipe.zremrangebyscore(keys.WORKERS, "-inf", now - MISSED_S)
        await pipe.execute()


async def leave(store: Store) -> None:
    await store.redis.unlink(keys.heartbeat(store.process))


async def alive(store: Store) -> list[Heartbeat]:
    names = await store.redis.zrange(keys.WORKERS, 0, -1)
    found = await store.redis.mget([keys.heartbeat(name.decode()) for name in names]) if names else []
    known = {one.name for one in fields(Heartbeat)}
    return [Heartbeat(**{k: v for k, v in json.loads(data).items() if k in known}) for data in found if data]


def why_stalled(workers: list[Heartbeat], jobs: list[str]) -> str | None:
    """Why no worker will take one of these waiting jobs soon. Names no network."""
    if jobs and not workers:
        return (
            "no worker of this release is running, or none can write to the store. "
            "Start one with `odnow worker`, or see its log."
        )
    for job in jobs:
        reasons = [worker.trouble or worker.failed_jobs.get(job) for worker in workers]
        able = [worker for worker, reason in zip(workers, reasons, strict=True) if not reason]
        if not able:
            return f"no worker can take the waiting stages: {reasons[0]}"
        if all(worker.job != job and worker.busy_s > BUSY_S for worker in able):
            return f"every worker has been on other work for over {BUSY_S // 60} minutes. Add workers."
    return None
