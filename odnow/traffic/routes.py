"""Route sets: making them, and growing them."""

import numpy as np
from scipy import sparse

from odnow.model.arrays import Flags, Floats, Ints, offsets_of, runs
from odnow.model.demand import Pairs, Routes
from odnow.model.network import Network
from odnow.traffic.shortest import shortest_routes
from odnow.traffic.turning import TURN_S, sharpness

ROUTE_BUDGET = 30_000  # beyond one route a pair; past it, light pairs get fewer routes than heavy ones
SEARCH_BUDGET = 10**8  # draws times origins times links
FEWEST_DRAWS = 4
DETOUR = 1.5  # no route costs more than this times the best
PERCEPTION = 0.35  # log-normal spread of the link costs that the searches see


def free_cost(network: Network) -> Floats:
    return network.links.free_time_s + network.links.toll_s


def incidence(routes: Routes, link_count: int) -> sparse.csr_array:
    """[routes, links], 1 where the route uses the link."""
    shape = len(routes), link_count
    return sparse.csr_array((np.ones(len(routes.links)), routes.links.copy(), routes.offsets.copy()), shape)


def route_sums(routes: Routes, link_values: Floats) -> Floats:
    """Add up [..., links] along each route, giving [..., routes]."""
    return (incidence(routes, link_values.shape[-1]) @ link_values.T).T


def turn_flows(routes: Routes, volume: Floats, link_count: int) -> tuple[Floats, sparse.csr_array]:
    """[links] and [from link, onto link] of [routes] of trips. Empty routes count for a trace."""
    along = np.repeat(volume + 1e-9, np.diff(routes.offsets))
    flow = np.bincount(routes.links, along, link_count).astype(float)
    along[routes.offsets[1:] - 1] = 0.0  # a route's last link leads nowhere
    return flow, sparse.csr_array((along[:-1], (routes.links[:-1], routes.links[1:])), (link_count,) * 2)


def passing(routes: Routes, parts: Ints, shape: tuple[int, int]) -> sparse.csr_array:
    """[counts, routes] how often each route is counted, given `Points.parts`. `shape` is (counts, links)."""
    (count, link, onto), links = parts.T, shape[1]
    at = np.flatnonzero(np.isin(routes.links, link, kind="table"))
    route = np.searchsorted(routes.offsets, at, side="right") - 1
    following = np.where(
        at + 1 < routes.offsets[route + 1], routes.links[(at + 1) % len(routes.links)], links
    )
    # A step is named by its link, and again by its link and the next.
    here = routes.links[at].astype(np.int64) * (links + 2)
    names, counted = np.unique(link * (links + 2) + onto + 1, return_inverse=True)
    steps, route = np.append(here, here + following + 1), np.tile(route, 2)
    found = np.isin(steps, names)
    takes = np.searchsorted(names, steps[found]), route[found]
    by_name = sparse.csr_array((np.ones(found.sum()), takes), (len(names), len(routes)))
    of_count = sparse.csr_array((np.ones(len(count)), (count, counted)), (shape[0], len(names)))
    return (of_count @ by_name).sorted_indices()


def first_of_pair(routes: Routes) -> Ints:
    """[pairs] the index of each pair's first route."""
    return np.flatnonzero(np.diff(routes.pair, prepend=-1))


def select(routes: Routes, which: Ints) -> Routes:
    sizes = np.diff(routes.offsets)[which]
    return Routes(routes.pair[which], offsets_of(sizes), routes.links[runs(routes.offsets[which], sizes)])


def drivable(network: Network, pairs: Pairs, routes: Routes) -> Flags:
    """[routes] those that go from zone to zone by allowed turns, and by no link twice. -1 is no link."""
    links, zone = network.links, network.nodes.zone
    size, first, last = len(links.ids), routes.offsets[:-1], routes.offsets[1:] - 1
    legal = network.allows(routes.links, np.roll(routes.links, -1))
    legal[last] = zone[links.head[routes.links[last]]] == pairs.destination[routes.pair]
    legal[first] &= zone[links.tail[routes.links[first]]] == pairs.origin[routes.pair]
    step = np.repeat(np.arange(len(routes)), np.diff(routes.offsets)) * (size + 1) + routes.links
    _, same, times = np.unique(step, return_inverse=True, return_counts=True)
    return np.logical_and.reduceat(legal & (routes.links >= 0) & (times[same] == 1), first) & (
        routes.pair >= 0
    )


def joined(routes: Routes, more: Routes) -> Routes:
    """One after the other, and so no longer sorted by pair."""
    return Routes(
        np.concatenate((routes.pair, more.pair)),
        np.concatenate((routes.offsets, routes.offsets[-1] + more.offsets[1:])),
        np.concatenate((routes.links, more.links)),
    )


def merge(routes: Routes, more: Routes) -> tuple[Routes, Ints]:
    """Add the routes not yet in a set. Also gives the new index of each of `routes`, then of `more`."""
    both = joined(routes, more)
    # The sum of random 64-bit labels tells one set of links from another.
    labels = np.random.default_rng(0).integers(2**63, size=both.links.max() + 1, dtype=np.uint64)
    mark = np.add.reduceat(labels[both.links], both.offsets[:-1]) + both.pair.astype(np.uint64)
    _, first, same = np.unique(mark, return_index=True, return_inverse=True)
    order = np.lexsort((first, both.pair[first]))
    return select(both, first[order]), np.argsort(order)[same]


def allowance(volume: Floats, most: int) -> Ints:
    """How many routes each pair may have: `most`, or as the root of its volume if that is too many."""
    root = np.sqrt(volume / max(volume.max(), 1e-12))
    allowed = np.full(len(volume), most)
    scale = 1000.0 * most
    while allowed.sum() - len(volume) > ROUTE_BUDGET:
        allowed = np.minimum(1 + (scale * root).astype(np.int64), most)
        scale *= 0.9
    return allowed


def route_set(
    network: Network, pairs: Pairs, allowed: Ints, link_cost: Floats | None = None, best: Routes | None = None
) -> Routes:
    """Each pair's `best` route, then the best under randomly misjudged costs, up to `allowed`."""
    cost = free_cost(network) if link_cost is None else link_cost
    routes = shortest_routes(network, pairs, cost) if best is None else best
    limit = DETOUR * route_sums(routes, cost)
    random = np.random.default_rng(0)
    searched = len(np.unique(pairs.origin)) * len(cost)
    draws = min(3 * (allowed.max() - 1), max(SEARCH_BUDGET // searched, FEWEST_DRAWS))
    for draw in range(draws):
        wanting = np.flatnonzero(np.bincount(routes.pair) < allowed)
        if not len(wanting):
            break
        spread = PERCEPTION * (0.5 + 1.5 * draw / draws)  # near routes first
        seen = cost * random.lognormal(0, spread, len(cost))
        turn_cost = TURN_S * ((draw + 1) % 3) * sharpness(network)  # drivers mind turns more or less
        found = shortest_routes(
            network, Pairs(pairs.origin[wanting], pairs.destination[wanting]), seen, turn_cost
        )
        found = Routes(wanting, found.offsets, found.links)
        routes, _ = merge(routes, select(found, np.flatnonzero(route_sums(found, cost) <= limit[wanting])))
    return routes
