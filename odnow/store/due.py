"""When a stage of a live feed falls due. Pure: the caller gives the wall-clock time.

A stage is due as soon as one of these holds:

1. no live source still owes a reading that ends by the stage's time;
2. most live detectors have reported beyond that time;
3. most have reported up to it, and the sender says that its batch is complete or goes quiet;
4. the grace period has passed since two detectors reported up to it.

The first two never cut into readings that are posted in order of time, however they are batched.
The stages of an outage also wait for its backlog.
"""

from dataclasses import replace

from odnow.estimation.stages.schedule import next_stage
from odnow.model.scenario import Scenario, Settings
from odnow.store.feed import NEVER, Feed, Gap, Reach, first_believed, reach, silence_s

QUIET_S = 10.0
MOST_STAGES_AT_ONCE = 2000
IN_ORDER_S = 600  # a feed that has come this far beyond an outage, without a look back, has no backlog


def release(
    feed: Feed,
    layout: Scenario,
    now: float,
    *,
    complete: bool = False,
    timed: bool = False,
    short: bool = False,
) -> tuple[Feed, list[int]]:
    """The times of the stages that are now due. `short` says that the last readings may still lack parts.

    Timers run out only in a `timed` look, so a batch that was held up is never passed over by the
    very call that brings it.
    """
    settings = layout.settings
    quiet_at = (feed.heard_at or now) + min(QUIET_S, settings.grace_seconds)
    complete = complete or (timed and now >= quiet_at)
    overdue = timed and feed.grace_since is not None and now >= feed.grace_since + settings.grace_seconds
    times: list[int] = []
    while len(feed.ahead):
        if len(times) == MOST_STAGES_AT_ONCE:
            return replace(feed, timer=now), times
        next_end = first_believed(feed, layout) if feed.last_stage is None else int(feed.ahead[0])
        time, come = next_stage(settings, feed.last_stage, next_end), reach(feed, layout)
        if not (
            (come.owed > time and come.some >= time and not short)
            or come.most > time
            or (complete and come.most == time)
            or (overdue and time <= feed.grace_to)
        ):
            if come.some < time:
                break
            if feed.grace_since is None or time > feed.grace_to:
                feed = replace(feed, grace_since=now, grace_to=come.some)
            timer = (feed.grace_since or now) + settings.grace_seconds
            return replace(feed, timer=min(timer, quiet_at) if come.most == time else timer), times
        if gap := feed.gap or _outage(feed, settings, now):
            feed, until = replace(feed, gap=gap), _waited_for_until(gap, settings)
            if not ((timed and now >= until) or _is_settled(feed, gap, time, come, complete=complete)):
                timer = min(until, quiet_at) if gap.backlog_at and not complete else until
                return replace(feed, timer=timer), times
        times.append(time)
        feed = replace(
            feed,
            last_stage=time,
            last_fed_stage=time if next_end <= time else feed.last_fed_stage,
            ahead=feed.ahead[feed.ahead > time],
            gap=gap if gap and time < gap.resumed else None,
        )
    return replace(feed, grace_since=None, grace_to=NEVER, timer=None), times


def _outage(feed: Feed, settings: Settings, now: float) -> Gap | None:
    """A time without any reading that follows the last stage, and is long enough to make a window final."""
    if feed.last_stage is None or feed.last_stage != feed.last_fed_stage:
        return None
    resumed = int(feed.ahead[0])
    silent_s = resumed - feed.usual_period_s - feed.last_stage
    return Gap(resumed, now) if silent_s >= silence_s(settings) else None


def _waited_for_until(gap: Gap, settings: Settings) -> float:
    """A backlog that only trickles in must not hold up the present. What is left of it leads to revisions."""
    most_s = max(silence_s(settings), settings.grace_seconds)
    return min((gap.backlog_at or gap.since) + settings.grace_seconds, gap.since + most_s)


def _is_settled(feed: Feed, gap: Gap, time: int, come: Reach, *, complete: bool) -> bool:
    """Whether a stage of an outage has its backlog, or plainly will get none."""
    if gap.backlog_at is None:
        return come.most - gap.resumed >= IN_ORDER_S
    return complete and int(feed.ahead[0]) - feed.usual_period_s < time
