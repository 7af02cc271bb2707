"""Travel times along chains of links, and along whole routes."""

from collections.abc import Sequence

import numpy as np

from odnow.model.arrays import Floats, Ints, ratio
from odnow.model.demand import Routes
from odnow.traffic.compiled import kernel
from odnow.traffic.loading import Loading
from odnow.traffic.response import read_table


def passing_times(loading: Loading, chain: Ints) -> Floats:
    """[links + 1, edges]: for entry at each edge, that time and when each link is left, from the start."""
    edges = (loading.supply.edges - loading.supply.start).astype(float)
    times = [edges]
    for link in chain:
        times.append(times[-1] + np.interp(times[-1], edges, loading.time_s[:, link]))
    return np.array(times)


def steps_in_blocks(times_s: Floats, blocks_s: Ints) -> Floats:
    """[blocks, steps] the share of each interval between `times_s` that lies in each block."""
    passed = (blocks_s[:, None] - times_s[:-1]) / np.maximum(np.diff(times_s), 1e-3)
    return np.diff(np.clip(passed, 0, 1), axis=0)


def chain_times(loading: Loading, chains: Sequence[Ints], blocks: Ints, *, by_exit: bool = False) -> Floats:
    """[blocks, chains] mean seconds along each chain, for entry, or exit, at any moment of a block.

    NaN for a block in which nobody who entered during the loading could do so.
    """
    means = np.empty((len(blocks) - 1, len(chains)))
    for index, chain in enumerate(chains):
        times = passing_times(loading, chain)
        clock, taken = times[-1 if by_exit else 0], times[-1] - times[0]
        weight = steps_in_blocks(clock, blocks - loading.supply.start) * np.diff(clock)
        means[:, index] = ratio(weight @ (taken[:-1] + taken[1:]) / 2, weight.sum(axis=1), np.nan)
    return means


def trip_times(
    routes: Routes, table: Floats, step_s: int, starts_s: Floats, cost: Floats | None = None
) -> Floats:
    """[starts, routes] seconds from setting off at each moment until arrival, with the wait at the origin.

    `table` is [queues, edges], as `Tracer.time`. With a `cost` table like it, the costs met on the way.
    """
    table = np.ascontiguousarray(table)
    cost = table if cost is None else np.ascontiguousarray(cost)
    offsets, links = routes.offsets.astype(np.int64, copy=False), routes.links.astype(np.int32, copy=False)
    return _add_up(offsets, links, table, cost, float(step_s), starts_s.astype(float)).T


@kernel
def _add_up(offsets: Ints, links: Ints, table: Floats, cost: Floats, step_s: float, starts: Floats) -> Floats:
    total, now = np.zeros((len(offsets) - 1, len(starts))), np.empty(len(starts))
    for route in range(len(total)):
        for at in range(offsets[route] - 1, offsets[route + 1]):
            setting_off = at < offsets[route]
            queue = links[max(at, offsets[route])] + setting_off * (len(table) // 2)
            for start in range(len(starts)):
                time = starts[start] if setting_off else now[start]
                total[route, start] += read_table(cost, queue, time, step_s)
                now[start] = time + read_table(table, queue, time, step_s)
    return total
