"""Route choice: a path-size logit on the travel times at the moment of setting off.

Utility that times do not explain is given for each link, and then for making a turn.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from odnow.model.arrays import Floats, Ints, ratio
from odnow.model.demand import Routes
from odnow.model.network import Network
from odnow.traffic.routes import first_of_pair, incidence
from odnow.traffic.turning import TURN_S, turns_made

# Drivers misjudge a trip by an amount that grows as its root: by about half a minute in ten.
MISJUDGED_S = 2.0
NEGLIGIBLE = 0.005  # a route with less of the best one's appeal is not taken


@dataclass(frozen=True, eq=False)
class Choice:
    routes: Routes
    uses: sparse.csr_array  # [routes, links]
    first: Ints  # [pairs] first route
    constant: Floats  # [routes] its own, and the log of its path size: near copies share their appeal
    free_time_s: Floats
    toll_s: Floats  # [links]
    turns: Floats  # [routes]

    @classmethod
    def among(cls, network: Network, routes: Routes) -> "Choice":
        links = network.links
        uses = incidence(routes, len(links.ids))
        pair_link = np.repeat(routes.pair, np.diff(routes.offsets)) * len(links.ids) + routes.links
        _, same, sharing = np.unique(pair_link, return_inverse=True, return_counts=True)
        time = links.free_time_s[routes.links]
        own, whole = (np.add.reduceat(part, routes.offsets[:-1]) for part in (time / sharing[same], time))
        return cls(
            routes,
            uses,
            first_of_pair(routes),
            np.log(ratio(own, whole, 1.0)) + (routes.constant if len(routes.constant) else 0.0),
            links.free_time_s,
            links.toll_s,
            turns_made(network, routes),
        )

    def logit(self, link_time_s: Floats) -> Floats:
        """[routes, slots] of shares from [slots, links] of times."""
        pair = self.routes.pair
        # Drivers hear of delay late and in part, so it is felt by its root.
        felt = np.minimum(link_time_s, np.sqrt(link_time_s * self.free_time_s))
        cost = self.uses @ (felt + self.toll_s).T + TURN_S * self.turns[:, None]
        least = np.minimum.reduceat(cost, self.first)[pair]
        utility = self.constant[:, None] - (cost - least) / np.sqrt(MISJUDGED_S * (least + 1))
        return self.normalized(np.exp(utility - np.maximum.reduceat(utility, self.first)[pair]))

    def shares(self, link_time_s: Floats, utility: Floats | None = None) -> Floats:
        """[slots, routes] from [slots, links] of times, and [slots, links + 1] of utility beyond them."""
        pair, shares = self.routes.pair, self.logit(link_time_s)
        if utility is not None and utility.any():
            liking = self._liking(shares, utility)
            # A logit to first order. Beyond that, growth is linear, lest a rare route take all at once.
            shares *= np.maximum(liking, 0) + np.exp(np.minimum(liking, 0))
        shares[shares < NEGLIGIBLE * np.maximum.reduceat(shares, self.first)[pair]] = 0.0
        return np.ascontiguousarray(self.normalized(shares).T)

    def shifted(self, shares: Floats, willing: Floats, utility: Floats) -> Floats:
        """[slots, routes] moved as more utility would move drivers with `willing` shares."""
        moved = willing[:, None] * self._liking(willing[:, None], utility)
        return np.ascontiguousarray(self.normalized(np.maximum(shares.T + moved, 0)).T)

    def _liking(self, shares: Floats, utility: Floats) -> Floats:
        """[routes, slots] appeal beyond the mean of each pair's routes, taken in these shares."""
        liking = self.uses @ utility[:, :-1].T + np.outer(self.turns, utility[:, -1])
        return liking - np.add.reduceat(shares * liking, self.first)[self.routes.pair]

    def normalized(self, appeal: Floats) -> Floats:
        """[routes, ...] scaled to add up to 1 for each pair."""
        return appeal / np.add.reduceat(appeal, self.first)[self.routes.pair]
