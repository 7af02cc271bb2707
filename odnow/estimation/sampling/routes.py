"""The routes of sampled trips. They join the route set, and a pair's shares move toward theirs:

    share = (a * logit share + trips sampled on the route) / (a + trips sampled of the pair)

This is a Dirichlet prior, whose weight a is the one that makes the sample likeliest. What the shares then
differ by from the logit's, at the mean times of the sample, is kept as each route's own constant. So drivers
still answer to the times of the moment.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaln

from odnow.estimation.sampling.demand import HALF_LIFE_S
from odnow.estimation.sampling.matching import Matched
from odnow.model.arrays import Flags, Floats, Ints
from odnow.model.demand import Routes
from odnow.model.network import Network
from odnow.traffic.choice import Choice
from odnow.traffic.routes import merge, select
from odnow.traffic.snapshot import Snapshot

WEIGHTS = 2.0 ** np.arange(1, 9)  # the values of a
UNFORESEEN = 0.01  # the least share that the logit is taken to give a route, in choosing a


@dataclass(frozen=True, eq=False)
class SampledRoutes:
    """Those most taken, by the trips that had ended by `time`."""

    time: int
    routes: Routes
    taken: Floats  # [routes] trips, of which the older count for less
    link_time_s: Floats  # [links] the mean while they were made


def remembered(
    old: SampledRoutes | None, trips: Matched, link_time_s: Floats, allowed: Ints, time: int
) -> SampledRoutes | None:
    """Take in more trips, made at [links] of times. A pair keeps twice the routes that it is `allowed`."""
    new = select(trips.routes, trips.route[trips.route >= 0])
    if not len(new):
        return old
    old = old or SampledRoutes(time, select(new, np.arange(0)), np.zeros(0), link_time_s)
    earlier = old.taken * 0.5 ** ((time - old.time) / HALF_LIFE_S)
    routes, index = merge(old.routes, new)
    taken = np.bincount(index, np.append(earlier, np.ones(len(new)))).astype(float)
    kept = np.flatnonzero(_among_first(routes.pair, -taken, 2 * allowed))
    mean_time = old.link_time_s + (link_time_s - old.link_time_s) * len(new) / taken.sum()
    return SampledRoutes(time, select(routes, kept), taken[kept], mean_time)


def _among_first(pair: Ints, key: Floats, most: Ints) -> Flags:
    """[routes] whether each is among the first [pairs] of its pair, by a key."""
    order = np.lexsort((key, pair))
    rank = np.arange(len(pair)) - np.searchsorted(pair, pair)
    return (rank < most[pair])[np.argsort(order)]


def with_sampled(
    network: Network, routes: Routes, snapshot: Snapshot, sampled: SampledRoutes, allowed: Ints
) -> tuple[Routes, Snapshot]:
    """The set with the sampled routes and their constants, and the snapshot with its new route numbers."""
    both, index = merge(routes, sampled.routes)
    taken = np.bincount(index[len(routes) :], sampled.taken, len(both)).astype(float)
    driven = index[snapshot.packets.route]
    # Routes that the sample has since forgotten must not pile up.
    keep = (taken > 0) | _among_first(both.pair, 1.0 * (taken > 0), allowed * 3 // 2)
    keep[driven] = True
    routes, taken = select(both, np.flatnonzero(keep)), taken[keep]

    choice = Choice.among(network, routes)
    logit = np.maximum(choice.logit(sampled.link_time_s[None])[:, 0], 1e-12)
    weight = _likeliest_weight(choice.normalized(np.maximum(logit, UNFORESEEN)), taken, choice.first)
    packets = replace(snapshot.packets, route=(np.cumsum(keep) - 1)[driven].astype(np.int32))
    return replace(routes, constant=np.log1p(taken / (weight * logit))), replace(snapshot, packets=packets)


def _likeliest_weight(shares: Floats, taken: Floats, first: Ints) -> float:
    of_pair, prior = np.add.reduceat(taken, first), np.outer(WEIGHTS, shares[taken > 0])
    by_route = (gammaln(prior + taken[taken > 0]) - gammaln(prior)).sum(axis=1)
    by_pair = (gammaln(WEIGHTS[:, None] + of_pair) - gammaln(WEIGHTS[:, None])).sum(axis=1)
    return float(WEIGHTS[np.argmax(by_route - by_pair - 0.1 * np.log(WEIGHTS / 16) ** 2)])
