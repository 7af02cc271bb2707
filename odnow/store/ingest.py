"""Taking in readings and incidents, and queueing the stages that they make due."""

import asyncio
from dataclasses import dataclass

import numpy as np

from odnow.model.arrays import Ints, no_ints
from odnow.model.clock import DAY_S
from odnow.model.network import Incident
from odnow.model.readings import Readings
from odnow.store import codec, keys, log, networks, tracks, trip_log
from odnow.store.connection import Client, Conflict, NotFound, Store
from odnow.store.feed import Feed, hear, release
from odnow.store.networks import Head
from odnow.store.tracks import Stage

MOST_INCIDENTS = 1000
ROWS_WORTH_A_THREAD = 5000

Incidents = tuple[Incident, ...]


@dataclass(frozen=True)
class Receipt:
    """Each reading and each sampled trip is counted once."""

    accepted: int  # new, or a correction
    duplicates: int
    late: int  # stored, but its window is final
    jobs: tuple[str, ...]  # that now have stages to run


@dataclass(frozen=True)
class _Intake:
    head: Head
    position: int
    feed: Feed
    incidents: bytes | None


async def _intake(store: Store, name: str, pipe: Client) -> _Intake:
    head = await networks.head(store, name, pipe)
    position, feed, incidents = await pipe.hmget(keys.network(name).head, "position", "feed", "incidents")
    return _Intake(head, int(position or 0), feed_in(feed), incidents)


def feed_in(data: bytes | None) -> Feed:
    return codec.decode(Feed, data) if data else Feed()


def _incidents_in(data: bytes | None) -> Incidents:
    return codec.decode(Incidents, data) if data else ()


async def append(
    store: Store,
    name: str,
    readings: Readings,
    now: float,
    *,
    complete: bool = False,
    rejected: int = 0,
    foreign: int = 0,
) -> Receipt:
    """Store the readings and queue the stages that fall due, in one step that is on disk on return.

    Sampled trips are stored with them, but say nothing of how far the feed has come.
    """
    own, posted, trips = keys.network(name), log.rows_of(readings), readings.trips

    async def change(pipe: Client) -> Receipt:
        intake = await _intake(store, name, pipe)
        layout, position = intake.head.layout, intake.position + 1
        stored = await log.around(pipe, own.readings, posted["start"])
        stored_trips = await log.around(pipe, own.trips, trips.end)
        progress = await tracks.progress(pipe, name, layout.settings.default_method)

        def digest() -> tuple[log.Rows, dict[bytes, int], Feed, list[int]]:
            new = posted[log.changes(log.rows_in(stored), posted)] if len(posted) else posted
            feed = hear(intake.feed, layout, new, now) if len(new) else intake.feed
            chunks = dict(log.chunks_of(new, position)) if len(new) else {}
            if len(trips) and not len(posted):
                return new, chunks, feed, []
            return new, chunks, *release(feed, layout, now, complete=complete)

        def digest_trips() -> tuple[Ints, dict[bytes, int]]:
            new = trips.beyond(trip_log.fingerprints_in(stored_trips))
            return new.end, dict(trip_log.chunks_of(new, position))

        large = len(posted) > ROWS_WORTH_A_THREAD
        new, chunks, feed, times = await asyncio.to_thread(digest) if large else digest()
        trip_ends, trip_chunks = await asyncio.to_thread(digest_trips) if len(trips) else (no_ints(), {})
        ends = np.concatenate((new["end"], trip_ends))
        late = int((ends <= progress.final_until).sum()) if progress else 0
        counts = (len(ends) - late, len(posted) + len(trips) - len(ends), late)
        pipe.multi()
        if chunks:
            pipe.zadd(own.readings, chunks)
        if trip_chunks:
            pipe.zadd(own.trips, trip_chunks)
        for counter, count in zip(networks.COUNTERS, (*counts, rejected, foreign), strict=True):
            if count:
                pipe.hincrby(own.head, counter, count)
        return Receipt(*counts, _advance(pipe, intake, position, feed, times))

    async with store.writing(name):
        return await store.transact(own.head, change)


def _advance(pipe: Client, intake: _Intake, position: int, feed: Feed, times: list[int]) -> tuple[str, ...]:
    head, own = intake.head, keys.network(intake.head.name)
    pipe.hset(own.head, mapping={"format": codec.FORMAT, "position": position, "feed": codec.encode(feed)})
    if feed.timer is None:
        pipe.zrem(keys.TIMERS, head.name)
    else:
        pipe.zadd(keys.TIMERS, {head.name: feed.timer})
    if not times:
        return ()
    known = _incidents_in(intake.incidents)
    stages = [
        codec.encode(Stage(time, position, head.revision, feed.longest_s, _near(known, time)))
        for time in times
    ]
    pipe.hset(own.last_used, head.revision, times[-1])
    for method in head.layout.settings.methods:
        pipe.rpush(keys.track(head.name, method).due, *stages)
        pipe.zincrby(keys.PENDING, len(stages), keys.job(head.name, method))
    return tuple(keys.job(head.name, method) for method in head.layout.settings.methods)


def _near(incidents: Incidents, time: int) -> Incidents:
    return tuple(one for one in incidents if one.start < time + DAY_S and one.end > time - DAY_S)


async def has_timers(store: Store) -> bool:
    return bool(await store.redis.exists(keys.TIMERS))


async def run_timers(store: Store, now: float) -> list[str]:
    """Queue the stages that have waited long enough for slow detectors. Gives their jobs."""
    jobs: list[str] = []
    for member in await store.redis.zrangebyscore(keys.TIMERS, "-inf", now):
        try:
            jobs += await _run_timer(store, member.decode(), now)
        except NotFound:
            await store.redis.zrem(keys.TIMERS, member)
        except codec.FormatError:  # in the midst of an upgrade; a newer API process will see to it
            continue
    return jobs


async def _run_timer(store: Store, name: str, now: float) -> tuple[str, ...]:
    async def change(pipe: Client) -> tuple[str, ...]:
        intake = await _intake(store, name, pipe)
        feed, times = release(intake.feed, intake.head.layout, now, timed=True)
        pipe.multi()
        return _advance(pipe, intake, intake.position, feed, times)

    async with store.writing(name):
        return await store.transact(keys.network(name).head, change)


async def report(store: Store, name: str, incident: Incident) -> None:
    """Add an incident, or replace the one with the same link and start.

    Each stage carries the incidents as they stood when it fell due, so this changes no earlier one.
    """
    key = keys.network(name).head

    async def change(pipe: Client) -> None:
        intake = await _intake(store, name, pipe)
        last_stage = intake.feed.last_stage
        kept = [
            other
            for other in _incidents_in(intake.incidents)
            if (other.link_id, other.start) != (incident.link_id, incident.start)
            and (last_stage is None or other.end > last_stage - DAY_S)
        ]
        if len(kept) >= MOST_INCIDENTS:
            raise Conflict(
                f"a network holds at most {MOST_INCIDENTS} incidents. Put roadworks in link_tod.csv."
            )
        pipe.multi()
        pipe.hset(key, mapping={"format": codec.FORMAT, "incidents": codec.encode((*kept, incident))})

    async with store.writing(name):
        await store.transact(key, change)


async def incidents(store: Store, name: str) -> Incidents:
    return _incidents_in(await store.redis.hget(keys.network(name).head, "incidents"))


async def feed_status(store: Store, name: str) -> tuple[Feed, dict[str, int]]:
    """The feed's progress, and how many readings met each fate."""
    feed, *counts = await store.redis.hmget(keys.network(name).head, "feed", *networks.COUNTERS)
    return feed_in(feed), {key: int(count or 0) for key, count in zip(networks.COUNTERS, counts, strict=True)}
