"""Least-cost routes. Labels sit on links, not nodes, so turn bans and parallel links need no special case."""

from typing import NamedTuple

import numpy as np

from odnow.model.arrays import Floats, Ints, offsets_of
from odnow.model.demand import Pairs, Routes
from odnow.model.network import Network
from odnow.traffic.compiled import bare_kernel, kernel
from odnow.traffic.threads import each

MUCH_WORK = 1e7  # pairs times links


class Graph(NamedTuple):
    turn_offsets: Ints
    onto: Ints
    from_zone: Ints  # [links] the zone at the link's tail, or -1
    to_zone: Ints
    turn_cost: Floats  # beside `onto`


class Tree(NamedTuple):
    """Least costs from one zone, and the room to work them out."""

    cost: Floats  # [links] to the end of each link
    previous: Ints  # [links], -1 on a first link
    last: Ints  # [zones] the link by which each zone is reached, or -1
    heap_cost: Floats
    heap_link: Ints


def graph_of(network: Network, turn_cost: Floats | None = None) -> Graph:
    zone = network.nodes.zone.astype(np.int64)
    turn_cost = np.zeros(len(network.turns[1])) if turn_cost is None else turn_cost
    return Graph(*network.turns, zone[network.links.tail], zone[network.links.head], turn_cost)


def empty_tree(graph: Graph, zones: int) -> Tree:
    links, labels = len(graph.to_zone), len(graph.to_zone) + len(graph.onto) + 1
    return Tree(
        np.empty(links), np.empty(links, np.int64), np.empty(zones, np.int64),
        np.empty(labels), np.empty(labels, np.int64),
    )  # fmt: skip


@bare_kernel
def push(tree: Tree, size: int, cost: float, link: int) -> None:
    while size > 0 and tree.heap_cost[(size - 1) >> 1] > cost:
        parent = (size - 1) >> 1
        tree.heap_cost[size], tree.heap_link[size] = tree.heap_cost[parent], tree.heap_link[parent]
        size = parent
    tree.heap_cost[size], tree.heap_link[size] = cost, link


@bare_kernel
def pop(tree: Tree, size: int) -> int:
    """Take the cheapest link from a heap that is left with `size` entries."""
    top, cost, link = tree.heap_link[0], tree.heap_cost[size], tree.heap_link[size]
    at = 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += child + 1 < size and tree.heap_cost[child + 1] < tree.heap_cost[child]
        if tree.heap_cost[child] >= cost:
            break
        tree.heap_cost[at], tree.heap_link[at] = tree.heap_cost[child], tree.heap_link[child]
        at = child
    tree.heap_cost[at], tree.heap_link[at] = cost, link
    return top


@bare_kernel
def grow_tree(graph: Graph, link_cost: Floats, origin: int, wanted: Ints, tree: Tree) -> None:
    """Dijkstra's method, until the `wanted` zones are reached."""
    size, reached = 0, 0
    for zone in range(len(tree.last)):
        tree.last[zone] = -1
    for link in range(len(link_cost)):
        tree.cost[link], tree.previous[link] = np.inf, -1
        if graph.from_zone[link] == origin:
            tree.cost[link] = link_cost[link]
            push(tree, size, link_cost[link], link)
            size += 1
    while size:
        size -= 1
        label = tree.heap_cost[0]
        link = pop(tree, size)
        if label > tree.cost[link]:  # it has since been reached by a cheaper turn
            continue
        zone = graph.to_zone[link]
        if zone >= 0 and tree.last[zone] < 0:
            tree.last[zone] = link
            while reached < len(wanted) and tree.last[wanted[reached]] >= 0:
                reached += 1
            if reached == len(wanted):
                return
        for turn in range(graph.turn_offsets[link], graph.turn_offsets[link + 1]):
            onto = graph.onto[turn]
            cost = label + graph.turn_cost[turn] + link_cost[onto]
            if cost < tree.cost[onto]:
                tree.cost[onto], tree.previous[onto] = cost, link
                push(tree, size, cost, onto)
                size += 1


@kernel
def _trace(graph: Graph, cost: Floats, origin: Ints, destination: Ints, tree: Tree) -> tuple[Ints, Ints]:
    sizes = np.zeros(len(origin), np.int64)
    links = np.empty(len(cost), np.int32)
    used = 0
    for pair in range(len(origin)):
        if pair == 0 or origin[pair] != origin[pair - 1]:
            end = pair
            while end < len(origin) and origin[end] == origin[pair]:
                end += 1
            grow_tree(graph, cost, origin[pair], destination[pair:end], tree)
        if used + len(cost) > len(links):
            links = np.concatenate((links, links))
        link, size = tree.last[destination[pair]], 0
        while link >= 0:
            links[used + size] = link
            link, size = tree.previous[link], size + 1
        for step in range(size // 2):
            a, b = used + step, used + size - 1 - step
            links[a], links[b] = links[b], links[a]
        sizes[pair], used = size, used + size
    return sizes, links[:used].copy()


def shortest_routes(
    network: Network, pairs: Pairs, link_cost: Floats, turn_cost: Floats | None = None
) -> Routes:
    """One least-cost route for each pair; it has no links where there is none."""
    graph = graph_of(network, turn_cost)
    cost = np.ascontiguousarray(link_cost, float)
    origin, destination = pairs.origin.astype(np.int64), pairs.destination.astype(np.int64)

    def trace(some: slice) -> tuple[Ints, Ints]:
        return _trace(graph, cost, origin[some], destination[some], empty_tree(graph, len(network.zone_ids)))

    half = len(pairs) // 2
    halves = [slice(half), slice(half, None)] if len(pairs) * len(cost) > MUCH_WORK else [slice(None)]
    sizes, links = (np.concatenate(parts) for parts in zip(*each(trace, halves), strict=True))
    return Routes(np.arange(len(pairs)), offsets_of(sizes), links)
