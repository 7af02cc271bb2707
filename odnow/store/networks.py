"""Networks and the revisions of their scenarios.

The uploaded zip is the source of truth. Beside it lies its layout, the scenario without prior and
history, which is all that the API needs and which outlives the zip for as long as windows use it.
"""

import asyncio
import hashlib
import secrets
from dataclasses import dataclass, replace

from odnow.model.methods import LIVE_METHODS
from odnow.model.readings import Readings
from odnow.model.scenario import Scenario
from odnow.store import codec, keys
from odnow.store.connection import Client, Conflict, NotFound, Store

COUNTERS = ("accepted", "duplicates", "late", "rejected", "foreign")


@dataclass(frozen=True)
class Head:
    name: str
    id: str  # new each time the name is created
    revision: str  # a digest of the zip
    layout: Scenario


def missing(name: str) -> NotFound:
    return NotFound(f"there is no network {name!r}. Create it with `odnow push`.")


async def names(store: Store) -> list[str]:
    return sorted(name.decode() for name in await store.redis.smembers(keys.NETWORKS))


async def head(store: Store, name: str, redis: Client = None) -> Head:
    """`redis` is the pipeline of a transaction, if this is part of one."""
    redis = store.redis if redis is None else redis
    version, identity, revision = await redis.hmget(keys.network(name).head, "format", "id", "revision")
    if revision is None:
        raise missing(name)
    codec.check_format(int(version))
    return Head(
        name, identity.decode(), revision.decode(), await layout(store, name, revision.decode(), redis)
    )


async def layout(store: Store, name: str, revision: str, redis: Client = None) -> Scenario:
    if (found := store.layouts.get(revision)) is None:
        data = await (store.redis if redis is None else redis).hget(keys.network(name).layouts, revision)
        if data is None:
            raise missing(name)
        found = store.layouts[revision] = await asyncio.to_thread(codec.decode, Scenario, data)
    return found


async def archive(store: Store, name: str, revision: str) -> bytes:
    if (data := await store.redis.hget(keys.network(name).zips, revision)) is None:
        raise missing(name)
    return data


async def put(store: Store, name: str, zipped: bytes, scenario: Scenario) -> tuple[str, bool]:
    """Create or update, for the stages that fall due from now on. Gives the revision, and True if created."""
    own = keys.network(name)
    revision = hashlib.sha256(zipped).hexdigest()[:16]
    slim = await asyncio.to_thread(codec.encode, replace(scenario, prior=None, history=Readings.of()))

    async def change(pipe: Client) -> bool:
        created = not await pipe.exists(own.head)
        if not created and await pipe.exists(own.last_used):
            _check_update((await head(store, name, pipe)).layout, scenario)
        pipe.multi()
        if created:
            pipe.hset(own.head, mapping={"format": codec.FORMAT, "id": secrets.token_hex(8)})
        for method in scenario.settings.methods:
            pipe.hsetnx(keys.track(name, method).head, "version", secrets.token_hex(8))
        pipe.hset(own.zips, revision, zipped)
        pipe.hset(own.layouts, revision, slim)
        pipe.hset(own.head, "revision", revision)
        pipe.sadd(keys.NETWORKS, name)
        pipe.publish(keys.CHANGES, name)
        return created

    return revision, await store.transact(own.head, change)


def _check_update(old: Scenario, new: Scenario) -> None:
    for setting, before, after in (
        ("departure_seconds", old.settings.departure_seconds, new.settings.departure_seconds),
        ("timezone", old.clock.timezone, new.clock.timezone),
    ):
        if before != after:
            raise Conflict(
                f"{setting} cannot change from {before} to {after}, since windows and what was learned "
                "depend on it. Push the scenario under another name, or delete this network first."
            )


async def clear(store: Store, name: str) -> bool:
    """Remove all of a network. Uses no transaction, because a full store refuses those but still deletes."""
    removed = await store.redis.unlink(*keys.every(name))
    await store.redis.zrem(keys.PENDING, *(keys.job(name, work) for work in (*LIVE_METHODS, keys.STUDIES)))
    await store.redis.zrem(keys.TIMERS, name)
    removed += await store.redis.srem(keys.NETWORKS, name)
    if await store.redis.exists(keys.network(name).head):  # created again meanwhile
        await store.redis.sadd(keys.NETWORKS, name)
    await store.redis.publish(keys.CHANGES, name)
    return removed > 0


async def renew_id(store: Store, name: str) -> None:
    """Make caches and subscribers forget what they knew under this name."""
    await store.redis.hset(keys.network(name).head, "id", secrets.token_hex(8))
