"""Strategic user equilibrium (Wen et al. 2018, 3.1): route shares that are best on average over days.

Total demand is lognormal, and each pair keeps its part of it. A link's expected BPR delay is then
its delay at the mean flow times a moment of the lognormal, so the static solver serves.
"""

import math
from dataclasses import dataclass

import numpy as np

from odnow.model.arrays import Floats
from odnow.model.demand import Pairs
from odnow.model.network import Network
from odnow.traffic.bpr import Bpr
from odnow.traffic.equilibrium import Equilibrium, equilibrate


@dataclass(frozen=True)
class TotalDemand:
    """The mean and the standard deviation over days of all trips in a period."""

    mean: float
    sd: float

    @classmethod
    def from_logs(cls, log_mean: float, log_variance: float) -> "TotalDemand":
        mean = math.exp(log_mean + log_variance / 2)
        return cls(mean, mean * math.sqrt(math.expm1(log_variance)))

    def scaled(self, factor: float) -> "TotalDemand":
        return TotalDemand(self.mean * factor, self.sd * factor)

    @property
    def log_variance(self) -> float:
        return math.log1p((self.sd / self.mean) ** 2)


@dataclass(frozen=True, eq=False)
class StrategicEquilibrium:
    """Per link, over days."""

    share: Floats  # of each day's total demand
    volume_mean: Floats
    volume_sd: Floats
    time_mean_s: Floats
    time_sd_s: Floats
    equilibrium: Equilibrium  # of the mean demand under expected costs


def equilibrate_strategically(
    network: Network,
    pairs: Pairs,
    pattern: Floats,
    demand: TotalDemand,
    bpr: Bpr,
    *,
    gap: float = 1e-8,
    start: StrategicEquilibrium | None = None,
) -> StrategicEquilibrium:
    """`pattern` [pairs] says how total demand divides; its scale does not matter."""
    moment = np.exp(bpr.power * (bpr.power - 1) * demand.log_variance / 2)  # E[(T / mean) ^ power]
    expected = bpr._replace(delay_s=bpr.delay_s * moment)
    trips = pattern * (demand.mean / pattern.sum())
    result = equilibrate(network, pairs, trips, expected, gap=gap, start=start.equilibrium if start else None)
    share = result.volume / demand.mean
    return StrategicEquilibrium(
        share=share,
        volume_mean=result.volume,
        volume_sd=share * demand.sd,
        time_mean_s=result.time_s,
        time_sd_s=expected.delay(result.volume) * np.sqrt(np.expm1(bpr.power**2 * demand.log_variance)),
        equilibrium=result,
    )
