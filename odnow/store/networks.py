"""Networks and the revisions of their scenarios.

A revision is a scenario as it was read when it was pushed. Its layout, the scenario without prior and
history, is all that the API needs, and is kept for as long as windows use it. The rest, and the zip,
are kept only while a stage may need them.
"""

import asyncio
import hashlib
import secrets
from dataclasses import dataclass, replace

from odnow.model.demand import Prior
from odnow.model.readings import Readings
from odnow.model.scenario import Scenario
from odnow.store import codec, keys
from odnow.store.connection import Client, Conflict, NotFound, Store

COUNTERS = ("accepted", "duplicates", "late", "rejected", "foreign")


@dataclass(frozen=True)
class Head:
    name: str
    id: str  # new each time the name is created
    revision: str  # a digest of the zip, and of what was read from it
    layout: Scenario


@dataclass(frozen=True, eq=False)
class Demand:
    """What a layout lacks of its scenario."""

    prior: Prior | None
    history: Readings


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


async def scenario(store: Store, name: str, revision: str) -> Scenario | None:
    """None for a revision that 0.1.0 stored, which has its prior and history only in its zip."""
    if (data := await store.redis.hget(keys.network(name).demands, revision)) is None:
        return None
    demand = await asyncio.to_thread(codec.decode, Demand, data)
    return replace(await layout(store, name, revision), prior=demand.prior, history=demand.history)


async def archive(store: Store, name: str, revision: str) -> bytes:
    if (data := await store.redis.hget(keys.network(name).zips, revision)) is None:
        raise missing(name)
    return data


async def put(store: Store, name: str, zipped: bytes, scenario: Scenario) -> tuple[str, bool]:
    """Create or update, for the stages that fall due from now on. Gives the revision, and True if created."""
    own = keys.network(name)
    revision, slim, demand = await asyncio.to_thread(_encoded, zipped, scenario)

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
        pipe.hset(own.demands, revision, demand)
        pipe.hset(own.head, mapping={"format": codec.FORMAT, "revision": revision})
        pipe.sadd(keys.NETWORKS, name)
        pipe.publish(keys.CHANGES, name)
        return created

    # Not the head: every post changes that, so on a slow link a large scenario would never get through.
    return revision, await store.transact(own.zips, change)


def _encoded(zipped: bytes, scenario: Scenario) -> tuple[str, bytes, bytes]:
    """The revision, layout and demand. A release that reads the same zip otherwise makes another revision."""
    slim = codec.encode(replace(scenario, prior=None, history=Readings.of()))
    demand = codec.encode(Demand(scenario.prior, scenario.history))
    digest = hashlib.sha256()
    for part in (zipped, slim, demand):
        digest.update(part)
    return digest.hexdigest()[:16], slim, demand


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
        pipe.zrem(keys.PENDING, *(keys.job(name, work) for work in keys.WORKS))
        pipe.publish(keys.CHANGES, name).exists(keys.network(name).head)

    had_keys, was_listed, *_, created_meanwhile = await store.write(remove)
    if created_meanwhile:
        await store.write(lambda pipe: pipe.sadd(keys.NETWORKS, name))
    return bool(had_keys or was_listed)
