"""The queues that demand and capacities make: the kinematic-wave loading, from the estimated state on."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from odnow.estimation.routes.assignment import Assignment
from odnow.estimation.state.traffic import Traffic
from odnow.model.arrays import Flags, Floats, Ints, ratio
from odnow.model.demand import Routes
from odnow.model.network import Links, Network
from odnow.traffic.loading import LIGHT, Loading, load, pooled
from odnow.traffic.propagation import Passage
from odnow.traffic.snapshot import Snapshot, Waves
from odnow.traffic.supply import Supply

MAIN_TURN = 0.3  # of a link's traffic: a queue on such a turn holds up the link
SPARE = 0.2  # room on an obstructed link, as a share of the vehicles that it holds at capacity
WAVES = 8  # in which the room that is on its way back along a link is given


@dataclass(frozen=True, eq=False)
class Onset:
    """The roads at the moment from which a loading starts: the first edge of `traffic`."""

    network: Network
    assignment: Assignment
    traffic: Traffic
    snapshot: Snapshot

    @property
    def routes(self) -> Routes:
        return self.assignment.incidence.choice.routes

    @property
    def time_s(self) -> Floats:
        """[links]"""
        queues = self.traffic.queues
        return (queues.run_s[0] + queues.delay_s[0])[: self.traffic.stretches.links]

    @property
    def queued(self) -> Flags:
        return self.traffic.queued(0)

    @cached_property
    def vehicles(self) -> Floats:
        return self.snapshot.vehicles(self.routes, len(self.time_s))

    @property
    def flow_vps(self) -> Floats:
        """[links] by Little's law."""
        return ratio(self.vehicles, self.time_s)

    @cached_property
    def main_turns(self) -> sparse.csr_array:
        """[links, links] from each queued link onto those that can hold it up."""
        flow, turns = self.assignment.turn_flows
        return sparse.csr_array(sparse.diags_array(ratio(self.queued, flow)) @ turns > MAIN_TURN)

    @cached_property
    def queue(self) -> Ints:
        """[links] a number that the links of one queue share."""
        return connected_components(self.main_turns, directed=False)[1]

    def supply(self, links: Links, end: int) -> Supply:
        """These capacities on the state's running times. A link with a queue behind it has no room left."""
        steps = self.traffic.edge_at(end)
        run_s = self.traffic.queues.run_s[: steps + 1, : len(links.ids)]
        supply = Supply.of(links, self.traffic.start, self.traffic.step_s, (run_s[:-1] + run_s[1:]) / 2)
        if not self.queued.any():
            return supply
        full = self.queued & (self.main_turns.T @ self.queued > 0)
        return filled(supply, full, self.vehicles, self.flow_vps)

    def obstructed(self, supply: Supply, places: Mapping[int, float]) -> Supply:
        """With obstacles so far along these links. Only the road before one holds a queue."""
        link, place = np.array(list(places), np.int64), np.array(list(places.values()))
        moving = (supply.entry_vps * supply.run_time_s.max(axis=0))[link]
        storage, wave_s = supply.storage.copy(), supply.wave_s.copy()
        least = np.maximum(self.vehicles[link], moving) + SPARE * moving
        storage[link] = np.maximum(moving + place * (storage[link] - moving), least)
        wave_s[link] = np.maximum(place * wave_s[link], ratio(SPARE * moving, supply.entry_vps[link]))
        return replace(supply, storage=storage, wave_s=wave_s)

    def load(self, supply: Supply, slots: Ints, volume: Floats, packet_size: float) -> Loading:
        """Of [slots, routes] of trips, to the end of the supply. Light routes share whole packets."""
        slots, trips, start = self.to_load(supply, slots, volume, packet_size / LIGHT)
        return load(self.network, self.routes, slots, trips, supply, start, packet_size=packet_size)

    def to_load(
        self, supply: Supply, slots: Ints, volume: Floats, packet_size: float
    ) -> tuple[Ints, Floats, Snapshot]:
        """The slots and trips that fall within the supply, and the state from which they are loaded."""
        used = int(np.searchsorted(slots, supply.edges[-1]))
        trips = pooled(volume[:used], slots[: used + 1], packet_size)
        return slots[: used + 1], trips, replace(self.snapshot, waves=self._waves(supply), controls={})

    def _waves(self, supply: Supply) -> Waves:
        """The room left by those who have gone within a backward wave's time, had the flow been steady."""
        room = np.maximum(supply.storage - self.vehicles, 0)
        freed = np.minimum(self.flow_vps * supply.wave_s, room)
        link = np.repeat(np.flatnonzero(freed > 1), WAVES)
        part = (np.arange(len(link)) % WAVES + 0.5) / WAVES
        return Waves(link, part * supply.wave_s[link], freed[link] / WAVES)

    def queues_s(self, loading: Loading) -> Floats:
        """[edges, stretches] a loading's delays by the time of leaving. A link fills from its end."""
        stretches, wait_s, step = self.traffic.stretches, loading.wait_s, loading.supply.step_s
        now, first = step * np.arange(len(wait_s))[:, None], self.traffic.queues.delay_s[0]
        waited = np.flatnonzero(wait_s.any(axis=0))
        came = Passage(step, wait_s, -wait_s).passes_s(np.tile(waited, len(now)), np.repeat(now, len(waited)))
        delay_s = np.zeros(wait_s.shape)
        delay_s[:, waited] = now - came.reshape(len(now), -1)
        # Those who were waiting at the start are taken to have come evenly.
        still_waiting = 1 - ratio(loading.left, loading.arrived[0], 1.0)
        delay_s = np.where((still_waiting > 0) & (now < wait_s[0]), now + first * still_waiting, delay_s)

        count, cuts = stretches.links, stretches.cuts
        behind_s = delay_s[:, :count] * self._behind_the_last_stretch(loading)
        delay_s[:, :count] -= behind_s
        part = ratio(stretches.share[cuts], 1 - stretches.share[stretches.link[cuts]])
        return np.hstack((delay_s, behind_s[:, stretches.link[cuts]] * part))

    def _behind_the_last_stretch(self, loading: Loading) -> Floats:
        """[edges, links] the share of those waiting for whom it has no room.

        By Newell, its storage is taken up by those still running, and by the room on its way back.
        """
        supply, count = loading.supply, self.traffic.stretches.links
        last, now = self.traffic.stretches.share[:count], supply.edges[:, None] - supply.start
        arrived, left = loading.arrived[:, :count], loading.left[:, :count]
        room = last * supply.storage
        for curve, within_s in (
            (left, last * supply.wave_s),
            (arrived, last * loading.run_time_s[0, :count]),
        ):
            earlier = loading.later(curve, -within_s) - self.flow_vps * np.maximum(within_s - now, 0)
            room = room - (curve - earlier)
        return np.clip(1 - ratio(room, arrived - left, 1.0), 0, 1) * (last < 1)


def filled(supply: Supply, full: Flags, held: Floats, flow_vps: Floats) -> Supply:
    """With the storage S at which the `full` links are so. By Newell, with capacity c and running time T:

    S = held + flow * wave        wave = S / c - T
    """
    capacity, time_s = supply.entry_vps, supply.run_time_s.max(axis=0)
    storage = ratio(held - flow_vps * time_s, np.maximum(1 - ratio(flow_vps, capacity), 0), np.inf)
    storage = np.maximum(storage, 1.5 * capacity * time_s)
    less = full & (storage < supply.storage)
    wave_s = np.where(less, ratio(storage, capacity) - time_s, supply.wave_s)
    return replace(supply, storage=np.where(less, storage, supply.storage), wave_s=wave_s)
