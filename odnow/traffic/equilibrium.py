"""Static user equilibrium, by gradient projection on routes with column generation."""

from dataclasses import dataclass

import numpy as np

from odnow.model.arrays import Floats, offsets_of, ratio
from odnow.model.demand import Pairs, Routes
from odnow.model.network import Network
from odnow.traffic import projection
from odnow.traffic.bpr import Bpr
from odnow.traffic.projection import Loads, RouteSet
from odnow.traffic.shortest import shortest_routes

# A search for new routes costs as much as dozens of sweeps over the known ones, so those are
# balanced until they hold only this part of the gap that the last search found.
BALANCE = 0.02
MAX_SWEEPS = 100


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """Link volumes are unique where costs rise with flow; route flows are one of many that give them."""

    routes: Routes
    flow: Floats  # [routes] vehicles
    share: Floats  # [routes] of their pair's trips; a pair without trips has its cheapest route
    volume: Floats  # [links] vehicles
    time_s: Floats  # [links], without tolls
    gap: float  # the part of the total cost that drivers would save on their cheapest routes
    iterations: int
    converged: bool


def equilibrate(
    network: Network,
    pairs: Pairs,
    trips: Floats,
    bpr: Bpr,
    *,
    gap: float = 1e-6,
    start: Equilibrium | None = None,
    max_iterations: int = 500,
) -> Equilibrium:
    """Spread `trips` [pairs] over routes until the relative gap is `gap` or less.

    `start` is any earlier result for the same network and pairs; its route shares are the first guess.
    """
    if start is None:
        first = shortest_routes(network, pairs, bpr.cost(np.zeros_like(bpr.capacity)))
        routes = _route_set(first, trips)
    else:
        routes = _route_set(start.routes, start.share * trips[start.routes.pair])

    iterations = 0
    while True:
        loads = _loads(routes, bpr)
        cheapest = _route_set(shortest_routes(network, pairs, loads.cost), trips)
        total = float(loads.volume @ loads.cost)
        excess = max(float((loads.volume - _loads(cheapest, bpr).volume) @ loads.cost), 0.0)
        routes = _merged(routes, cheapest)
        if excess <= gap * total or iterations == max_iterations:
            break
        _balance(routes, bpr, loads, max(BALANCE * excess, 0.1 * gap * total))
        iterations += 1

    pair = np.repeat(np.arange(len(pairs)), np.diff(routes.first))
    return Equilibrium(
        routes=Routes(pair, routes.offsets, routes.links),
        flow=routes.flow,
        share=ratio(routes.flow, trips[pair], otherwise=1.0),
        volume=loads.volume,
        time_s=bpr.time(loads.volume),
        gap=excess / total if total else 0.0,
        iterations=iterations,
        converged=excess <= gap * total,
    )


def _route_set(routes: Routes, flow: Floats) -> RouteSet:
    """Always with the same array types, so that each kernel is compiled once."""
    offsets, links = routes.offsets.astype(np.int64), routes.links.astype(np.int32)
    return RouteSet(offsets_of(np.bincount(routes.pair)), offsets, links, np.array(flow, np.float64))


def _loads(routes: RouteSet, bpr: Bpr) -> Loads:
    loads = Loads(*np.zeros((3, len(bpr.capacity))))
    projection.load(routes, loads.volume)
    projection.price(bpr, loads)
    return loads


def _merged(used: RouteSet, cheapest: RouteSet) -> RouteSet:
    most = len(used.flow) + len(cheapest.flow)
    links = np.empty(len(used.links) + len(cheapest.links), np.int32)
    room = RouteSet(np.zeros_like(used.first), np.zeros(most + 1, np.int64), links, np.empty(most))
    count = projection.merge(used, cheapest, room)
    return RouteSet(room.first, room.offsets[: count + 1], links[: room.offsets[count]], room.flow[:count])


def _balance(routes: RouteSet, bpr: Bpr, loads: Loads, excess: float) -> None:
    with_choice = np.flatnonzero(np.diff(routes.first) > 1)
    scratch = np.zeros(len(bpr.capacity))
    for _ in range(MAX_SWEEPS):
        if projection.sweep(routes, with_choice, bpr, loads, scratch) <= excess:
            return
