"""Supply that follows the road: running times from measured speeds, capacities from measured flows.

The model is put in the regime that was observed (Frederix 3). Where speeds are known they set the
running times, delay included, so the model's own capacities are eased there lest it queue twice.
Slowness is the log of a running time over the one on file.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from odnow.estimation.horizon import Horizon
from odnow.estimation.memory import Roads, Usual, blend
from odnow.estimation.sight import Sight
from odnow.estimation.timeline import LAG_S
from odnow.model.arrays import Flags, Floats, Ints, overlap, ratio
from odnow.model.network import Links
from odnow.model.readings import Observations
from odnow.model.scenario import Scenario
from odnow.traffic.loading import horizontal_gap
from odnow.traffic.supply import Supply

VEHICLE_AND_LOOP_M = 6.5  # the length over which one vehicle keeps a loop occupied
QUEUED = np.log(1 / 0.6)  # below 60% of the free speed
SMOOTHING_S = 60.0
PERSISTENCE_S = 1800.0  # of an unusual speed, beyond the last reading
REACH_M = 4000.0  # of a detector's speed along its road
HEADROOM = 1.05  # of a link's capacity over the most that was counted on it
EASED = 1.5  # capacity, where delay is already in the running times
SLOWEST = 2.7  # slowness; a fifteenth of the free speed
# A running time is in doubt by its delay, up to a limit, and by a share of itself; less so if measured.
MOST_DOUBT_S = 120.0
MEASURED_DOUBT = 0.3
LEAST_DOUBT = 0.1


@dataclass(frozen=True, eq=False)
class Conditions:
    supply: Supply
    lag_doubt_s: Floats  # [links] how far running times may be off
    timed: list[Ints]  # the links and sections whose running times were measured
    slowness: Floats  # [intervals, detectors] as measured; NaN where it was not
    queued: Flags  # [intervals, detectors]
    at_head: Flags  # in a queue, with free flow downstream: its count is the bottleneck's discharge


def density_vpm(scenario: Scenario, observations: Observations) -> Floats:
    """[detectors, intervals] as reported, or from occupancy."""
    lanes = scenario.network.links.lanes[scenario.detectors.link, None]
    from_occupancy = observations.occupancy * lanes / VEHICLE_AND_LOOP_M
    return np.where(np.isnan(observations.density_vpm), from_occupancy, observations.density_vpm)


def _measured_slowness(scenario: Scenario, observations: Observations) -> tuple[Floats, Floats]:
    """[observation intervals, detectors] slowness, and the weight that each has earned."""
    implied = ratio(observations.count / observations.step_s, density_vpm(scenario, observations), np.nan)
    speed = np.where(np.isnan(observations.speed_mps), implied, observations.speed_mps).T
    free = scenario.network.links.free_speed_mps[scenario.detectors.link]
    known = ~np.isnan(speed) & np.isfinite(free) & scenario.settings.use_speeds
    slowness = np.clip(np.log(free / np.maximum(speed, 0.1)), -0.7, SLOWEST)
    vehicles = np.nan_to_num(observations.count.T, nan=5.0)
    return np.where(known, slowness, 0.0), known * np.clip(vehicles, 1, 20)


def _smooth(values: Floats, weight: Floats, edges: Ints, at: Floats, doubt: float) -> Floats:
    """A running mean of [intervals, ...] at other times, fading to nothing far from any reading."""
    middle = (edges[:-1] + edges[1:]) / 2
    newest = np.minimum(at, middle[-1]) if len(middle) else at
    apart = np.abs(np.subtract.outer(newest, middle))
    width = max(SMOOTHING_S, 0.4 * (edges[-1] - edges[0]) / max(len(middle), 1))
    near = np.exp(-0.5 * (apart / width) ** 2) + 0.01 * np.exp(-apart / (5 * width))
    fading = np.exp((newest - at) / PERSISTENCE_S)[:, None]
    return fading * (near @ (values * weight)) / (near @ weight + doubt)


def _along_roads(scenario: Scenario, sight: Sight, detectors: Ints, values: Floats) -> Floats:
    """Interpolate [times, detectors] to [times, links], along the way that most traffic goes."""
    routes, links = sight.crossings.choice.routes, scenario.network.links
    size, length = len(links.ids), np.maximum(links.length_m, 10.0)
    volume = np.repeat(sight.route_volume + 1e-9, np.diff(routes.offsets))
    flow = np.bincount(routes.links, volume, size)
    volume[routes.offsets[1:] - 1] = 0.0  # a route's last link leads nowhere
    turns = (
        sparse.coo_array((volume[:-1], (routes.links[:-1], routes.links[1:])), (size, size)).tocsr().tocoo()
    )
    a, b = turns.coords
    through = turns.data**2 / (flow[a] * flow[b])
    bond = sparse.coo_array((2 * through**2 / (length[a] + length[b]), (a, b)), (size, size))
    bond = bond + bond.T
    anchors = sparse.csr_array(
        (np.ones(len(detectors)), (scenario.detectors.link[detectors], np.arange(len(detectors)))),
        (size, len(detectors)),
    )
    diagonal = bond.sum(axis=1) + length / REACH_M**2 + 100 * anchors.sum(axis=1)
    return splu((sparse.diags_array(diagonal) - bond).tocsc()).solve(100 * (anchors @ values.T)).T


def conditions(
    scenario: Scenario, horizon: Horizon, observations: Observations, sight: Sight, usual: Usual, roads: Roads
) -> Conditions:
    links, link = scenario.network.links, scenario.detectors.link
    interval = scenario.settings.departure_seconds
    supply = Supply.nominal(
        links, horizon.start, horizon.end, 60 if interval % 60 == 0 else observations.step_s
    )
    steps, past = supply.edges[:-1] + supply.step_s / 2, supply.edges[1:] <= horizon.time

    measured, weight = _measured_slowness(scenario, observations)
    inside = overlap(horizon.intervals, observations.edges)
    slowness = ratio(inside @ (measured * weight), inside @ weight, np.nan)
    fastest = np.fmin(np.fmin.reduce(slowness, axis=0), QUEUED / 2)
    free = np.where(np.isnan(roads.free_slowness), fastest, roads.free_slowness)
    heard = np.flatnonzero(weight.any(axis=0) | ~np.isnan(usual.slowness).all(axis=0))
    run_time, timed = supply.run_time_s, [link[[detector]] for detector in np.flatnonzero(weight.any(axis=0))]
    if len(heard):
        typical = np.median(free[heard])
        expected = np.where(np.isnan(usual.slowness), free, usual.slowness)
        then, now = (_between(horizon.intervals, expected, t) for t in (observations.edges[:-1], steps))
        now += _smooth(measured - then, weight, observations.edges, steps, 0.3)
        lost = -np.expm1(typical - now[:, heard])  # share of the typical speed
        field = _along_roads(scenario, sight, heard, lost)
        run_time[:] = _crossing_time(run_time * np.exp(typical) / (1 - field), supply.step_s)
    # Speeds from detectors speak for the whole network: delay is then taken from them, not made by the model.
    known = np.full(len(links.ids), len(heard) > 0)
    for section in _follow_sections(scenario, observations, steps, run_time):
        timed.append(section)
        known[section] = True

    delay = np.maximum(run_time[past].mean(axis=0) - links.free_time_s, 0)
    doubt = np.minimum(delay, MOST_DOUBT_S) + LEAST_DOUBT * links.free_time_s
    doubt[link[heard]] *= MEASURED_DOUBT
    queued = slowness - free > QUEUED
    onward = ratio(sight.upstream[:, link] * sight.count[:, None], sight.count) > 0.5  # [next, this]
    at_head = queued & ~(queued @ (onward & ~np.eye(len(link), dtype=bool)))

    capacity = links.capacity_vps.copy()
    inside = inside / observations.step_s
    present = inside @ (observations.count >= 0).T
    flows = ratio(
        inside @ np.nan_to_num(observations.count.T), np.maximum(present, 300 / observations.step_s)
    )
    np.fmax.at(capacity, link, HEADROOM * np.fmax(roads.highest_vps, flows.max(axis=0) / observations.step_s))
    supply.capacity_vps[past] = capacity * np.where(known, EASED, 1.0)
    # Ahead, a bottleneck passes what it passes now (Lu 5.2.3), or what it has passed before.
    recent = observations.count[:, -max(600 // observations.step_s, 1) :] / observations.step_s
    passing = ratio(np.nansum(recent, axis=1), (recent >= 0).sum(axis=1), np.nan)
    newest = (horizon.time - 1 - horizon.start) // interval
    discharge = np.where(at_head[newest] & (passing > 0), passing, roads.discharge_vps)
    capacity[link[discharge > 0]] = discharge[discharge > 0]
    supply.capacity_vps[~past] = capacity
    supply.storage[known] += (2 * EASED * capacity * run_time.max(axis=0))[known]
    return Conditions(supply, doubt, timed, slowness, queued, at_head)


def _crossing_time(at_that_speed_s: Floats, step_s: int) -> Floats:
    """[steps, links] for a vehicle that changes speed as the link does, so that it is freed when a jam clears."""
    long = np.flatnonzero(at_that_speed_s.max(axis=0) > step_s)
    pace = step_s / np.maximum(at_that_speed_s[:, long], 1e-3)
    driven = np.cumsum(pace, axis=0) - pace / 2
    time = at_that_speed_s.copy()
    time[:, long] = horizontal_gap(driven + 1, driven, pace[-1] / step_s, float(step_s), 1e-9)
    return time


def _between(edges: Ints, values: Floats, at: Floats | Ints) -> Floats:
    """[intervals, ...] interpolated between their middles."""
    place = np.interp(at, (edges[:-1] + edges[1:]) / 2, np.arange(len(values)))
    return np.maximum(1 - np.abs(np.subtract.outer(place, np.arange(len(values)))), 0) @ values


def _follow_sections(
    scenario: Scenario, observations: Observations, steps: Floats, run_time: Floats
) -> Iterator[Ints]:
    """Stretch the running times along each section to add up to its measured time, and yield its links."""
    for links, measured in zip(scenario.sections.links, observations.travel_time_s, strict=True):
        reported, modelled = measured > 0, run_time[:, links].sum(axis=1)
        if scenario.settings.use_speeds and reported.any() and modelled.all():
            midway = observations.edges[:-1] + (observations.step_s - np.nan_to_num(measured)) / 2
            stretch = np.log(np.where(reported, measured / np.interp(midway, steps, modelled), 1.0))
            delay = np.median(measured[reported]) / 2  # a time is reported as its vehicles leave
            run_time[:, links] *= np.exp(
                _smooth(stretch[:, None], reported[:, None] * 1.0, observations.edges, steps + delay, 0.003)
            )
            yield links


def lengthened(supply: Supply, links: Links, edges: Ints, extra_s: Floats) -> Supply:
    """Add [edges, links] to the running times. It fades after the last edge, and never beats free flow."""
    steps = supply.edges[:-1] + supply.step_s / 2
    place = np.interp(steps, edges, np.arange(len(edges)))
    weight = np.maximum(1 - np.abs(np.subtract.outer(place, np.arange(len(edges)))), 0)
    weight *= np.exp(np.minimum(edges[-1] - steps, 0) / LAG_S)[:, None]
    least = np.minimum(supply.run_time_s, 0.8 * links.free_time_s)
    return replace(supply, run_time_s=np.maximum(supply.run_time_s + weight @ extra_s, least))


def learn_roads(roads: Roads, seen: Conditions, interval: int, flow_vps: Floats, weight: float) -> Roads:
    """Take in one interval, with [detectors] of its trusted flows."""
    free = np.where(seen.queued[interval], np.nan, seen.slowness[interval])
    discharge = blend(roads.discharge_vps, np.where(seen.at_head[interval], flow_vps, np.nan), weight)
    discharge = np.where(flow_vps > discharge, blend(discharge, flow_vps, 0.5), discharge)
    highest = np.fmax(roads.highest_vps * (1 - weight / 100), flow_vps)
    return Roads(blend(roads.free_slowness, free, weight), discharge, highest)
