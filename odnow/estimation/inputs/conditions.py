"""Supply that follows the road: running times from measured speeds, capacities from measured flows.

The model is put in the regime that was observed (Frederix 3). Where speeds are known they set the
running times, delay included, so the model's own capacities are eased there lest it queue twice.
"""

from dataclasses import dataclass, replace

import numpy as np

from odnow.estimation.inputs.horizon import Horizon
from odnow.estimation.inputs.memory import Roads, Usual, blend
from odnow.estimation.inputs.sight import Sight
from odnow.estimation.inputs.speeds import (
    along_roads,
    follow_detectors,
    follow_sections,
    measured_slowness,
    possible_delay,
    slowness_at,
)
from odnow.estimation.inputs.timeline import LAG_S
from odnow.model.arrays import Flags, Floats, Ints, overlap, ratio
from odnow.model.demand import Routes
from odnow.model.network import Links
from odnow.model.readings import Observations
from odnow.model.scenario import Scenario
from odnow.traffic.snapshot import Snapshot
from odnow.traffic.supply import Supply

QUEUED = np.log(1 / 0.6)  # slowness beyond a detector's free flow: below 60% of its speed
EASED = 2.0  # times the capacity, where delay is already in the running times
SPARE = 4.0  # times the demand, where the model has more queues than it can follow
MOST_QUEUES = 20  # whose effects on each other a stage follows
HEADROOM = 1.05  # capacity over the highest flow seen
DISCHARGE_S = 600  # over which a flow is taken for a capacity
ORIGIN_DOUBT_S = 900.0  # about the wait at an origin whose road is jammed
MOST_DOUBT_S = 300.0  # about the delay on one link
MEASURED_DOUBT = 0.3  # of a link with a detector, as a share of that of one without


@dataclass(frozen=True, eq=False)
class Conditions:
    supply: Supply
    doubt_s: dict[str, Floats]  # [links] how far running times may be off, by name in `sizes.START`
    capacity_vps: Floats  # [links] so far, before it is eased
    timed: list[Ints]  # the links and sections whose running times were measured
    slowness: Floats  # [intervals, detectors] as measured; NaN where it was not
    queued: Flags  # [intervals, detectors]
    at_head: Flags  # in a queue, with free flow downstream: its count is the bottleneck's discharge


def conditions(
    scenario: Scenario, horizon: Horizon, observations: Observations, sight: Sight, usual: Usual, roads: Roads
) -> Conditions:
    links, link = scenario.network.links, scenario.detectors.link
    step = 60 if scenario.settings.departure_seconds % 60 == 0 else observations.step_s
    supply = Supply.nominal(links, horizon.start, horizon.end, step)
    past = supply.middles < max(horizon.time, horizon.start + step)

    measured, weight = measured_slowness(scenario, observations)
    inside = overlap(horizon.intervals, observations.edges)
    slowness = ratio(inside @ (measured * weight), inside @ weight, np.nan)
    fastest = np.fmin(np.fmin.reduce(slowness, axis=0), QUEUED / 2)
    free = np.where(np.isnan(roads.free_slowness), fastest, roads.free_slowness)
    heard = np.flatnonzero(weight.any(axis=0) | ~np.isnan(usual.slowness).all(axis=0))
    delay: Floats = np.zeros(len(links.ids))
    if len(heard):
        expected = np.where(np.isnan(usual.slowness), free, usual.slowness)
        now = slowness_at(observations, measured, weight, horizon.intervals, expected, supply.middles)[
            :, heard
        ]
        along = along_roads(scenario, sight, heard)
        follow_detectors(scenario, along, supply, heard, free[heard], now)
        slowed = np.sqrt(np.mean(np.maximum(np.expm1(now[past] - free[heard]), 0) ** 2, axis=0))
        delay = possible_delay(along, slowed)
    timed = [link[[detector]] for detector in np.flatnonzero(weight.any(axis=0))]
    # Speeds from detectors speak for the whole network, travel times for their sections.
    known = np.full(len(links.ids), len(heard) > 0)
    for section in follow_sections(scenario, observations, supply.middles, supply.run_time_s):
        timed.append(section)
        known[section] = True
    backed_up = ratio(supply.run_time_s[past].mean(axis=0), links.free_time_s, 1.0) - 1
    unsure_s = links.free_time_s.copy()
    unsure_s[link[heard]] *= MEASURED_DOUBT
    doubt_s = {"lag": unsure_s, "queue": np.minimum(delay * unsure_s, MOST_DOUBT_S)}
    # A queue that reaches an origin may hold any number there, so its counts tell of the bottleneck only.
    entry = scenario.network.nodes.zone[links.tail] >= 0
    doubt_s["queue"] += entry * ORIGIN_DOUBT_S * np.clip(backed_up - 1, 0, 1)

    queued = slowness - free > QUEUED
    onward = ratio(sight.upstream[:, link] * sight.count[:, None], sight.count) > 0.5  # [next, this]
    at_head = queued & ~(queued @ (onward & ~np.eye(len(link), dtype=bool)))
    so_far, ahead = _capacities(
        scenario, observations, roads, at_head[np.searchsorted(horizon.intervals, horizon.time) - 1]
    )
    demand, eased = sight.link_volume / scenario.settings.departure_seconds, EASED * so_far
    if np.count_nonzero(demand > so_far) > MOST_QUEUES:  # the model would lock, whether the roads do or not
        known[:], eased = True, np.maximum(eased, SPARE * demand)
    supply.capacity_vps[past], supply.capacity_vps[~past] = np.where(known, eased, so_far), ahead
    supply.storage[known] += (2 * eased * supply.run_time_s.max(axis=0))[known]
    return Conditions(supply, doubt_s, so_far, timed, slowness, queued, at_head)


def _capacities(
    scenario: Scenario, observations: Observations, roads: Roads, at_head: Flags
) -> tuple[Floats, Floats]:
    """[links] so far, when no link passed less than it was seen to; and from now on.

    Ahead, a bottleneck passes what its detector counts now (Lu 5.2.3), or what it has passed before.
    """
    link, span = scenario.detectors.link, max(DISCHARGE_S, observations.step_s)
    edges = np.arange(observations.edges[-1], observations.start - 1, -span)[::-1]
    inside = overlap(edges, observations.edges)
    read = inside @ (observations.count >= 0).T
    flow = (
        ratio(inside @ np.nan_to_num(observations.count.T), read * (read >= span / 2)) / observations.step_s
    )
    so_far = scenario.network.links.capacity_vps.copy()
    np.fmax.at(so_far, link, HEADROOM * np.fmax(roads.highest_vps, flow.max(axis=0, initial=0)))
    passing = flow[-1:].sum(axis=0)
    discharge = np.where(at_head & (passing > 0), passing, roads.discharge_vps)
    ahead = so_far.copy()
    ahead[link[discharge > 0]] = discharge[discharge > 0]
    return so_far, ahead


def _extra_at(edges: Ints, extra_s: Floats, time: Floats, link: Ints) -> Floats:
    """[edges, links] read at these times on these links. It fades after the last edge."""
    place = np.interp(time, edges, np.arange(len(edges)))
    early, late = extra_s[place.astype(np.int64), link], extra_s[np.ceil(place).astype(np.int64), link]
    return (early + place % 1 * (late - early)) * np.exp(np.minimum(edges[-1] - time, 0) / (2 * LAG_S))


def lengthened(supply: Supply, links: Links, edges: Ints, extra_s: Floats) -> Supply:
    """Add [edges, links] to the running times of those who leave each link then."""
    run_time = supply.run_time_s
    extra = _extra_at(edges, extra_s, supply.middles[:, None] + run_time, np.arange(len(links.ids)))
    run_time = np.maximum(run_time + extra, np.minimum(run_time, 0.8 * links.free_time_s))
    room = EASED * links.capacity_vps * np.maximum(extra.max(axis=0), 0)  # for those who now stay longer
    return replace(supply, run_time_s=run_time, storage=supply.storage + room)


def held_up(snapshot: Snapshot, routes: Routes, edges: Ints, extra_s: Floats) -> Snapshot:
    """The same for the vehicles that are on their link already."""
    packets = snapshot.packets
    extra = _extra_at(edges, extra_s, snapshot.time + packets.ready, packets.link(routes))
    ready = np.where(
        (packets.step >= 0) & (packets.ready > 0), np.maximum(packets.ready + extra, 0), packets.ready
    )
    return replace(snapshot, packets=replace(packets, ready=ready))


def learn_roads(roads: Roads, seen: Conditions, interval: int, flow_vps: Floats, weight: float) -> Roads:
    """Take in one interval, with [detectors] of its trusted flows."""
    free = np.where(seen.queued[interval], np.nan, seen.slowness[interval])
    discharge = blend(roads.discharge_vps, np.where(seen.at_head[interval], flow_vps, np.nan), weight)
    discharge = np.where(flow_vps > discharge, blend(discharge, flow_vps, 0.5), discharge)
    highest = np.fmax(roads.highest_vps * (1 - weight / 100), flow_vps)
    return Roads(blend(roads.free_slowness, free, weight), discharge, highest)
