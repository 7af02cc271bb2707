"""The traffic from now on: the queues of the estimated state grow and clear by kinematic waves.

The bottleneck ahead of each queue goes on at its present discharge. If that is far below its capacity, the
cause is an incident, and the discharge relaxes to the capacity as incidents clear. A reported incident takes
its share of the capacity until it ends, unless the counts have overruled it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from odnow.estimation.fitting.bilevel import Fit
from odnow.estimation.state.capacity import CAPACITY, bottlenecks
from odnow.estimation.state.dynamics import Onset
from odnow.estimation.state.incidents import MIDWAY
from odnow.estimation.state.queues import CAPTIVE, carried_on
from odnow.model.arrays import Floats, Ints, ratio
from odnow.model.network import Incident
from odnow.traffic.supply import Supply, with_changes


@dataclass(frozen=True)
class Clearing:
    clearing_s: float = 1500.0  # the mean time that a loss of capacity which nobody reported has yet to last
    settled_s: int = 1200  # the time in a queue after which its discharge is taken for the capacity
    # The relative error of modelled flows up to which an overload is believed, and from which it is not.
    guessed_routes: tuple[float, float] = (0.3, 0.6)  # `anaheim` has 0.2, and `boroondara` 0.9
    spare: float = 1.25  # the capacity of such a link, over its highest modelled flow
    lateness_s: float = 300.0  # of a correction of running times, as the newest is the least sure (`tollway`)


CLEARING = Clearing()


@dataclass(frozen=True, eq=False)
class Future:
    """What a fit expects from the end of its flows on."""

    fit: Fit
    onset: Onset
    supply: Supply  # without reported incidents
    slots: Ints
    volume: Floats  # [slots, pairs] that have yet to set off
    shares: Floats  # [slots, routes] as fitted
    peak_vps: Floats  # [routes] the highest flow to come
    packet_size: float

    @classmethod
    def of(cls, fit: Fit, end: int) -> "Future":
        inputs, time = fit.inputs, fit.last.time
        edge, every = fit.traffic.edge_at(time), inputs.horizon.slots
        by_speeds = carried_on(
            inputs.measured.since(time),
            fit.traffic.queue_s[edge],
            inputs.late_s(fit.traffic, time),
            CLEARING.lateness_s,
        )
        onset = Onset(inputs.scenario.network, inputs.assignment, by_speeds.traffic, fit.last)
        first = int(np.searchsorted(every, time, side="right")) - 1
        slots, volume = np.maximum(every[first:], time), fit.volume[first:]
        shares = ratio(fit.route_volume[first:], volume[:, fit.routes.pair], inputs.assignment.shares)
        part = np.diff(slots) / np.diff(every[first:])
        peak_vps = (fit.route_volume[first:] / np.diff(every[first:])[:, None]).max(axis=0)
        supply = _supply(fit, onset, end, peak_vps @ inputs.choice.uses)
        return cls(fit, onset, supply, slots, volume * part[:, None], shares, peak_vps, inputs.packet_size)

    def scaled(self, demand: float, capacity: float) -> "Future":
        """With so many times the trips to come, and the capacities. Links hold as many vehicles as before."""
        supply = self.supply
        entry_vps, run_s = capacity * supply.entry_vps, supply.run_time_s.max(axis=0)
        wave_s = np.maximum((supply.wave_s + run_s) / capacity - run_s, 0)
        supply = replace(
            supply, capacity_vps=capacity * supply.capacity_vps, entry_vps=entry_vps, wave_s=wave_s
        )
        return replace(self, supply=supply, volume=demand * self.volume, peak_vps=demand * self.peak_vps)

    def trips(self, volume: Floats) -> Floats:
        """[slots, routes] from [slots, pairs]."""
        return self.shares * volume[:, self.onset.routes.pair]

    def roads(self, incidents: Sequence[Incident]) -> Supply:
        inputs, known = self.fit.inputs, self.fit.solution.problem.incidents.places
        obstacles = (each for each in incidents if each.capacity_factor < 1 and each.green_share is None)
        blocked = (inputs.links.index_of(each.link_id) for each in obstacles)
        supply = self.onset.obstructed(self.supply, {link: known.get(link, MIDWAY) for link in blocked})
        return with_changes(supply, inputs.scenario, incidents, self.onset.traffic.signal_s)


def _supply(fit: Fit, onset: Onset, end: int, peak_vps: Floats) -> Supply:
    inputs, links, traffic = fit.inputs, fit.inputs.links, fit.traffic
    left, step_s = fit.flows.left[:, : len(links.ids)], traffic.step_s
    span = min(max(CAPACITY.sustained_s // step_s, 1), len(left) - 1)
    capacity = np.maximum(links.capacity_vps, (left[span:] - left[:-span]).max(axis=0) / (span * step_s))
    for each in inputs.incidents:  # what an opened lane has carried is not the road's own capacity
        if each.capacity_factor > 1 and each.start < fit.last.time and each.end > inputs.horizon.start:
            link = links.index_of(each.link_id)
            on_file = inputs.scenario.network.links.capacity_vps[link]
            capacity[link] = max(capacity[link] / each.capacity_factor, min(on_file, capacity[link]))

    heads, lately = (
        _heads(fit, onset),
        slice(max(len(left) - max(CLEARING.settled_s // step_s, 1), 1), len(left)),
    )
    queued = traffic.queued(lately)[:, heads]
    queued[-1] = True
    outflow_vps = (
        (np.diff(left[lately.start - 1 :, heads], axis=0) * queued).sum(axis=0) / queued.sum(axis=0) / step_s
    )
    place, discharge_vps = bottlenecks(links, inputs.assignment, heads, outflow_vps)
    recurrent = discharge_vps > CAPACITY.recurrent * links.capacity_vps[place]
    known = recurrent * queued.sum(axis=0) * step_s / CLEARING.settled_s
    capacity[place] += np.minimum(known, 1) * (discharge_vps - capacity[place])
    doubted = _doubted(fit)
    capacity += doubted * np.maximum(CLEARING.spare * peak_vps - capacity, 0)
    supply = onset.supply(replace(links, capacity_vps=capacity), end)
    supply = replace(supply, storage=supply.storage / np.maximum(1 - doubted, 1e-3))
    lasts = np.exp((supply.start - supply.middles) / CLEARING.clearing_s)[:, None]
    supply.capacity_vps[:, place] += (
        lasts * (1 - doubted[place]) * np.minimum(discharge_vps - capacity[place], 0)
    )
    return supply


def _doubted(fit: Fit) -> Floats:
    """[links] from 0 to 1: how far an overload there is put down to the model's routes, and not to the road.

    That is as far as its drivers have other routes, and the modelled flows have proved wrong.
    """
    avoidable = np.minimum((1 - fit.solution.problem.captive) / (1 - CAPTIVE), 1)
    return avoidable * np.interp(fit.inputs.record.error(0), CLEARING.guessed_routes, (0, 1))


def _heads(fit: Fit, onset: Onset) -> Ints:
    """The queued links with free road ahead, unless a reported incident explains their queue."""
    queued, time = onset.queued, fit.last.time
    if not queued.any():
        return np.flatnonzero(queued)
    reported = fit.solution.problem.incidents.standing(fit.inputs.incidents)
    lately = [each.link_id for each in reported if each.start < time < each.end + CAPACITY.sustained_s]
    explained = np.isin(onset.queue, onset.queue[np.isin(fit.inputs.links.ids, lately)])
    return np.flatnonzero(queued & ~(onset.main_turns @ queued) & ~explained)
