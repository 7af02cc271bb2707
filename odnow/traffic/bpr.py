"""The Bureau of Public Roads' link cost: free time x (1 + alpha (flow / capacity) ^ power), plus toll."""

from typing import NamedTuple

import numpy as np

from odnow.model.arrays import Floats
from odnow.model.network import Links


class Bpr(NamedTuple):
    """Cost parameters per link. Flows are vehicles in the period that `capacity` is for."""

    free_time_s: Floats
    delay_s: Floats  # at capacity: free time x alpha
    power: Floats
    capacity: Floats
    toll_s: Floats

    @classmethod
    def of(cls, links: Links, period_s: float) -> "Bpr":
        free = links.free_time_s
        columns = (free, free * links.bpr_alpha, links.bpr_power, links.capacity_vps * period_s, links.toll_s)
        return cls(*(np.array(column, np.float64) for column in columns))

    def delay(self, volume: Floats) -> Floats:
        return self.delay_s * (volume / self.capacity) ** self.power

    def time(self, volume: Floats) -> Floats:
        return self.free_time_s + self.delay(volume)

    def cost(self, volume: Floats) -> Floats:
        return self.time(volume) + self.toll_s
