"""Which zones a route joins."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from odnow.model.arrays import Flags
from odnow.model.network import Network


def connected_zones(network: Network) -> Flags:
    """[origin, destination]: whether the zones differ and a legal route runs from one to the other."""
    links, zone = network.links, network.nodes.zone
    count, zones = len(links.ids), len(network.zone_ids)
    offsets, onto = network.turns
    # The graph's vertices are the links, then the zones as origins.
    first = np.flatnonzero(zone[links.tail] >= 0)
    source = np.concatenate([np.repeat(np.arange(count), np.diff(offsets)), count + zone[links.tail[first]]])
    edges = source.astype(np.int32), np.concatenate([onto, first]).astype(np.int32)
    graph = csr_array((np.ones(len(source)), edges), shape=(count + zones,) * 2)
    connected = np.zeros((zones, zones + 1), bool)  # the spare column takes the -1 of nodes without a zone
    for origin in range(zones):
        reached = breadth_first_order(graph, count + origin, return_predecessors=False)[1:]
        connected[origin, zone[links.head[reached]]] = True
    return connected[:, :-1] & ~np.eye(zones, dtype=bool)
