"""The upper level of Wen et al. 2018: total demand from daily counts, given each link's share of it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from odnow.model.arrays import Floats
from odnow.traffic.strategic import TotalDemand

LEAST_MISFIT = 1e-4


@dataclass(frozen=True, eq=False)
class Sample:
    count: Floats  # [links, days] above zero, or NaN
    share: Floats  # [links] of total demand
    weight: Floats  # [links]; all equal in the paper
    doubt: Floats  # [links] the relative error that each share may have

    @property
    def logs(self) -> Floats:
        """The logarithm of the total that each count stands for."""
        return np.log(self.count / self.share[:, None])

    @property
    def evidence(self) -> Floats:
        return self.weight * np.isfinite(self.count).sum(axis=1)


Calibration = Callable[[Sample], TotalDemand]


@dataclass(frozen=True)
class Sensitivity:
    """The estimate if a part of the counted links read too high."""

    faulty_share: float
    error: float
    mean: float
    sd: float


def maximum_likelihood(sample: Sample) -> TotalDemand:
    """Equations 17 and 18: each count, over its link's share, is a draw of the total."""
    level, within, between = log_moments(sample)
    return TotalDemand.from_logs(level, within + between)


def log_moments(sample: Sample) -> tuple[float, float, float]:
    """The mean of the logs, their variance over days, and their variance between links."""
    level = np.nanmean(sample.logs, axis=1)
    mean = np.average(level, weights=sample.evidence)
    within = np.average(np.nanvar(sample.logs, axis=1), weights=sample.evidence)
    return float(mean), float(within), float(np.average((level - mean) ** 2, weights=sample.evidence))


def least_squares(sample: Sample) -> TotalDemand:
    """Equations 33 and 34: fit each link's mean and standard deviation."""
    gain = sample.evidence * sample.share / (sample.evidence @ sample.share**2)
    mean, sd = np.nanmean(sample.count, axis=1), np.nanstd(sample.count, axis=1)
    return TotalDemand(float(gain @ mean), float(gain @ sd))


def doubting(sample: Sample) -> Sample:
    """Weigh links down where the doubt about their share outgrows the misfit that all links show."""
    weighted = sample
    for _ in range(20):
        misfit = log_moments(weighted)[2] + LEAST_MISFIT**2
        weighted = replace(sample, weight=sample.weight * misfit / (misfit + sample.doubt**2))
    return weighted


def sensitivity(calibrate: Calibration, sample: Sample) -> tuple[Sensitivity, ...]:
    """Section 4.2: the last fifth, two fifths and so on of the links overcount, while shares are held."""
    table, links = [], len(sample.share)
    for fifths in range(1, 6):
        faulty = np.arange(links) >= links * (5 - fifths) // 5
        for error in (0.1, 0.2, 0.3):
            demand = calibrate(doubting(replace(sample, count=sample.count * (1 + error * faulty)[:, None])))
            table.append(Sensitivity(fifths / 5, error, demand.mean, demand.sd))
    return tuple(table)
