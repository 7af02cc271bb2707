"""Supply that follows the road: running times from measured speeds, capacities from measured flows.

The model is put in the regime that was observed (Frederix 3). Where speeds are known they set the
running times, delay included, so the model's own capacities are eased there lest it queue twice.
"""

from dataclasses import dataclass, replace

import numpy as np

from odnow.estimation.horizon import Horizon
from odnow.estimation.memory import Roads, Usual, blend
from odnow.estimation.sight import Sight
from odnow.estimation.speeds import follow_detectors, follow_sections, measured_slowness, slowness_at
from odnow.estimation.timeline import LAG_S
from odnow.model.arrays import Flags, Floats, Ints, between, overlap, ratio
from odnow.model.network import Links
from odnow.model.readings import Observations
from odnow.model.scenario import Scenario
from odnow.traffic.supply import Supply

QUEUED = np.log(1 / 0.6)  # slowness beyond a detector's free flow: below 60% of its speed
EASED = 2.0  # times the capacity, where delay is already in the running times
HEADROOM = 1.05  # capacity over the highest flow seen
DISCHARGE_S = 600  # over which a flow is taken for a capacity
# A running time is in doubt by its delay, up to a limit, and by a share of itself; less so if measured.
MOST_DOUBT_S = 120.0
LEAST_DOUBT = 0.1
MEASURED_DOUBT = 0.3


@dataclass(frozen=True, eq=False)
class Conditions:
    supply: Supply
    lag_doubt_s: Floats  # [links] how far running times may be off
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
    doubt = np.full(len(links.ids), LEAST_DOUBT)
    if len(heard):
        expected = np.where(np.isnan(usual.slowness), free, usual.slowness)
        now = slowness_at(observations, measured, weight, horizon.intervals, expected, supply.middles)[
            :, heard
        ]
        reached = follow_detectors(scenario, sight, supply, heard, free[heard], now)
        # What measured links show is a sample of what goes on where no detector reaches.
        slowed = np.maximum(np.expm1(now[past] - free[heard]), 0).mean(axis=0)
        doubt += 2 * (1 - reached) * np.sqrt(np.mean(slowed**2))
    timed = [link[[detector]] for detector in np.flatnonzero(weight.any(axis=0))]
    # Speeds from detectors speak for the whole network, travel times for their sections.
    known = np.full(len(links.ids), len(heard) > 0)
    for section in follow_sections(scenario, observations, supply.middles, supply.run_time_s):
        timed.append(section)
        known[section] = True
    delay = np.clip(supply.run_time_s[past].mean(axis=0) - links.free_time_s, 0, MOST_DOUBT_S)
    doubt_s = delay + doubt * links.free_time_s
    doubt_s[link[heard]] *= MEASURED_DOUBT

    queued = slowness - free > QUEUED
    onward = ratio(sight.upstream[:, link] * sight.count[:, None], sight.count) > 0.5  # [next, this]
    at_head = queued & ~(queued @ (onward & ~np.eye(len(link), dtype=bool)))
    so_far, ahead = _capacities(
        scenario, observations, roads, at_head[np.searchsorted(horizon.intervals, horizon.time) - 1]
    )
    supply.capacity_vps[past], supply.capacity_vps[~past] = so_far * np.where(known, EASED, 1.0), ahead
    supply.storage[known] += (2 * EASED * so_far * supply.run_time_s.max(axis=0))[known]
    return Conditions(supply, doubt_s, timed, slowness, queued, at_head)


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


def lengthened(supply: Supply, links: Links, edges: Ints, extra_s: Floats) -> Supply:
    """Add [edges, links] to the running times. It fades after the last edge, and never far outruns free flow."""
    fading = np.exp(np.minimum(edges[-1] - supply.middles, 0) / LAG_S)[:, None]
    least = np.minimum(supply.run_time_s, 0.8 * links.free_time_s)
    run_time = supply.run_time_s + fading * between(edges, supply.middles) @ extra_s
    return replace(supply, run_time_s=np.maximum(run_time, least))


def learn_roads(roads: Roads, seen: Conditions, interval: int, flow_vps: Floats, weight: float) -> Roads:
    """Take in one interval, with [detectors] of its trusted flows."""
    free = np.where(seen.queued[interval], np.nan, seen.slowness[interval])
    discharge = blend(roads.discharge_vps, np.where(seen.at_head[interval], flow_vps, np.nan), weight)
    discharge = np.where(flow_vps > discharge, blend(discharge, flow_vps, 0.5), discharge)
    highest = np.fmax(roads.highest_vps * (1 - weight / 100), flow_vps)
    return Roads(blend(roads.free_slowness, free, weight), discharge, highest)
