"""Taking in readings and incidents, and queueing the stages that they make due."""

import asyncio
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from odnow.model.arrays import Ints
from odnow.model.clock import DAY_S
from odnow.model.levers import check_events
from odnow.model.parts import Part
from odnow.model.plans import Measure, without
from odnow.model.readings import Readings
from odnow.store import codec, keys, log, networks, out_of_service, part_log, reruns, terms, tracks, trip_log
from odnow.store.connection import Client, Conflict, NotFound, Store
from odnow.store.due import release
from odnow.store.feed import Feed, feed_in, hear
from odnow.store.networks import Head
from odnow.store.out_of_service import Periods
from odnow.store.terms import Terms
from odnow.store.tracks import Stage
from odnow.store.trip_posts import Origin, new_trips

MOST_INCIDENTS = 1000
ROWS_WORTH_A_THREAD = 5000

Incidents = tuple[Measure, ...]


@dataclass(frozen=True)
class Receipt:
    """Each reading and each sampled trip is counted once."""

    accepted: int  # new, or a correction
    duplicates: int
    late: int  # stored for a revision, as its window is final
    jobs: tuple[str, ...]  # that now have stages to run


@dataclass(frozen=True)
class _Intake:
    head: Head
    position: int
    feed: Feed
    incidents: bytes | None
    out: Periods


async def _intake(store: Store, name: str, pipe: Client) -> _Intake:
    head = await networks.head(store, name, pipe)
    position, feed, incidents = await pipe.hmget(keys.network(name).head, "position", "feed", "incidents")
    return _Intake(
        head, int(position or 0), feed_in(feed), incidents, await out_of_service.periods(pipe, name)
    )


def _incidents_in(data: bytes | None) -> Incidents:
    return codec.decode(Incidents, data) if data else ()


@dataclass(frozen=True, eq=False)
class Post:
    readings: Readings
    parts: Sequence[Part] = ()  # of those readings that are sums, and of others that are not yet whole
    origin: Origin = field(default_factory=Origin)
    complete: bool = False  # no more is coming for its intervals
    not_after: float = math.inf  # a tally that ends later is still under way
    rejected: int = 0
    foreign: int = 0


@dataclass(frozen=True, eq=False)
class _News:
    """What a post adds to the logs."""

    rows: log.Rows
    trip_ends: Ints
    chunks: dict[str, dict[bytes, int]]  # by key
    waiting: int  # readings that have new parts, but are not whole
    duplicates: int
    short: bool


async def _news(pipe: Client, name: str, post: Post, position: int) -> _News:
    own, posted, trips = keys.network(name), log.Batch.of(post.readings), post.readings.trips
    starts = np.append(post.readings.start, [part.start for part in post.parts]).astype(np.int64)
    stored = await log.around(pipe, own.readings, starts)
    stored_parts = await log.around(
        pipe, own.reading_parts, np.append(starts, part_log.periods_needed(post.parts))
    )
    stored_trips = await log.around(pipe, own.trips, trips.end)
    marks = dict([await asyncio.to_thread(post.origin.mark, trips)] if len(trips) else [])
    is_repeat = any([await pipe.zscore(own.trip_posts, mark) is not None for mark in marks])

    def digest() -> _News:
        logged, plain = log.batch_in(stored), part_log.without_sums(posted, post.parts)
        totals = part_log.totals_of_classes(stored_parts, post.parts, logged, plain, post.readings.source_ids)
        sums = part_log.summed(stored_parts, [*totals, *post.parts], position)
        batch = log.Batch.join(part_log.without_sums(plain, totals), sums.whole)
        new = batch.take(log.changes(logged, batch)) if len(batch.rows) else batch
        fresh = new_trips(trips, post.origin, stored_trips, is_repeat=is_repeat) if len(trips) else trips
        chunks = {
            own.readings: dict(log.chunks_of(new, position)) if len(new.rows) else {},
            own.reading_parts: sums.chunks,
            own.trips: dict(trip_log.chunks_of(fresh, position)),
            own.trip_posts: marks,
        }
        duplicates = len(batch.rows) - len(new.rows) + sums.repeated + len(trips) - len(fresh)
        return _News(new.rows, fresh.end, chunks, sums.waiting, duplicates, sums.short)

    small = len(posted.rows) <= ROWS_WORTH_A_THREAD and not post.parts and not stored_parts and not len(trips)
    return digest() if small else await asyncio.to_thread(digest)


async def append(store: Store, name: str, post: Post, now: float) -> Receipt:
    """Store the readings and queue the stages that fall due, in one step that is on disk on return.

    Sampled trips are stored with them, but say nothing of how far the feed has come.
    """
    own = keys.network(name)

    async def change(pipe: Client) -> Receipt:
        intake = await _intake(store, name, pipe)
        layout, position = intake.head.layout, intake.position + 1
        news = await _news(pipe, name, post, position)
        closed = await tracks.closed_until(pipe, name, layout.settings, intake.feed.last_stage)

        def follow() -> tuple[Feed, list[int]]:
            if len(post.readings.trips) and not len(post.readings) and not post.parts:
                return intake.feed, []
            ended = news.rows[news.rows["end"] <= post.not_after]
            feed = hear(intake.feed, layout, out_of_service.still_heard(ended, layout, intake.out), now)
            return release(feed, layout, now, complete=post.complete, short=news.short)

        feed, times = await asyncio.to_thread(follow) if len(news.rows) > ROWS_WORTH_A_THREAD else follow()
        ends = np.concatenate((news.rows["end"], news.trip_ends))
        late = ends[ends <= closed]
        counts = (len(ends) - len(late) + news.waiting, news.duplicates, len(late))
        last_terms = await terms.at(pipe, name) if times else None
        pipe.multi()
        for key, chunks in news.chunks.items():
            if chunks:
                pipe.zadd(key, chunks)
        for counter, count in zip(networks.COUNTERS, (*counts, post.rejected, post.foreign), strict=True):
            if count:
                pipe.hincrby(own.head, counter, count)
        jobs = reruns.ask(pipe, name, layout.settings.methods, position, late) if len(late) else ()
        return Receipt(*counts, jobs + _advance(pipe, intake, position, feed, times, last_terms))

    return await store.change_head(name, change)


def _advance(
    pipe: Client, intake: _Intake, position: int, feed: Feed, times: list[int], last_terms: Terms | None
) -> tuple[str, ...]:
    head, own = intake.head, keys.network(intake.head.name)
    pipe.hset(own.head, mapping={"format": codec.FORMAT, "position": position, "feed": codec.encode(feed)})
    if feed.timer is None:
        pipe.zrem(keys.TIMERS, head.name)
    else:
        pipe.zadd(keys.TIMERS, {head.name: feed.timer})
    if not times:
        return ()
    known, stages = _incidents_in(intake.incidents), []
    for time in times:
        if (own_terms := Terms(head.revision, _near(known, time))) != last_terms:
            terms.note(pipe, head.name, time, last_terms := own_terms)
        out = tuple(each for each in intake.out if each.until is None or each.until > time - DAY_S)
        stage = Stage(time, position, head.revision, feed.longest_s, own_terms.incidents, out)
        stages.append(codec.encode(stage))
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
        last_terms = await terms.at(pipe, name)
        pipe.multi()
        return _advance(pipe, intake, intake.position, feed, times, last_terms)

    return await store.change_head(name, change)


async def report(store: Store, name: str, incident: Measure) -> None:
    """Put a measure in force, or replace the one with the same place and start."""

    def add(known: Incidents, last_stage: int | None) -> Incidents:
        kept = [
            one for one in without(known, [incident]) if last_stage is None or one.end > last_stage - DAY_S
        ]
        check_events((*kept, incident))
        if len(kept) >= MOST_INCIDENTS:
            raise Conflict(
                f"a network holds at most {MOST_INCIDENTS} incidents. Put roadworks in link_tod.csv."
            )
        return (*kept, incident)

    await _edit_incidents(store, name, add)


async def withdraw(store: Store, name: str, incident: Measure) -> None:
    """Remove the posted measure with the same place and start."""
    await _edit_incidents(store, name, lambda known, _: without(known, [incident]))


async def _edit_incidents(
    store: Store, name: str, edit: Callable[[Incidents, int | None], Incidents]
) -> None:
    """Each stage carries the incidents as they stood when it fell due, so this changes no earlier one."""

    async def change(pipe: Client) -> None:
        intake = await _intake(store, name, pipe)
        edited = codec.encode(edit(_incidents_in(intake.incidents), intake.feed.last_stage))
        pipe.multi()
        pipe.hset(keys.network(name).head, mapping={"format": codec.FORMAT, "incidents": edited})

    await store.change_head(name, change)


async def incidents(store: Store, name: str) -> Incidents:
    return _incidents_in(await store.redis.hget(keys.network(name).head, "incidents"))


async def feed_status(store: Store, name: str) -> tuple[Feed, dict[str, int]]:
    """The feed's progress, and how many readings met each fate."""
    feed, *counts = await store.redis.hmget(keys.network(name).head, "feed", *networks.COUNTERS)
    return feed_in(feed), {key: int(count or 0) for key, count in zip(networks.COUNTERS, counts, strict=True)}
