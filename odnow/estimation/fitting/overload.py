"""What links with more demand than capacity do to counts, where the model does not follow their queues.

They hold back their own traffic, and that of others whom their queues block, and drivers flee to any road
with room. All of it would otherwise be read as a change of demand.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from odnow.estimation.inputs.conditions import MOST_QUEUES
from odnow.estimation.inputs.setting import Setting
from odnow.model.arrays import Floats, ratio

OF_OVERLOAD = "overload", "blockage", "flight", "standstill"  # the kinds of error
MARGIN = 1.1  # by which demand may be more than it is thought to be
CREDIBLE = 0.7, 0.9  # levels of the counts, from where no jam explains them to where one may
FEW = 0.05  # a share of the vehicles too small to matter
HIGH = 0.9  # the quantile of the counts that is taken to show demand, however jammed the rest
ALONE = 0.3  # variance of a blockage at one detector, as a share of that at all together
TOGETHER = 0.3  # the reverse, of the traffic that flees
LOW = 0.8  # a count under this share of the expected may have been stopped
LOCKED = 0.2  # the share of all counts kept away, from which any road may be at a standstill
DELAY = 2.0  # over free time, for each share of the counts that is missing


@dataclass(frozen=True, eq=False)
class Overload:
    setting: Setting
    expected: Floats  # [blocks, detectors] counts, the past included
    delay: Floats  # [blocks, 1] over free time, in the whole network

    def shapes(self) -> dict[str, tuple[Floats, Floats | None]]:
        """The scale of each error in each row, and its covariance among detectors."""
        if not self._excess.any():
            return {}
        apart = np.eye(self.expected.shape[1])
        return {
            "overload": (self.expected, self._held_back()),
            "blockage": (self._blocked, 1 + ALONE * apart),
            "flight": (self.gridlock * self._room(), apart + TOGETHER),
            "standstill": (self._shortfall * np.minimum(self.gridlock / LOCKED, 1), None),
        }

    @property
    def gridlock(self) -> Floats:
        """[blocks, 1] the share of all counts that queues may keep away."""
        return self._share(self._blocked)

    def _share(self, vehicles: Floats) -> Floats:
        return (vehicles.sum(axis=1) / self.expected.sum(axis=1))[:, None]

    @cached_property
    def _usual_rate(self) -> float:
        """From the guess to trips a second. At least the usual, as a jam may have pulled the guess down."""
        setting = self.setting
        usual = setting.usual.volume[setting.horizon.begun].sum(axis=1).mean()
        return max(usual / setting.sight.volume.sum(), 1.0) / setting.scenario.settings.departure_seconds

    def _beyond_capacity(self, level: float) -> Floats:
        demand = level * self._usual_rate * self.setting.sight.link_volume
        return np.maximum(1 - ratio(self.setting.conditions.capacity_vps, demand, 1.0), 0)

    @cached_property
    def _level(self) -> float:
        """The share of that rate that the counts bear out; under 1 if it is the prior that overloads roads.

        It is told by the high counts among those that no overloaded link comes before. If there are few
        such, all are set against what those links would pass.
        """
        setting, count = self.setting, self.setting.counts.count
        passing = 1 - (setting.sight.upstream * self._beyond_capacity(1.0)).max(axis=1)
        due = (
            np.diff(setting.horizon.blocks) @ (count >= 0) * self._usual_rate * setting.sight.count * passing
        )
        if not due.any():
            return 1.0
        unhindered = due * (passing > 1 - FEW)
        weight = unhindered if unhindered.sum() > FEW * due.sum() else due
        high = np.quantile(ratio(np.nansum(count, axis=0), due), HIGH, weights=weight, method="inverted_cdf")
        return min(float(high), 1.0)

    @cached_property
    def _excess(self) -> Floats:
        """[links] the share of its demand that each may be unable to pass."""
        return self._beyond_capacity(MARGIN * self._level) * np.interp(self._level, CREDIBLE, (0, 1))

    def _held_back(self) -> Floats:
        """[detectors, detectors] covariance of the shares of counts that links on the way do not pass.

        Each capacity may be wrong by itself, and so may all of them.
        """
        over = self._excess > 0
        held = self.setting.sight.upstream[:, over] * self._excess[over]
        by_all = -np.expm1(-held.sum(axis=1))
        held *= np.sqrt(ratio(by_all, held.sum(axis=1)))[:, None]
        return held @ held.T + np.outer(by_all, by_all)

    @cached_property
    def _shortfall(self) -> Floats:
        past = [period.expected + period.excess for period in self.setting.periods]
        return np.fmax(LOW * self._level * self.expected - np.vstack((*past, self.setting.counts.count)), 0)

    @cached_property
    def _blocked(self) -> Floats:
        """The vehicles that queues may keep away. Queues reach upstream, so all of a route matters."""
        if not self._excess.any():
            return np.zeros_like(self.expected)
        sight, delay = self.setting.sight, self.delay
        on_route = -np.expm1(-(sight.crossings.choice.uses @ self._excess))
        exposed = ratio(sight.crossings.crosses @ (on_route * sight.route_volume), sight.count)
        if not self.setting.conditions.timed:  # without speeds, only falling counts tell of a jam
            delay = np.maximum(delay, DELAY * self._share(self._shortfall))
        widespread = min(np.count_nonzero(self._excess) / MOST_QUEUES, 1.0)  # a few queues block no others
        return self.expected * exposed * widespread * np.sqrt(np.minimum(delay, 1))

    def _room(self) -> Floats:
        """The vehicles that could divert past each detector. None can into a zone, or out of one."""
        setting = self.setting
        links, zone = setting.scenario.network.links, setting.scenario.network.nodes.zone
        through_vps = links.capacity_vps * (zone[links.tail] < 0) * (zone[links.head] < 0)
        seconds = np.diff(setting.block_line.spans).ravel()
        seconds[: len(setting.periods)] *= [max(period.days, 1) for period in setting.periods]
        return np.outer(seconds, through_vps[setting.points.link])
