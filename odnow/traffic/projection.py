"""Compiled steps of gradient projection: grow each pair's set of routes, and move flow to the cheapest."""

from typing import NamedTuple

import numpy as np

from odnow.model.arrays import Floats, Ints
from odnow.traffic.bpr import Bpr
from odnow.traffic.compiled import bare_kernel

# A power below 1 has an infinite slope at no flow, and a Newton step from there would never leave.
LEAST_LOAD = 1e-12


class RouteSet(NamedTuple):
    first: Ints  # [pairs + 1] into routes
    offsets: Ints  # [routes + 1] into `links`
    links: Ints
    flow: Floats  # [routes]


class Loads(NamedTuple):
    """Per link, kept in step with each other."""

    volume: Floats
    cost: Floats
    slope: Floats


@bare_kernel
def load(routes: RouteSet, volume: Floats) -> None:
    """Add the routes' flows to `volume`."""
    for route in range(len(routes.flow)):
        for step in range(routes.offsets[route], routes.offsets[route + 1]):
            volume[routes.links[step]] += routes.flow[route]


@bare_kernel
def merge(used: RouteSet, cheapest: RouteSet, into: RouteSet) -> int:
    """Write the routes that carry flow, and each pair's cheapest, to `into`. Returns how many."""
    count = 0
    for pair in range(len(used.first) - 1):
        known = False
        for route in range(used.first[pair], used.first[pair + 1]):
            if used.flow[route] > 0:
                known = known or _same(used, route, cheapest, pair)
                _copy(used, route, into, count, used.flow[route])
                count += 1
        if not known:
            _copy(cheapest, pair, into, count, 0.0)
            count += 1
        into.first[pair + 1] = count
    return count


@bare_kernel
def _same(routes: RouteSet, route: int, others: RouteSet, other: int) -> bool:
    start, other_start = routes.offsets[route], others.offsets[other]
    size = routes.offsets[route + 1] - start
    same = size == others.offsets[other + 1] - other_start
    step = 0
    while same and step < size:
        same = routes.links[start + step] == others.links[other_start + step]
        step += 1
    return bool(same)


@bare_kernel
def _copy(routes: RouteSet, route: int, into: RouteSet, place: int, flow: float) -> None:
    end = into.offsets[place]
    for step in range(routes.offsets[route], routes.offsets[route + 1]):
        into.links[end] = routes.links[step]
        end += 1
    into.offsets[place + 1] = end
    into.flow[place] = flow


@bare_kernel
def sweep(routes: RouteSet, pairs: Ints, bpr: Bpr, loads: Loads, change: Floats) -> float:
    """For each of `pairs` in turn, take a Newton step from each dearer route to the cheapest.

    Returns the cost that vehicles were found to pay over their cheapest route's.
    `change` is scratch space of one zero per link.
    """
    excess = 0.0
    for pair in pairs:
        best, least = 0, np.inf
        for route in range(routes.first[pair], routes.first[pair + 1]):
            cost = 0.0
            for step in range(routes.offsets[route], routes.offsets[route + 1]):
                cost += loads.cost[routes.links[step]]
            if cost < least:
                best, least = route, cost
        for route in range(routes.first[pair], routes.first[pair + 1]):
            if route != best and routes.flow[route] > 0:
                excess += _shift(routes, route, best, bpr, loads, change)
    return excess


@bare_kernel
def _shift(routes: RouteSet, dear: int, cheap: int, bpr: Bpr, loads: Loads, change: Floats) -> float:
    for route, sign in ((dear, -1.0), (cheap, 1.0)):
        for step in range(routes.offsets[route], routes.offsets[route + 1]):
            change[routes.links[step]] += sign
    # Shared links cancel exactly, which keeps the saving accurate down to the last digits.
    saving, slope = 0.0, 0.0
    for route in (dear, cheap):
        for step in range(routes.offsets[route], routes.offsets[route + 1]):
            link = routes.links[step]
            saving -= change[link] * loads.cost[link]
            slope += abs(change[link]) * loads.slope[link]
    excess = routes.flow[dear] * max(saving, 0.0)
    moved = min(routes.flow[dear], saving / slope) if saving > 0 else 0.0
    routes.flow[dear] -= moved
    routes.flow[cheap] += moved
    for route in (dear, cheap):
        for step in range(routes.offsets[route], routes.offsets[route + 1]):
            link = routes.links[step]
            if change[link] != 0:
                loads.volume[link] += change[link] * moved
                _price(link, bpr, loads)
                change[link] = 0.0
    return excess


@bare_kernel
def price(bpr: Bpr, loads: Loads) -> None:
    """Set costs and slopes from the volumes."""
    for link in range(len(loads.volume)):
        _price(link, bpr, loads)


@bare_kernel
def _price(link: int, bpr: Bpr, loads: Loads) -> None:
    power, filled = bpr.power[link], max(loads.volume[link] / bpr.capacity[link], LEAST_LOAD)
    rise = bpr.delay_s[link] * (filled * filled * filled if power == 4 else filled ** (power - 1))
    loads.cost[link] = bpr.free_time_s[link] + bpr.toll_s[link] + rise * filled
    loads.slope[link] = rise * power / bpr.capacity[link]
