"""Which zones a route joins, and where roads end."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import TypeVar

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from odnow.formats.limits import Limits, check_limit
from odnow.model.arrays import Flags
from odnow.model.network import Network

CELL = ("o_zone_id", "d_zone_id")
ZONES_HOME = "the zone_id column of node.csv"
INSTANT_S = 1e-6  # a sparse graph takes an edge of no time for none

T = TypeVar("T")


def check_zones(zones: int, limits: Limits) -> None:
    """Checks the limit on zones. Call it before a search from every zone."""
    check_limit(zones, limits.pairs and math.isqrt(100 * limits.pairs), "zones")


def route_graph(network: Network) -> csr_array:
    """Its vertices are the links, then the zones as origins. An edge takes the time of the next link."""
    links, zone, (offsets, onto) = network.links, network.nodes.zone, network.turns
    count, first = len(links.ids), np.flatnonzero(zone[links.tail] >= 0)
    source = np.concatenate([np.repeat(np.arange(count), np.diff(offsets)), count + zone[links.tail[first]]])
    edges = source.astype(np.int32), np.concatenate([onto, first]).astype(np.int32)
    time_s = np.fmax(links.free_time_s + links.toll_s, INSTANT_S)
    return csr_array((time_s[edges[1]], edges), shape=(count + len(network.zone_ids),) * 2)


def connected_zones(network: Network) -> Flags:
    """[origin, destination]: whether the zones differ and a legal route runs from one to the other."""
    links, zone, graph = network.links, network.nodes.zone, route_graph(network)
    count, zones = len(links.ids), len(network.zone_ids)
    # Most links reach each other, so the searches are over the few groups that do.
    groups, group = connected_components(graph, connection="strong")
    tail, head = (group[end] for end in graph.nonzero())
    between = csr_array((np.ones(len(tail)), (tail, head)), shape=(groups, groups))
    last = np.flatnonzero(zone[links.head] >= 0)
    last_group, last_zone = group[last], zone[links.head[last]]
    connected = np.zeros((zones, zones), bool)
    for origin in range(zones):
        reached = np.zeros(groups, bool)
        reached[breadth_first_order(between, group[count + origin], return_predecessors=False)] = True
        connected[origin, last_zone[reached[last_group]]] = True
    return connected & ~np.eye(zones, dtype=bool)


def loose_ends(links: Iterable[tuple[T, T]]) -> set[T]:
    """The nodes of some (tail, head) links that have one neighbour, or links only in or only out."""
    before, after = defaultdict(set), defaultdict(set)
    for tail, head in links:
        before[head].add(tail)
        after[tail].add(head)
    nodes = before.keys() | after.keys()
    return {
        node for node in nodes if len(before[node] | after[node]) == 1 or not (before[node] and after[node])
    }
