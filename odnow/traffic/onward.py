"""Who leaves each busy queue, and where they go next.

Each turn out of a followed queue becomes a link of no length, put into the routes that take it. The
ordinary response can then count vehicles on turns, and follow those who were held up from there on.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from odnow.model.arrays import Floats, Ints, offsets_of, runs
from odnow.model.demand import Routes
from odnow.traffic.busy import Busy, read_curves
from odnow.traffic.chains import trip_times
from odnow.traffic.compiled import kernel
from odnow.traffic.loading import Loading
from odnow.traffic.response import Tracer, read_table, response
from odnow.traffic.routes import first_of_pair, select
from odnow.traffic.snapshot import Packets

FAINT = 0.01  # of a queue's heaviest tail; lighter ones are many, and not worth following


@dataclass(frozen=True, eq=False)
class Onward:
    """Turn t is link `links + t`. A tail is the rest of a route from such a turn."""

    busy: Busy
    turn_queue: Ints  # [turns] place in `busy.queues`
    turn_onto: Ints  # the next link, or -1 where trips end
    routes: Routes  # with the turns put in
    time: Floats  # as `Tracer.time`
    tails: Routes  # `pair` is the place in `busy.queues`
    mix: Floats  # [knots, tails] share of those leaving the queue

    @cached_property
    def turn_share(self) -> Floats:
        """[knots, turns] share of those leaving the queue."""
        turns = len(self.turn_queue)
        turn = self.tails.links[self.tails.offsets[:-1]] - (len(self.time) // 2 - turns)
        return self.mix @ sparse.csr_array((np.ones(len(turn)), (np.arange(len(turn)), turn)))

    @cached_property
    def _under_way(self) -> Floats:
        """`time` for tails, which do not wait at an origin."""
        return self.time * (np.arange(len(self.time)) < len(self.time) // 2)[:, None]

    def late_arrival_s(self, step_s: int) -> Floats:
        """[holds] how much later trips end, all together, for one more vehicle held."""
        around = self.busy.knot_s * (np.arange(len(self.busy.at) + 1) - 0.5)
        ends = around[:, None] + trip_times(self.tails, self._under_way, step_s, around)
        return np.add.reduceat(np.diff(ends, axis=0) * self.mix, first_of_pair(self.tails), axis=1)[
            self.busy.at
        ]

    def tracer(self, plain: Tracer, routes: Routes) -> Tracer:
        """A tracer with the same points and blocks, for routes that have turns in them."""
        added = len(self.time) // 2 + 1 - len(plain.point_offsets)
        return plain._replace(
            route_offsets=routes.offsets,
            route_links=routes.links,
            point_offsets=np.pad(plain.point_offsets, (0, added), "edge"),
            time=self.time,
        )

    def held_back(self, plain: Tracer) -> sparse.csc_array:
        """[rows, holds]: the change in counts if one more vehicle is still in the queue at a knot.

        It is missing from the flow that leaves before the knot, and is added to the flow after it.
        """
        trace = self.tracer(plain, self.tails)._replace(time=self._under_way)
        knots = len(self.busy.at)
        edges = self.busy.knot_s * np.arange(knots + 1)
        mix = self.mix * self.busy.at[:, self.tails.pair]
        knot, queue = self.busy.holds
        after = response(trace, self.tails.pair, edges, mix)[:, queue * knots + knot]
        before = response(trace, self.tails.pair, edges - self.busy.knot_s, mix)[:, queue * knots + knot]
        return after - before


def follow(
    loading: Loading, busy: Busy, routes: Routes, edges: Ints, volume: Floats, carried: Packets
) -> Onward:
    """From what was loaded: [slots, routes] of trips between `edges`, and the first snapshot's packets."""
    count = len(loading.network.links.ids)
    # A route of n links has n + 1 joints, each from a queue onto a link or to the trip's end.
    source = np.insert(routes.links, routes.offsets[:-1], count + routes.links[routes.offsets[:-1]])
    onto = np.insert(routes.links, routes.offsets[1:], -1)
    first_joint = routes.offsets + np.arange(len(routes) + 1)
    place = busy.place(loading)[source]
    followed = np.flatnonzero(place >= 0)
    names, turn = np.unique(place[followed] * (count + 1) + onto[followed] + 1, return_inverse=True)
    turn_queue, turn_onto = names // (count + 1), names % (count + 1) - 1

    starts = offsets_of((place >= 0).astype(np.int64) + (onto >= 0))
    links = np.insert(onto, followed, count + turn)
    spliced = Routes(routes.pair, starts[first_joint], links[links >= 0].astype(np.int32))
    time = np.zeros((2, count + len(names), len(loading.time_s)))
    time[:, :count] = loading.time_s.T.reshape(2, count, -1)
    time[1, count:] = time[1, turn_onto]
    table = time.reshape(-1, time.shape[-1])

    route = np.searchsorted(first_joint, followed, side="right") - 1
    tails, tail = _tails(spliced, route, starts[followed], place[followed])
    tail_at = np.full(len(spliced.links), -1)
    tail_at[starts[followed]] = tail

    touched = np.unique(route)
    slot, which = np.nonzero(volume[:, touched] > 1e-9)
    new, joint = touched[which], first_joint[carried.route] + carried.step + 1
    leaves = loading.leaving_s(carried, source[joint])
    first, last = (
        moment + read_curves(loading, loading.time_s, source[first_joint[new]], moment)
        for moment in (edges[slot] - loading.supply.start, edges[slot + 1] - loading.supply.start)
    )
    passing = np.zeros((len(tails), len(busy.at)))
    for at, whose, early, late, size in (
        (spliced.offsets[new], new, first, last, volume[slot, new]),
        (starts[joint], carried.route, leaves, leaves, carried.size),
    ):
        parcels = np.column_stack((at, spliced.offsets[whose + 1], early, late, size))
        _add_passing(passing, busy.knot_s, parcels, spliced.links, tail_at, table, loading.supply.step_s)
    # Where nobody leaves, as behind a closure, the queue's usual mix stands in.
    passing += 1e-4 * passing.mean(axis=1, keepdims=True) + 1e-12
    first_tail = first_of_pair(tails)
    passing *= passing >= FAINT * np.maximum.reduceat(passing, first_tail)[tails.pair]
    mix = passing / np.add.reduceat(passing, first_tail)[tails.pair]
    return Onward(busy, turn_queue, turn_onto, spliced, table, tails, mix.T)


def _tails(routes: Routes, route: Ints, start: Ints, queue: Ints) -> tuple[Routes, Ints]:
    """The distinct remainders of routes from these places, by queue, and which of them each is."""
    labels = np.random.default_rng(0).integers(2**63, size=routes.links.max() + 1, dtype=np.uint64)
    total = np.cumsum(np.insert(labels[routes.links], 0, 0))
    end = routes.offsets[route + 1]
    _, first, same = np.unique(total[end] - total[start], return_index=True, return_inverse=True)
    sizes = (end - start)[first]
    tails = Routes(queue[first], offsets_of(sizes), routes.links[runs(start[first], sizes)])
    order = np.argsort(tails.pair, kind="stable")
    return select(tails, order), np.argsort(order)[same]


@kernel
def _add_passing(
    passing: Floats, knot_s: int, parcels: Floats, links: Ints, tail_at: Ints, time: Floats, step_s: int
) -> None:
    """Add to [tails, knots] the vehicles that pass nearest to each knot; later ones go to the last.

    A parcel is (from, to) in `links`, the times of its first and last vehicle there, and its size.
    """
    final = passing.shape[1] - 1
    for parcel in range(len(parcels)):
        first, last = parcels[parcel, 2], parcels[parcel, 3]
        for at in range(int(parcels[parcel, 0]), int(parcels[parcel, 1])):
            if tail_at[at] < 0:
                first += read_table(time, links[at], first, float(step_s))
                last += read_table(time, links[at], last, float(step_s))
                continue
            low = min(first / knot_s + 0.5, final + 0.5)
            high = max(min(last / knot_s + 0.5, final + 0.5), low + 1e-6)
            for knot in range(int(low), int(high) + 1):
                part = (min(high, knot + 1.0) - max(low, float(knot))) / (high - low)
                passing[tail_at[at], knot] += part * parcels[parcel, 4]
