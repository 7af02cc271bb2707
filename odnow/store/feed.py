"""How far each source of a live feed has come, and how far its clock is believed.

Pure: the caller gives the wall-clock time. A source whose time jumps ahead is believed only once most
detectors have come as far, or once nothing else has been heard for a while. So a few wrong clocks can
neither move a network's time nor start it.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from odnow.model.arrays import Ints, no_ints
from odnow.model.clock import DAY_S
from odnow.model.scenario import Scenario, Settings
from odnow.store import codec
from odnow.store.log import Rows
from odnow.store.sources import sources_of

NEVER = np.iinfo(np.int64).min // 2
# The longest silence after the few detectors that begin a feed. More is taken for a reset clock.
HEAD_START_S = 7 * DAY_S


@dataclass(frozen=True)
class Gap:
    """An outage whose backlog may yet come."""

    resumed: int  # the first end after it
    since: float
    backlog_at: float | None = None  # when the last reading of it came


@dataclass(frozen=True, eq=False)
class Feed:
    """What is known of a feed's progress. Whole numbers are event time, fractions the wall clock."""

    source: Ints = field(default_factory=no_ints)  # codes, sorted
    reported_to: Ints = field(default_factory=no_ints)  # [sources] end of the newest reading
    period_s: Ints = field(default_factory=no_ints)  # [sources] its length
    believed_to: Ints = field(default_factory=no_ints)  # [sources] the newest end that is no lone jump
    first_end: Ints = field(default_factory=no_ints)  # [sources]
    longest_s: int = 0  # of any reading
    ahead: Ints = field(default_factory=no_ints)  # the distinct ends after the last stage
    last_stage: int | None = None
    last_fed_stage: int | None = None  # the last that had new readings
    heard_at: float | None = None
    grace_since: float | None = None
    grace_to: int = NEVER  # stages up to here are due when the grace period is over
    alone: int = -1  # the detector that all recent batches came from, if there is just one
    alone_since: float = 0.0
    doubted_since: float | None = None  # all recent batches have held only jumps
    gap: Gap | None = None
    timer: float | None = None  # when to look again if nothing more arrives

    @property
    def last_reading(self) -> int | None:
        """The newest end that is believed, if any is."""
        ends = (int(each.max(initial=NEVER)) for each in (self.believed_to, self.reported_to))
        return next((end for end in ends if end > NEVER), None)

    @property
    def usual_period_s(self) -> int:
        return int(np.quantile(self.period_s, 0.5, method="lower")) if len(self.period_s) else 0


@dataclass(frozen=True)
class Reach:
    """How far in event time the live part of a feed has come."""

    owed: int  # the earliest end of a reading that is still expected
    most: int  # more than half the detectors have reported up to here
    some: int  # enough are believed to have that one wrong clock cannot explain it


def feed_in(data: bytes | None) -> Feed:
    return codec.decode(Feed, data) if data else Feed()


def silence_s(settings: Settings) -> int:
    """A source that has been silent for this long is not waited for."""
    return max(900, 3 * settings.roll_seconds)


def hear(feed: Feed, layout: Scenario, rows: Rows, now: float) -> Feed:
    """Take note of new readings."""
    sources, silence = sources_of(layout), silence_s(layout.settings)
    rows = rows[sources.find(rows["source"])[0]]
    if not len(rows):
        return feed
    rows = rows[np.lexsort((rows["end"], rows["source"]))]
    if now - (feed.heard_at or now) > silence:
        feed = replace(feed, alone=-1, doubted_since=None)
    senders = np.setdiff1d(sources.detector[sources.find(rows["source"])[1]], [-1])
    if len(senders) and (alone := int(senders[0]) if len(senders) == 1 else -1) != feed.alone:
        feed = replace(feed, alone=alone, alone_since=now)
    ahead = np.union1d(feed.ahead, rows["end"])
    if feed.last_stage is not None:
        ahead = ahead[ahead > feed.last_stage]
        if feed.gap and ((rows["end"] > feed.last_stage) & (rows["end"] < feed.gap.resumed)).any():
            feed = replace(feed, gap=replace(feed.gap, backlog_at=now))
    longest_s = max(feed.longest_s, int((rows["end"] - rows["start"]).max()))
    feed = replace(_reported(feed, layout, rows), ahead=ahead, longest_s=longest_s, heard_at=now)
    return _believed(feed, layout, rows, now)


def _reported(feed: Feed, layout: Scenario, rows: Rows) -> Feed:
    """`rows` are in order of source and end."""
    source = np.union1d(feed.source[sources_of(layout).find(feed.source)[0]], rows["source"])
    kept = np.isin(feed.source, source)

    def spread(values: Ints, otherwise: int) -> Ints:
        found = np.full(len(source), otherwise)
        found[np.searchsorted(source, feed.source[kept])] = values[kept]
        return found

    reported, believed = spread(feed.reported_to, NEVER), spread(feed.believed_to, NEVER)
    period, first = spread(feed.period_s, 0), spread(feed.first_end, -NEVER)
    np.minimum.at(first, np.searchsorted(source, rows["source"]), rows["end"])
    newest = rows[np.append(np.diff(rows["source"]) != 0, True)]
    place = np.searchsorted(source, newest["source"])
    # A clock that has been put right takes its jump back, or those of a year would add up to a majority.
    put_right = (reported > believed)[place] & (reported[place] - newest["end"] > _step_s(feed, layout))
    new = put_right | (newest["end"] >= reported[place])
    reported[place[new]], period[place[new]] = newest["end"][new], (newest["end"] - newest["start"])[new]
    return replace(
        feed, source=source, reported_to=reported, period_s=period, believed_to=believed, first_end=first
    )


def _step_s(feed: Feed, layout: Scenario) -> int:
    """The most by which a source's time may move on without that being a jump."""
    return max(silence_s(layout.settings), feed.usual_period_s)


def _believed(feed: Feed, layout: Scenario, rows: Rows, now: float) -> Feed:
    place, end, step = np.searchsorted(feed.source, rows["source"]), rows["end"], _step_s(feed, layout)
    opening = np.diff(place, prepend=-1) != 0
    clock = first_believed(feed, layout) if feed.last_stage is None else feed.last_stage
    before = np.maximum(np.where(opening, clock, np.roll(end, 1)), np.maximum(feed.believed_to[place], clock))
    jumps = np.cumsum(jump := end - before > step)
    steady = jumps == np.maximum.accumulate(np.where(opening, jumps - jump, 0))
    if feed.last_stage is None:  # one reading of long ago shows no running clock
        steady &= (end > feed.first_end[place]) | (np.abs(now - end) < DAY_S)
    believed = feed.believed_to.copy()
    np.maximum.at(believed, place[steady], end[steady])
    believed = np.where(feed.reported_to <= reach(feed, layout).most + step, feed.reported_to, believed)
    doubted_since = None if (end <= believed[place]).any() else feed.doubted_since or now
    if doubted_since and now - doubted_since > silence_s(layout.settings):
        believed[place] = feed.reported_to[place]
    return replace(feed, believed_to=believed, doubted_since=doubted_since)


def first_believed(feed: Feed, layout: Scenario) -> int:
    """The end at which a feed begins. A few readings long before all others do not begin it."""
    sources = sources_of(layout)
    known, place = sources.find(feed.source)
    detector, first_end = sources.detector[place], feed.first_end[known]
    reporting, low = len(np.setdiff1d(detector, [-1])), 0
    for last in np.flatnonzero(np.diff(feed.ahead) > layout.settings.gap_seconds).tolist():
        begun = len(np.setdiff1d(detector[first_end <= feed.ahead[last]], [-1]))
        if 2 * begun > reporting or (begun > 1 and feed.ahead[last + 1] - feed.ahead[last] <= HEAD_START_S):
            break
        low = last + 1
    return int(feed.ahead[low])


def reach(feed: Feed, layout: Scenario) -> Reach:
    sources = sources_of(layout)
    known, place = sources.find(feed.source)
    next_end = (feed.reported_to + feed.period_s)[known]
    live = np.ones(len(place), bool)
    if feed.last_fed_stage is not None:
        live = next_end > feed.last_fed_stage - silence_s(layout.settings)

    def ranked(ends: Ints) -> Ints:
        by_detector = np.full(len(layout.detectors.ids) + 1, NEVER)  # the extra place takes the sections
        np.maximum.at(by_detector, sources.detector[place[live]], ends[known][live])
        return np.sort(by_detector[:-1])[::-1]

    reported = ranked(feed.reported_to)
    if feed.last_fed_stage is not None:  # before the first stage, every detector is expected
        reported = reported[reported > NEVER]
    if not len(reported):
        return Reach(NEVER, NEVER, NEVER)
    survivor = feed.alone >= 0 and (feed.heard_at or 0) - feed.alone_since > silence_s(layout.settings)
    return Reach(
        owed=int(next_end[live].min()) if reported[-1] > NEVER else NEVER,
        most=int(reported[len(reported) // 2]),
        some=int(ranked(feed.believed_to)[0 if survivor or len(reported) <= 2 else 1]),
    )
