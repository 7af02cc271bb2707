"""What detectors and sections say of speed. Slowness is the log of a pace over the one on file."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from odnow.model.arrays import Flags, Floats, Ints, between, ratio
from odnow.model.readings import Observations
from odnow.model.scenario import Scenario


@dataclass(frozen=True)
class Speeds:
    vehicle_and_loop_m: float = 6.5  # the length over which one vehicle keeps a loop occupied
    slowness: tuple[float, float] = (-0.7, 3.0)  # from twice the speed on file to a twentieth of it
    vehicles: tuple[float, float] = (1.0, 20.0)  # a speed weighs as its vehicles, within these
    most_crowded: float = 1.3  # times the jam density. Single readings in stop-and-go traffic can be above it
    sustained_s: int = 300
    most_sudden: float = 1.5  # times the longest that a travel time can have become
    refuted_s: int = 600  # for which a detector must have read a queue before the counts can rule that out
    least_confirmed: float = 0.4  # of that queue, which the counts must leave
    stuck_readings: int = 12
    smoothing_s: float = 120.0  # about one stop-and-go wave
    persistence_s: float = 1800.0  # of an unusual speed, beyond the last reading


SPEEDS = Speeds()


def density_vpm(scenario: Scenario, observations: Observations) -> Floats:
    """[detectors, intervals] as reported, or from occupancy. That of a turn's lanes is not the link's."""
    lanes = scenario.network.links.lanes[scenario.detectors.link, None]
    from_occupancy = observations.occupancy * lanes / SPEEDS.vehicle_and_loop_m
    density = np.where(np.isnan(observations.density_vpm), from_occupancy, observations.density_vpm)
    return np.where(scenario.detectors.whole[:, None], density, np.nan)


def point_speeds_mps(scenario: Scenario, observations: Observations) -> Floats:
    """[detectors, intervals] as reported, or else the flow over the density."""
    implied = ratio(observations.count / observations.step_s, density_vpm(scenario, observations), np.nan)
    return np.where(np.isnan(observations.speed_mps), implied, observations.speed_mps)


def without_wrong_speeds(
    scenario: Scenario, observations: Observations, refuted: Sequence[str] = ()
) -> tuple[Observations, list[str]]:
    """Leave out those that are stuck, `refuted` or impossible. Also gives the sources of the last.

    A speed cannot be true if the flow over it is well above the jam density for minutes on end. A travel time
    cannot if it has grown faster than time itself, as it does only when nobody leaves.
    """
    links, detectors, step = scenario.network.links, scenario.detectors, observations.step_s
    speed, time_s = point_speeds_mps(scenario, observations), observations.travel_time_s
    crowding = ratio(observations.count / step, speed * links.jam_density_vpm[detectors.link, None], np.nan)
    too_dense = (crowding > SPEEDS.most_crowded) & detectors.whole[:, None]
    span = max(SPEEDS.sustained_s // step, 2)
    too_dense &= maximum_filter1d(
        minimum_filter1d(too_dense, span, axis=1, mode="constant"), span + 1, axis=1
    )
    too_dense[:, 1:] |= too_dense.any(axis=1, keepdims=True) & (crowding[:, 1:] > 1)
    wrong = too_dense | _stuck(speed) | np.isin(detectors.ids, refuted)[:, None]

    sudden = _jumps(observations, np.full(len(time_s), np.nan), forgiven=True)
    sound = replace(
        observations,
        speed_mps=np.where(wrong, np.nan, observations.speed_mps),
        occupancy=np.where(wrong, np.nan, observations.occupancy),
        density_vpm=np.where(wrong, np.nan, observations.density_vpm),
        travel_time_s=np.where(sudden, np.nan, time_s),
    )
    sources = zip(
        (*detectors.ids, *scenario.sections.ids),
        np.append(too_dense.any(axis=1), sudden.any(axis=1)),
        strict=True,
    )
    return (
        sound,
        [name for name, impossible in sources if impossible],
    )


def jumped_sections(scenario: Scenario, observations: Observations, link_time_s: Floats | None) -> Flags:
    """Those whose time has risen by a jump, if only from [links] of times as last estimated, and stayed up.

    A sum of present speeds does jump when a queue forms, but so does a failed matching of number plates.
    """
    last_s = [np.nan if link_time_s is None else link_time_s[each].sum() for each in scenario.sections.links]
    return _jumps(observations, np.array(last_s, float), forgiven=False).sum(axis=1) > 1


def _jumps(observations: Observations, last_s: Floats, *, forgiven: bool) -> Flags:
    """[sections, intervals] too far above the last that was not. If `forgiven`, the limit grows with time."""
    time_s = observations.travel_time_s
    found, age_s = np.zeros(time_s.shape, bool), np.zeros(len(time_s))
    for interval, now_s in enumerate(time_s.T if len(time_s) else ()):
        age_s += observations.step_s
        found[:, interval] = now_s > SPEEDS.most_sudden * (last_s + np.maximum(age_s, SPEEDS.sustained_s))
        kept = (now_s > 0) & ~found[:, interval]
        last_s, age_s = np.where(kept, now_s, last_s), age_s * ~(kept if forgiven else now_s > 0)
    return found


def _stuck(speed: Floats) -> Flags:
    """Long runs of one value. If most detectors have them, it is the traffic that is steady."""
    present = ~np.isnan(speed)
    detector, value = np.nonzero(present)[0], speed[present]
    run = np.cumsum((np.diff(value, prepend=-1) != 0) | (np.diff(detector, prepend=-1) != 0))
    repeats, stuck = np.bincount(run)[run] >= SPEEDS.stuck_readings, np.zeros(speed.shape, bool)
    if 4 * len(np.unique(detector[repeats])) <= len(np.unique(detector)):
        stuck[present] = repeats
    return stuck


def measured_slowness(scenario: Scenario, observations: Observations) -> tuple[Floats, Floats]:
    """[observation intervals, detectors] slowness, and its weight; both are 0 where there is none."""
    speed = point_speeds_mps(scenario, observations).T
    free = scenario.network.links.free_speed_mps[scenario.detectors.link]
    known = ~np.isnan(speed) & np.isfinite(free) & scenario.settings.use_speeds
    slowness = np.clip(np.log(free / np.maximum(speed, 0.1)), *SPEEDS.slowness)
    vehicles = np.clip(np.nan_to_num(observations.count.T, nan=5.0), *SPEEDS.vehicles)
    return np.where(known, slowness, 0.0), np.where(known, vehicles, 0.0)


def smoothed(values: Floats, weight: Floats, edges: Ints, at: Floats | Ints, least_weight: float) -> Floats:
    """A running mean of [intervals, ...] at other times, fading to nothing far from any reading."""
    middle = (edges[:-1] + edges[1:]) / 2
    newest = np.minimum(at, middle[-1]) if len(middle) else at
    apart = np.abs(np.subtract.outer(newest, middle))
    width = max(SPEEDS.smoothing_s, 0.4 * (edges[-1] - edges[0]) / max(len(middle), 1))
    near = np.exp(-0.5 * (apart / width) ** 2) + 0.01 * np.exp(-apart / (5 * width))
    fading = np.exp((newest - at) / SPEEDS.persistence_s)[:, None]
    return fading * (near @ (values * weight)) / (near @ weight + least_weight)


def slowness_at(
    observations: Observations, measured: Floats, weight: Floats, edges: Ints, usual: Floats, at: Ints
) -> Floats:
    """[times, detectors]: as measured near a reading, and [intervals, detectors] as usual far from any."""
    middles = (edges[:-1] + edges[1:]) / 2
    then, now = (
        between(middles, times) @ usual for times in (observations.edges[1:] - observations.step_s / 2, at)
    )
    return now + smoothed(measured - then, weight, observations.edges, at, 0.3)
