"""The traffic state: how long each stretch of road takes through a horizon, and how much of that is queue."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from odnow.estimation.routes.assignment import Assignment
from odnow.estimation.state.initial import InitialPoint
from odnow.estimation.state.stretches import Stretches
from odnow.model.arrays import Flags, Floats, Ints, between, offsets_of, overlap, ratio
from odnow.model.demand import Routes
from odnow.model.network import Links
from odnow.traffic.chains import trip_times
from odnow.traffic.loading import pooled
from odnow.traffic.propagation import Flows, Passage, propagate
from odnow.traffic.response import Points, Tracer, on_their_links, packet_response, tracer_through
from odnow.traffic.snapshot import Snapshot

QUEUED_SPEED = 0.6  # of the speed outside queues. Motorways reach capacity at about 0.7 to 0.8
LEAST_RUN = 0.8  # counts can shorten a running time to this share of it
DRIVER_SPREAD = 0.1  # standard deviation of travel times among drivers who set off together, as a share


def is_queued(time_s: Floats, unqueued_s: Floats | float = 1.0) -> Flags:
    """The one meaning of "queued", for the time along a road or for a pace relative to the unqueued one."""
    return QUEUED_SPEED * time_s > unqueued_s


@dataclass(frozen=True, eq=False)
class Traffic:
    """Tables are [edges, stretches], in seconds. Delays are of the vehicles that leave at each edge."""

    stretches: Stretches
    edges: Ints  # equally far apart
    run_s: Floats  # outside queues, for those who enter at each edge
    signal_s: Floats  # [links] the mean wait at the signal at its end, if that clears in each cycle
    queue_s: Floats
    late_s: Floats | float = 0.0  # [edges, links] by which counts show the running times to be too short

    @property
    def start(self) -> int:
        return int(self.edges[0])

    @property
    def step_s(self) -> int:
        return int(self.edges[1] - self.edges[0])

    def edge_at(self, time: int) -> int:
        """The first that is not before `time`."""
        return min(int(np.searchsorted(self.edges, time)), len(self.edges) - 1)

    @cached_property
    def delay_s(self) -> Floats:
        late = self.late_s
        return self.queue_s + (self.stretches.spread(late) if isinstance(late, np.ndarray) else late)

    @cached_property
    def queues(self) -> Passage:
        """Through each link, and then each origin."""
        run_s = self.stretches.by_queue(self.run_s) + np.pad(self.signal_s, (0, len(self.signal_s)))
        return Passage(self.step_s, run_s, self.stretches.by_queue(self.delay_s))

    @cached_property
    def cuts(self) -> Passage:
        return Passage(self.step_s, *map(self.stretches.to_cuts, (self.run_s, self.delay_s)))

    def queued(self, edges: int | slice) -> Flags:
        """[..., links] at some edges."""
        place = edges, slice(self.stretches.links)
        return is_queued(self.queues.run_s[place] + self.queues.delay_s[place], self.queues.run_s[place])

    def means(self, edges: Ints, table: Floats) -> Floats:
        """[intervals, ...] of a table's values over each. One past the end is as the last step."""
        share = overlap(edges, self.edges)
        share[share.sum(axis=1) == 0, -1] = 1.0
        return share / share.sum(axis=1, keepdims=True) @ (table[:-1] + table[1:]) / 2

    def link_times(self, edges: Ints) -> Floats:
        """[intervals, links] the mean time for entry in each interval."""
        return self.means(edges, self.queues.time_s[:, : self.stretches.links])

    def link_speeds_mps(self, edges: Ints, links: Links) -> Floats:
        """[intervals, links] of the vehicles that are on each link in each interval.

        Their time is the mean of that of those who enter and of those who leave. By entry alone, a growing
        queue would show before it is there.
        """
        by_exit = self.means(edges, (self.queues.run_s + self.queues.delay_s)[:, : self.stretches.links])
        return ratio(2 * links.length_m, self.link_times(edges) + by_exit, np.nan)

    def slowdown(self, edges: Ints) -> Floats:
        """[intervals, detectors] the pace at each, over that outside queues.

        A queue grows backward, so it covers a detector once it has reached the stretch before it.
        """
        stretches, cut = self.stretches, self.stretches.cut_of_detector
        before, beyond = (
            1 + ratio(self.queue_s[:, side], self.run_s[:, side], np.nan)
            for side in (stretches.cuts[cut], stretches.following[cut])
        )
        before, beyond = np.where(np.isnan(before), beyond, before), np.fmax(beyond, before)
        return self.means(edges, np.nan_to_num(np.minimum(np.sqrt(before * beyond), before**2), nan=1.0))

    def spread(self, blocks: Ints, flow: Floats, captive: Floats) -> float:
        """Drivers spread out as they run, but keep their order in a queue that they cannot avoid.

        `flow` and `captive` are by link.
        """
        queue_s = self.means(blocks[[0, -1]], self.stretches.by_link(self.queue_s))[0]
        in_line = ratio(flow @ (captive * queue_s), flow @ self.link_times(blocks[[0, -1]])[0])
        return DRIVER_SPREAD * max(1 - float(in_line), 0)

    def tracer(self, routes: Routes, points: Points, blocks: Ints, spread: float = DRIVER_SPREAD) -> Tracer:
        reach_s = self.cuts.time_s[:, self.stretches.cut_of_part]
        return tracer_through(
            self.queues.time_s, reach_s, self.step_s, routes, points, blocks - self.start, spread
        )

    def under_way(self, trace: Tracer, initial: InitialPoint) -> sparse.csc_array:
        """[rows, groups] the counts of the vehicles that are on the road at the start."""
        packets = initial.snapshot.packets
        queue, packet, part = on_their_links(trace, packets)
        cut = self.stretches.cut_of_part[part]
        beyond_s = self.queues.run_s[0, queue[packet]] - self.cuts.run_s[0, cut]
        leaves = np.maximum(self.queues.passes_s(queue, packets.ready), 0)
        passes = self.cuts.passes_s(cut, packets.ready[packet] - beyond_s)
        return packet_response(
            trace, packets, leaves, (packet, part, passes), initial.group, initial.root.shape[0]
        )

    def carry(
        self,
        routes: Routes,
        slots: Ints,
        volume: Floats,
        start: Snapshot,
        pauses: tuple[int, ...],
        size: float,
    ) -> tuple[Flows, list[Snapshot]]:
        """Move [slots, routes] of trips in packets of a `size`. There is a snapshot at each of `pauses`."""
        used = int(np.searchsorted(slots, pauses[-1]))
        trips = pooled(volume[:used], slots[: used + 1], size)
        flows, snapshots = propagate(routes, slots[: used + 1], trips, self.queues, start, pauses, size)
        return flows, [self._without_lateness(routes, each) for each in snapshots]

    def late_at(self, link: Ints, times: Floats) -> Floats:
        """The lateness of those who leave these links at these times."""
        edge = np.clip(np.rint((times - self.start) / self.step_s), 0, len(self.edges) - 1).astype(np.int64)
        return np.broadcast_to(self.late_s, (len(self.edges), self.stretches.links))[edge, link]

    def _without_lateness(self, routes: Routes, snapshot: Snapshot) -> Snapshot:
        """The next horizon has the lateness in its running times, so the vehicles are due by those."""
        packets = snapshot.packets
        late_s = self.late_at(packets.link(routes), snapshot.time + np.maximum(packets.ready, 0))
        return Snapshot(snapshot.time, replace(packets, ready=packets.ready + late_s * (packets.step >= 0)))

    def counted(self, flows: Flows, assignment: Assignment, edges: Ints) -> Floats:
        """[intervals, detectors] the vehicles of these flows that each would count."""
        from_links = assignment.from_links.tocoo()
        detector, link = from_links.coords
        points = assignment.incidence.points
        first_part = np.unique(points.parts[:, :2], axis=0, return_index=True)[1]
        cut = self.stretches.cut_of_part[first_part]
        entry = edges[:, None] - between(self.edges, edges) @ (self.cuts.run_s + self.cuts.delay_s)[:, cut]
        # Those who were on the link at the start are taken to have entered evenly.
        on_link_s = (self.queues.run_s[0] + self.queues.delay_s[0])[link]
        earlier = flows.entered[0, link] * np.clip(ratio(self.start - entry, on_link_s), 0, 1)
        passed = np.maximum(np.diff(flows.entered_by(link, entry) - earlier, axis=0), 0) * from_links.data
        return passed @ sparse.csr_array(
            (np.ones(len(link)), (np.arange(len(link)), detector)), (len(link), len(points.link))
        )

    def detector_speeds_mps(self, edges: Ints, links: Links) -> Floats:
        """[intervals, detectors]"""
        link = self.stretches.link[self.stretches.cuts][self.stretches.cut_of_detector]
        run_s = self.means(edges, self.stretches.by_link(self.run_s)[:, link])
        return ratio(links.length_m[link], run_s * self.slowdown(edges), np.nan)

    def chain_times(self, chains: Sequence[Ints], edges: Ints) -> Floats:
        """[intervals, chains] the mean time along each, of those who leave it in each interval."""
        if not chains:
            return np.zeros((len(edges) - 1, 0))
        sizes = np.array([len(chain) for chain in chains])
        routes = Routes(np.arange(len(chains)), offsets_of(sizes), np.concatenate(chains))
        taken_s = self.route_times(routes, self.edges)
        middles = np.linspace(edges[:-1], edges[1:], 9)[1::2]
        leaving = [np.interp(middles, self.edges + each, each).mean(axis=0) for each in taken_s.T]
        return np.transpose(leaving)

    def route_times(self, routes: Routes, starts: Floats | Ints) -> Floats:
        """[starts, routes] for those who enter the first link at each of these times."""
        table = self.queues.time_s.T.copy()
        table[self.stretches.links :] = 0.0
        return trip_times(routes, table, self.step_s, (starts - self.start).astype(float))

    def since(self, time: int) -> "Traffic":
        edge = self.edge_at(time)
        return replace(self, edges=self.edges[edge:], run_s=self.run_s[edge:], queue_s=self.queue_s[edge:])

    def then(self, later: "Traffic") -> "Traffic":
        """Up to where a later state begins, and then as that."""
        edge = self.edge_at(later.start)
        run_s = self.run_s + self.delay_s - self.queue_s
        return replace(
            self,
            run_s=np.vstack((run_s[:edge], later.run_s)),
            queue_s=np.vstack((self.queue_s[:edge], later.queue_s)),
            late_s=0.0,
        )
