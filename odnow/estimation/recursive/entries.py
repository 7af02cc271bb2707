"""How many vehicles set off from each origin: as counted at its entries, or as the rolling fit has it."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from odnow.model.arrays import Floats, ratio
from odnow.model.demand import Routes
from odnow.model.derived import derived
from odnow.model.scenario import Scenario

NEAR = 0.25  # an entry detector is within this part of a departure interval of its origin
FITTING_ROUNDS = 20


@derived
def entry_detectors(scenario: Scenario, routes: Routes) -> sparse.csr_array:
    """[zones, detectors]: 1 for those that together count each of an origin's trips once, and no other."""
    links, detectors, zones = scenario.network.links, scenario.detectors, len(scenario.network.zone_ids)
    on_link = np.full(len(links.ids), -1)
    last_first = np.argsort(-detectors.position, kind="stable")
    last_first = last_first[detectors.whole[last_first]]
    on_link[detectors.link[last_first]] = last_first

    step = np.flatnonzero(on_link[routes.links] >= 0)
    route, detector = np.searchsorted(routes.offsets, step, side="right") - 1, on_link[routes.links[step]]
    origin, time = scenario.pairs.origin[routes.pair], links.free_time_s[routes.links]
    clock = np.cumsum(time) - time
    reach_s = clock[step] - clock[routes.offsets[route]] + time[step] * detectors.position[detector]
    early = (np.diff(route, prepend=-1) != 0) & (reach_s <= NEAR * scenario.settings.departure_seconds)

    crossed = np.zeros((zones, len(detectors.ids)), bool)
    crossed[origin[route], detector] = True
    entry = crossed.sum(axis=0) == 1
    entry[detector[~early]] = False
    uncounted = np.ones(len(routes), bool)
    uncounted[route[entry[detector]]] = False
    crossed[origin[uncounted]] = False
    return sparse.csr_array(crossed & entry, dtype=float)


@dataclass(frozen=True, eq=False)
class Origins:
    """Sums and proportions over the pairs of each origin, along the last axis."""

    scenario: Scenario

    def totals(self, volume: Floats) -> Floats:
        """[..., pairs] to [..., zones]."""
        origin, zones = self.scenario.pairs.origin, len(self.scenario.network.zone_ids)
        return np.apply_along_axis(lambda row: np.bincount(origin, row, zones), -1, volume)

    def proportions(self, volume: Floats) -> Floats:
        """Even where an origin has no trips."""
        origin = self.scenario.pairs.origin
        return ratio(volume, self.totals(volume)[..., origin], 1 / np.bincount(origin)[origin])

    def split(self, entering: Floats, proportions: Floats, lowest: Floats, highest: Floats) -> Floats:
        """Trips that add up to `entering` [..., zones], as far as the bounds on them allow."""
        origin = self.scenario.pairs.origin
        wanted = entering[..., origin] * self.proportions(proportions)
        for _ in range(FITTING_ROUNDS):
            trips = np.clip(wanted, lowest, highest)
            if np.allclose(total := self.totals(trips), entering, rtol=1e-9):
                break
            free = self.totals(trips * (trips == wanted))
            wanted = wanted * np.maximum(1 + ratio(entering - total, free), 0.1)[..., origin]
        return trips
