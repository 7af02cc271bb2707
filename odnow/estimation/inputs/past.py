"""What earlier readings still have to say, once they have left the horizon.

A filter would carry a covariance that is dense in the pairs. Here the past is instead a few summary
periods, each with one count per detector, and the errors that persist tie them to the present.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from odnow.estimation.inputs.horizon import Horizon
from odnow.estimation.inputs.memory import Usual
from odnow.estimation.inputs.sight import Sight
from odnow.model.arrays import Floats, ratio

KEPT_S = 4 * 3600
RECENT_S = 1800
FEW_DETECTORS = 150  # with more, the recent and the earlier past are one period
DAY_WORTH_S = 2 * 3600  # how much of each earlier day is taken to bear on this time of day


@dataclass(frozen=True, eq=False)
class Passed:
    """A finalized interval: its loading-period demand, set against what was usual."""

    start: int
    end: int
    made: Floats  # [pairs] as published
    usual: Floats
    link_time_s: Floats  # [links] by which its drivers chose routes
    taste: Floats
    expected: Floats  # [detectors] counts of the usual trips
    variance: Floats  # of those counts, beyond what is learned
    excess: Floats  # counts beyond that, by time of departure; NaN without trusted readings


@dataclass(frozen=True, eq=False)
class Period:
    start: int
    end: int
    made: Floats
    usual: Floats
    seen: sparse.csr_array  # [detectors, pairs] by the routes of that time
    variance: Floats
    excess: Floats
    days: float = 0.0  # above 0: the sum of so many earlier days, which the usual demand already fits

    @cached_property
    def expected(self) -> Floats:
        """[detectors] counts of the usual trips."""
        return self.seen @ self.usual


def periods(passed: tuple[Passed, ...], horizon: Horizon, usual: Usual, sight: Sight) -> list[Period]:
    found = []
    if days := float(usual.days[horizon.begun].mean()):
        intervals = days * DAY_WORTH_S / (horizon.intervals[1] - horizon.start)
        volume = intervals * usual.volume[horizon.begun].mean(axis=0)
        found.append(
            Period(
                0,
                DAY_WORTH_S,
                volume,
                volume,
                sight.seen,
                intervals * np.mean([p.variance for p in passed] or [0 * sight.count], axis=0),
                np.zeros(len(sight.count)),
                days,
            )
        )
    cut = horizon.start - (RECENT_S if len(sight.count) <= FEW_DETECTORS else KEPT_S)
    for part in ([p for p in passed if p.end <= cut], [p for p in passed if p.end > cut]):
        if part:
            expected, excess = np.array([p.expected for p in part]), np.array([p.excess for p in part])
            covered = ratio((expected * ~np.isnan(excess)).sum(axis=0), expected.sum(axis=0))
            whole = np.where(covered > 0.5, ratio(np.nansum(excess, axis=0), covered), np.nan)
            times, tastes = np.array([p.link_time_s for p in part]), np.array([p.taste for p in part])
            seen = sight.crossings.seen(sight.crossings.choice.shares(times, tastes).mean(axis=0))
            found.append(
                Period(
                    part[0].start,
                    part[-1].end,
                    np.sum([p.made for p in part], axis=0),
                    np.sum([p.usual for p in part], axis=0),
                    seen,
                    np.sum([p.variance for p in part], axis=0),
                    whole,
                )
            )
    return found
