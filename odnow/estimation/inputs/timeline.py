"""How errors persist: their covariance in time, over the periods of the past and then a horizon's grid."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from odnow.estimation.inputs.memory import PRIOR_DAYS
from odnow.estimation.inputs.past import Period
from odnow.estimation.solver.errors import Terms
from odnow.estimation.solver.sizes import Sizes
from odnow.model.arrays import Floats, Ints

DAY_S = 6 * 3600.0
HOUR_S = 2400.0
LAG_S = 1500.0  # how long an error in a travel time lasts


@dataclass(frozen=True, eq=False)
class Timeline:
    periods: list[Period]
    edges: Ints
    days: Floats  # how many earlier days are behind the usual demand at each step of the grid

    def __len__(self) -> int:
        return len(self.periods) + len(self.days)

    @cached_property
    def spans(self) -> Floats:
        """[steps, (start, end)]"""
        past = np.array([(period.start, period.end) for period in self.periods]).reshape(-1, 2)
        return np.vstack((past, np.column_stack((self.edges[:-1], self.edges[1:])))).astype(float)

    def fading(self, seconds: float) -> Floats:
        """The covariance of means over the spans, of a process that forgets in so many seconds."""
        times = (self.spans @ np.linspace([0.875, 0.125], [0.125, 0.875], 4).T).ravel()
        near = np.exp(-np.abs(np.subtract.outer(times, times)) / seconds)
        near = near.reshape(len(self), 4, len(self), 4).mean(axis=(1, 3))
        for place, period in enumerate(self.periods):
            near[place, place] /= max(period.days, 1.0)
        return near

    @cached_property
    def scales(self) -> Terms:
        # The usual profile is itself a mean of few days, and uncertain by as much (Tavana 4.15).
        days = np.concatenate((np.full(len(self.periods), self.days[0]), self.days))
        unsure = np.sqrt(1 + 1 / (days + PRIOR_DAYS))
        return {
            "lasting": np.ones((len(self), len(self))),
            "day": self.fading(DAY_S),
            "hour": self.fading(HOUR_S) * np.outer(unsure, unsure),
        }

    def terms(self, source: str, sizes: Sizes) -> Terms:
        return {
            f"{source}.{scale}": sizes.variance(f"{source}.{scale}") * t for scale, t in self.scales.items()
        }

    def drift(self, seconds: float = LAG_S) -> Floats:
        """[edges, edges] the covariance of a smooth error in a travel time, known at the first edge."""
        apart = np.sqrt(3) * np.abs(np.subtract.outer(self.edges, self.edges)) / seconds
        near = (1 + apart) * np.exp(-apart)  # Matérn 3/2
        return near - np.outer(near[0], near[0])

    def across_edges(self, at_edges: Floats) -> Floats:
        """The covariance of counts, given that of cumulative counts."""
        return np.pad(np.diff(np.diff(at_edges, axis=0), axis=1), (len(self.periods), 0))
