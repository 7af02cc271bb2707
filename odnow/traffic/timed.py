"""Time-dependent least-cost routes: each link costs what it does at the moment it is reached."""

import numpy as np

from odnow.model.arrays import Floats, Ints, offsets_of
from odnow.model.demand import Pairs, Routes
from odnow.model.network import Network
from odnow.traffic.compiled import bare_kernel
from odnow.traffic.response import read_table
from odnow.traffic.shortest import Graph, Tree, empty_tree, graph_of, pop, push


def timed_routes(
    network: Network, pairs: Pairs, time: Floats, cost: Floats, step_s: int, start_s: Floats
) -> Routes:
    """The least-cost route of each pair, for setting off at its own `start_s`.

    `time` and `cost` are [queues, edges], as `Tracer.time`. Links are first in, first out, so the result
    is exact when cost is time. With other costs, a dearer way to a link that gets there at a better
    moment is not looked at.
    """
    graph = graph_of(network)
    tree, clock = empty_tree(graph, len(network.zone_ids)), np.empty(len(graph.to_zone))
    time, cost = np.ascontiguousarray(time), np.ascontiguousarray(cost)
    searches, search = np.unique(np.column_stack((pairs.origin, start_s)), axis=0, return_inverse=True)
    previous = np.full((len(searches), len(clock) + 1), -1, np.int32)  # the last column serves index -1
    last = np.empty((len(searches), len(tree.last)), np.int32)
    for index, (origin, start) in enumerate(searches.tolist()):
        _grow(graph, time, cost, float(step_s), int(origin), float(start), tree, clock)
        previous[index, :-1], last[index] = tree.previous, tree.last
    backward: list[Ints] = [last[search, pairs.destination]]
    while (backward[-1] >= 0).any():
        backward.append(previous[search, backward[-1]])
    links = np.array(backward[::-1]).T
    return Routes(np.arange(len(pairs)), offsets_of((links >= 0).sum(axis=1)), links[links >= 0])


@bare_kernel
def _grow(
    graph: Graph,
    time: Floats,
    cost: Floats,
    step_s: float,
    origin: int,
    start: float,
    tree: Tree,
    clock: Floats,
) -> None:
    """As `shortest.grow_tree`, with the time at the end of each link in `clock`."""
    size, links = 0, len(clock)
    tree.last[:] = -1
    for link in range(links):
        tree.cost[link], tree.previous[link] = np.inf, -1
        if graph.from_zone[link] == origin:
            enters = start + read_table(time, links + link, start, step_s)
            clock[link] = enters + read_table(time, link, enters, step_s)
            waited = read_table(cost, links + link, start, step_s)
            tree.cost[link] = waited + read_table(cost, link, enters, step_s)
            push(tree, size, tree.cost[link], link)
            size += 1
    while size:
        size -= 1
        link = pop(tree, size)
        if graph.to_zone[link] >= 0 and tree.last[graph.to_zone[link]] < 0:
            tree.last[graph.to_zone[link]] = link
        for onto in graph.onto[graph.turn_offsets[link] : graph.turn_offsets[link + 1]]:
            if tree.cost[onto] == np.inf:
                tree.cost[onto] = tree.cost[link] + read_table(cost, onto, clock[link], step_s)
                clock[onto] = clock[link] + read_table(time, onto, clock[link], step_s)
                tree.previous[onto] = link
                push(tree, size, tree.cost[onto], onto)
                size += 1
