"""The historical demand, as sampled trips would have it. For pair p in interval t:

    x(t) = historical(t) F (1 + v (n' - E') / (1 + v E'))  +  n(t) - share sampled * x(t) * share ended(t)

F is the lasting factor of `pattern`. The next factor is the same for the last hour or so, in which the pair
has n' sampled trips against E' expected, and v is its variance from hour to hour. Neither changes a zone's
total. The last terms are the sampled trips themselves, which are known to have been made.
"""

from dataclasses import dataclass

import numpy as np

from odnow.estimation.sampling.matching import Matched
from odnow.estimation.sampling.pattern import Tally, keeping_totals, pattern
from odnow.model.arrays import Floats, Ints, ratio
from odnow.model.demand import Pairs, with_empty_cells

HALF_LIFE_S = 14 * 86_400
RECENT_S = 3600


@dataclass(frozen=True, eq=False)
class SampledDemand:
    """What is remembered, of the trips that had ended by `time`."""

    time: int = 0
    lasting: Tally | None = None
    recent: Tally | None = None

    def after(self, trips: Matched, volume: Floats, time: int) -> "SampledDemand":
        """Take in trips that have ended by `time`, while [pairs] of trips set off, their pattern aside."""
        tally = Tally.of(np.bincount(trips.pair, minlength=len(volume)).astype(float), volume)
        return SampledDemand(
            time,
            lasting=tally.plus(self.lasting, 0.5 ** ((time - self.time) / HALF_LIFE_S)),
            recent=tally.plus(self.recent, np.exp((self.time - time) / RECENT_S)),
        )


@dataclass(frozen=True, eq=False)
class Patterned:
    base: Floats  # [intervals, pairs] the historical trips, which go on being learned without the pattern
    factor: Floats  # [pairs] F
    untold: Floats  # [pairs] the share of F's variance that is left
    volume: Floats  # [intervals, pairs] x


def patterned(
    historical: Floats,
    known: SampledDemand,
    trips: Matched,
    *,
    pairs: Pairs,
    edges: Ints,
    time: int,
    trip_time_s: Floats,
    variance: float,
) -> Patterned | None:
    """[intervals, pairs] between `edges`, given the `trips` ended by `time`. None without a sample."""
    trips = trips.take(trips.start >= edges[0])
    if known.lasting is None and not len(trips):
        return None
    base = np.maximum(historical, with_empty_cells(historical) - historical)
    sampled = np.zeros(base.shape)
    np.add.at(sampled, (np.searchsorted(edges, trips.start, side="right") - 1, trips.pair), 1.0)
    ended = np.clip((time - trip_time_s - edges[:-1, None]) / np.diff(edges)[:, None], 0, 1)
    ended = np.where(edges[:-1, None] < time, np.maximum(ended, 0.02), 0.0)
    now = Tally.of(sampled.sum(axis=0), (base * ended).sum(axis=0))

    found = pattern(now.plus(known.lasting), pairs, trip_time_s)
    recent = now.plus(known.recent, np.exp((known.time - edges[0]) / RECENT_S))
    expected = Tally.of(recent.sampled, recent.expected * found.factor * found.thickness).expected
    change = (1 + variance * recent.sampled) / (1 + variance * expected)
    lately = keeping_totals(change, base.sum(axis=0) * found.factor, pairs) - 1
    to_come = np.maximum(edges[1:] - time, 0)[:, None]
    volume = base * found.factor * (1 + lately * np.exp(-to_come / RECENT_S))

    share = found.thickness * ended
    share *= ratio(sampled.sum(), (share * volume).sum())
    return Patterned(base, found.factor, found.untold, volume * np.maximum(1 - share, 0) + sampled)
