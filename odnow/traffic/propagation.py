"""Trips moved through travel times that are given, as those of an estimated traffic state are.

Nothing limits a link here, so no vehicle affects another and each packet is followed by itself. `loading` is
the reverse problem: it is given capacities, and finds the times.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from odnow.model.arrays import Floats, Ints, overlap
from odnow.model.demand import Routes
from odnow.traffic.compiled import bare_kernel, kernel
from odnow.traffic.response import read_table
from odnow.traffic.simulator import departures
from odnow.traffic.snapshot import Packets, Snapshot


@dataclass(frozen=True, eq=False)
class Passage:
    """The way from the start of a link to some places: its end, or a detector. Tables are [edges, places].

    A vehicle is due at a place one running time after it entered the link. It passes at the first moment t
    at which t - delay(t) has reached that time, which keeps vehicles in order whatever the delays are.
    """

    step_s: int
    run_s: Floats  # of those who enter at each edge
    delay_s: Floats  # of those who pass at each edge

    def passes_s(self, place: Ints, due_s: Floats) -> Floats:
        """When vehicles pass that were due at these times; before the start, if they had gone by."""
        return _passes(self._served, float(self.step_s), place.astype(np.int64), due_s.astype(float))

    @cached_property
    def _served(self) -> Floats:
        """[places, edges] when the vehicle that passes at each edge was due."""
        due = self.step_s * np.arange(len(self.delay_s))[:, None] - self.delay_s
        for earlier, later in pairwise(due):  # several times quicker than accumulate along this axis
            np.maximum(earlier, later, out=later)
        return due.T.copy()

    @cached_property
    def time_s(self) -> Floats:
        """Of those who enter at each edge."""
        time_s, delayed = self.run_s.copy(), np.flatnonzero(self.delay_s.any(axis=0))
        entry = self.step_s * np.arange(len(time_s))[:, None]
        due = entry + self.run_s[:, delayed]
        passes = self.passes_s(np.tile(delayed, len(due)), due.ravel())
        time_s[:, delayed] = np.maximum(passes.reshape(due.shape) - entry, 0)
        return time_s


@dataclass(frozen=True, eq=False)
class Flows:
    """Cumulative curves as [edges, queues], numbered as in a `Loading`."""

    edges: Ints
    entered: Floats  # starts at the vehicles that were in the queue
    left: Floats

    def link_counts(self, edges: Ints) -> Floats:
        """[intervals, links] vehicles that entered."""
        entered = np.diff(self.entered[:, : self.entered.shape[1] // 2], axis=0)
        return overlap(edges, self.edges) / np.diff(self.edges) @ entered

    def entering_vps(self, queue: Ints, times: Floats, span_s: float) -> Floats:
        """[..., queues] the rate over a span around each of these times, moved to lie within the curves."""
        span_s = min(span_s, self.edges[-1] - self.edges[0])
        begin = np.clip(times - span_s / 2, self.edges[0], self.edges[-1] - span_s)
        return (self.entered_by(queue, begin + span_s) - self.entered_by(queue, begin)) / span_s

    def entered_by(self, queue: Ints, times: Floats) -> Floats:
        """[..., queues] read between edges."""
        place = np.interp(times, self.edges, np.arange(len(self.edges)))
        before = np.minimum(place.astype(np.int64), len(self.edges) - 2)
        early = self.entered[before, queue]
        return early + (place - before) * (self.entered[before + 1, queue] - early)

    def then(self, later: "Flows") -> "Flows":
        """With one that starts where this ends."""
        return Flows(
            np.append(self.edges, later.edges[1:]),
            np.vstack((self.entered, later.entered[1:] + self.left[-1])),
            np.vstack((self.left, later.left[1:] + self.left[-1])),
        )


class _Fleet(NamedTuple):
    """Packets, which are changed as they move."""

    first: Ints  # where in the routes' links each one's route begins
    steps: Ints  # how many links it has
    step: Ints  # as in `Packets`; `steps` once the trip has ended
    size: Floats
    ready: Floats
    leaves: Floats


def propagate(
    routes: Routes,
    slots: Ints,
    volume: Floats,
    queues: Passage,
    start: Snapshot,
    pauses: tuple[int, ...],
    packet_size: float,
) -> tuple[Flows, list[Snapshot]]:
    """Move `start` and [slots, routes] of trips on to the last of `pauses`, with a snapshot at each."""
    step_s, count = queues.step_s, queues.run_s.shape[1] // 2
    new = departures(slots, volume, packet_size, start.time)
    packets, old = start.packets.then(new), len(start.packets.size)
    queue = packets.link(routes) + count * (packets.step < 0)
    fleet = _Fleet(
        first=routes.offsets[packets.route].astype(np.int64),
        steps=np.diff(routes.offsets)[packets.route].astype(np.int64),
        step=packets.step.astype(np.int64),
        size=packets.size.astype(float),
        ready=packets.ready.astype(float),
        leaves=np.maximum(queues.passes_s(queue, packets.ready), 0),
    )
    edges = np.arange(start.time, pauses[-1] + step_s, step_s)
    moved = np.zeros((len(edges) + 1, 2 * count, 2))
    joins = np.where(np.arange(len(queue)) < old, 0, 1 + packets.ready // step_s).astype(np.int64)
    np.add.at(moved[..., 0], (np.minimum(joins, len(edges)), queue), packets.size)
    tables = queues.run_s.T.copy(), queues.time_s.T.copy()
    snapshots = []
    for pause in pauses:
        now = float(pause - start.time)
        _advance(fleet, routes.links.astype(np.int32, copy=False), *tables, float(step_s), now, moved)
        under_way = np.flatnonzero((fleet.step < fleet.steps) & (packets.departed < now))
        under_way = under_way[np.argsort(fleet.ready[under_way], kind="stable")]
        snapshots.append(Snapshot(pause, _as_of(packets, fleet, now).take(under_way)))
    entered, left = np.cumsum(moved[:-1], axis=0).transpose(2, 0, 1)
    return Flows(edges, entered, left), snapshots


def _as_of(packets: Packets, fleet: _Fleet, now: float) -> Packets:
    return replace(
        packets,
        route=packets.route.astype(np.int32),
        step=fleet.step.astype(np.int16),
        ready=fleet.ready - now,
        departed=(packets.departed - now).astype(np.float32),
    )


@bare_kernel
def _advance(
    fleet: _Fleet, links: Ints, run: Floats, time: Floats, step_s: float, until: float, moved: Floats
) -> None:
    """Add to [edges, queues, (entered, left)] the vehicles that do so in the step before each edge."""
    for packet in range(len(fleet.size)):
        first, step, now = fleet.first[packet], fleet.step[packet], fleet.leaves[packet]
        while now < until and step < fleet.steps[packet]:
            edge = 1 + int(now / step_s)
            queue = links[first + step] if step >= 0 else links[first] + len(time) // 2
            moved[edge, queue, 1] += fleet.size[packet]
            step += 1
            if step < fleet.steps[packet]:
                link = links[first + step]
                moved[edge, link, 0] += fleet.size[packet]
                fleet.ready[packet] = now + read_table(run, link, now, step_s)
                now += read_table(time, link, now, step_s)
        fleet.step[packet], fleet.leaves[packet] = step, now


@kernel
def _passes(served: Floats, step_s: float, place: Ints, due: Floats) -> Floats:
    """Outside the table, delays are as at its ends."""
    passes, last = np.empty(len(due)), served.shape[1] - 1
    for i in range(len(due)):
        row = served[place[i]]
        edge = int(min(max(due[i] / step_s, 0), last))  # the first whose vehicle was due no earlier is near
        while edge > 0 and row[edge - 1] >= due[i]:
            edge -= 1
        while edge <= last and row[edge] < due[i]:
            edge += 1
        if edge == 0:
            passes[i] = due[i] - row[0]
        elif edge > last:
            passes[i] = last * step_s + due[i] - row[last]
        else:
            passes[i] = step_s * (edge - (row[edge] - due[i]) / (row[edge] - row[edge - 1]))
    return passes
