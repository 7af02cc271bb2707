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


async def check_formats(store: Store) -> None:
    """Raises if a newer release has written to any network."""
    async with store.redis.pipeline(transaction=False) as pipe:
        for name in await names(store):
            pipe.hget(keys.network(name).head, "format")
        codec.check_format(max((int(version or 0) for version in await pipe.execute()), default=0))


async def claim_format(store: Store, name: str) -> None:
    """Say that the network is about to hold values of this release, so that older ones stand aside."""
    key = keys.network(name).head

    async def change(pipe: Client) -> None:
        if (version := await pipe.hget(key, "format")) is None:
            raise missing(name)
        codec.check_format(int(version))
        if int(version) < codec.FORMAT:
            pipe.multi()
            pipe.hset(key, "format", codec.FORMAT)

    if await store.redis.hget(key, "format") != b"%d" % codec.FORMAT:
        await store.transact(key, change)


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
        if not created and (refusal := _refusal((await head(store, name, pipe)).layout, scenario)):
            await pipe.watch(own.last_used)
            if await pipe.exists(own.last_used):
                raise refusal
        pipe.multi()
        if created:
            pipe.hset(own.head, "id", secrets.token_hex(8))
        for method in scenario.settings.methods:
            pipe.hsetnx(keys.track(name, method).head, "version", secrets.token_hex(8))
        pipe.hset(own.zips, revision, zipped)
        pipe.hset(own.layouts, revision, slim)
        pipe.hset(own.head, mapping={"format": codec.FORMAT, "revision": revision})
        pipe.sadd(keys.NETWORKS, name)
        pipe.publish(keys.CHANGES, name)
        return created

    # Not the head: every post changes that, so on a slow link a large scenario would never get through.
    return revision, await store.transact(own.zips, change)


def _refusal(old: Scenario, new: Scenario) -> Conflict | None:
    """Why the update cannot be made once a stage has fallen due."""
    for setting, before, after in (
        ("departure_seconds", old.settings.departure_seconds, new.settings.departure_seconds),
        ("timezone", old.clock.timezone, new.clock.timezone),
    ):
        if before != after:
            return Conflict(
                f"{setting} cannot change from {before} to {after}, since windows and what was learned "
                "depend on it. Push the scenario under another name, or delete this network first."
            )
    return None


async def clear(store: Store, name: str) -> bool:
    """Remove all of a network. Uses no transaction, because a full store refuses those but still deletes."""

    def remove(pipe: Client) -> None:
        pipe.unlink(*keys.every(name)).srem(keys.NETWORKS, name).zrem(keys.TIMERS, name)
        pipe.zrem(keys.PENDING, *(keys.job(name, work) for work in (*LIVE_METHODS, keys.STUDIES)))
        pipe.publish(keys.CHANGES, name).exists(keys.network(name).head)

    had_keys, was_listed, *_, created_meanwhile = await store.write(remove)
    if created_meanwhile:
        await store.write(lambda pipe: pipe.sadd(keys.NETWORKS, name))
    return bool(had_keys or was_listed)
