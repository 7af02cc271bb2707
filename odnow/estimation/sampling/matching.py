"""Finds each sampled trip's pair, and its route in the network."""

from dataclasses import dataclass

import numpy as np

from odnow.model.arrays import Flags, Ints, offsets_of
from odnow.model.demand import Routes
from odnow.model.derived import derived
from odnow.model.network import Network
from odnow.model.scenario import Scenario
from odnow.model.trips import Trips
from odnow.traffic.routes import drivable, select


@dataclass(frozen=True, eq=False)
class Matched:
    """The trips of pairs that are estimated, by pair."""

    pair: Ints
    start: Ints
    end: Ints
    route: Ints  # index into `routes`, or -1 if it is not known or cannot be driven
    routes: Routes

    def __len__(self) -> int:
        return len(self.pair)

    def take(self, rows: Flags) -> "Matched":
        return Matched(self.pair[rows], self.start[rows], self.end[rows], self.route[rows], self.routes)


@derived
def _numbers(network: Network) -> tuple[dict[str, int], dict[str, int]]:
    zones, links = (
        {name: at for at, name in enumerate(ids)} for ids in (network.zone_ids, network.links.ids)
    )
    return zones, links


def _found(keys: Ints, wanted: Ints) -> Ints:
    """The place of each in `keys`, or -1."""
    order = np.argsort(keys, kind="stable")
    place = order[np.minimum(np.searchsorted(keys, wanted, sorter=order), len(keys) - 1)]
    return np.where(keys[place] == wanted, place, -1)


def matched(scenario: Scenario, trips: Trips) -> Matched:
    """In an order that does not depend on that of their arrival."""
    network, pairs = scenario.network, scenario.pairs
    zone, link = (
        np.array([numbers.get(name, -1) for name in ids], np.int64)
        for numbers, ids in zip(_numbers(network), (trips.zone_ids, trips.link_ids), strict=True)
    )
    size = len(network.zone_ids) + 1
    pair = _found(
        pairs.origin * size + pairs.destination, zone[trips.origin] * size + zone[trips.destination]
    )
    way = np.diff(np.append(0, np.cumsum(link[trips.links] ** 2))[trips.offsets])
    order = np.lexsort((way, trips.end, trips.start, pair))
    order = order[(pair >= 0)[order] & (trips.end > trips.start)[order]]
    pair, trips = pair[order], trips.take(order)

    routed = np.flatnonzero(np.diff(trips.offsets))
    routes = select(Routes(pair, trips.offsets, link[trips.links].astype(np.int32)), routed)
    route = np.full(len(pair), -1)
    if len(routed):
        routes = _from_zone_to_zone(scenario, routes)
        route[routed] = np.where(drivable(network, pairs, routes), np.arange(len(routed)), -1)
    return Matched(pair, trips.start, trips.end, route, routes)


def _from_zone_to_zone(scenario: Scenario, routes: Routes) -> Routes:
    """Probes are matched to roads, so a route may lack the connector at either end."""
    links, zone, pairs = scenario.network.links, scenario.network.nodes.zone, scenario.pairs
    origin, destination = pairs.origin[routes.pair], pairs.destination[routes.pair]
    begin, end = (
        links.tail[routes.links[routes.offsets[:-1]]],
        links.head[routes.links[routes.offsets[1:] - 1]],
    )
    before = _found(zone[links.tail] * len(zone) + links.head, origin * len(zone) + begin)
    after = _found(zone[links.head] * len(zone) + links.tail, destination * len(zone) + end)
    lacking = np.column_stack(
        ((zone[begin] != origin) & (before >= 0), (zone[end] != destination) & (after >= 0))
    )
    places = np.column_stack((routes.offsets[:-1], routes.offsets[1:]))
    whole = np.insert(routes.links, places[lacking], np.column_stack((before, after))[lacking])
    return Routes(routes.pair, offsets_of(np.diff(routes.offsets) + lacking.sum(axis=1)), whole)
