"""Counts that are wrong on their face, and need no model to show it. Flags are [detectors, intervals]."""

from dataclasses import dataclass, replace

import numpy as np

from odnow.estimation.readings.observe import observe
from odnow.model.arrays import Flags, Floats, ratio
from odnow.model.network import Links
from odnow.model.readings import Observations, Readings
from odnow.model.results import Health
from odnow.model.scenario import Scenario
from odnow.traffic.response import Points

HIGHEST_LANE_VPS = 2600 / 3600
STUCK_READINGS = 6
STUCK_LOG_ODDS = 14.0  # against so many equal counts in a row arising by chance
MISSED_VEHICLES = 40.0  # at all detectors together, from which no traffic at all is no chance
LULL_S = 600  # the longest time over which they are added up
CHRONIC_S = 3 * 3600  # longer than an incident that could pass for a fault


@dataclass(frozen=True)
class Fault:
    detector: int
    health: Health
    start: int
    end: int
    reason: str
    before_s: int = 0  # for which, up to `start`, every stage has found some fault of this detector

    @property
    def chronic(self) -> bool:
        return self.before_s + self.end - self.start >= CHRONIC_S


@dataclass(frozen=True, eq=False)
class Screened:
    observations: Observations  # with the wrong counts unknown
    faults: list[Fault]
    outage_until: int  # the end of the newest interval in which the whole feed was out
    notes: tuple[str, ...]


def screen(
    links: Links, points: Points, observations: Observations, usual_vps: float = 0.0, outage_until: int = 0
) -> Screened:
    """`usual_vps` is what all detectors together count on other days, and `outage_until` as last found."""
    count, edges, step = observations.count, observations.edges, observations.step_s
    most = points.total(np.maximum(links.capacity_vps, links.lanes * HIGHEST_LANE_VPS)) * step
    impossible = _impossible(count, most)
    out = _outage(observations, usual_vps, outage_until)
    checks: list[tuple[Flags, Health, str]] = [
        (out & ~np.isnan(count), "dead", "counts nothing, and so does the whole feed"),
        (_stuck(observations), "stuck", "keeps reporting exactly {count:g} vehicles"),
        (impossible, "impossible", "counted {count:g} in {step} s, where about {most:.0f} can pass"),
    ]
    faults = []
    for wrong, health, reason in checks:
        for detector in np.flatnonzero(wrong.any(axis=1)).tolist():
            last = np.flatnonzero(wrong[detector])[-1]
            why = reason.format(count=count[detector, last], step=step, most=most[detector])
            faults.append(Fault(detector, health, int(edges[last]), int(edges[last + 1]), why))
    notes = []
    if out.any():
        notes.append(
            "The whole feed turned to zeros, which is taken for a fault of the feed. Check its source."
        )
    if 2 * impossible.sum() > np.count_nonzero(count > 0):
        notes.append(
            f"Most counts are more than the roads can pass in {step} s, and are left out. They may be rates "
            "in vehicles an hour, or running totals, or be for longer periods than observation_seconds."
        )
    sound = np.where(np.any([wrong for wrong, _, _ in checks], axis=0), np.nan, count)
    until = int(edges[1:][out].max(initial=outage_until))
    return Screened(replace(observations, count=sound), faults, until, tuple(notes))


def observe_sound(scenario: Scenario, readings: Readings, start: int, end: int) -> Observations:
    """As `observe`, with the counts that are wrong on their face unknown."""
    reported = observe(scenario, readings, start, end)
    return screen(scenario.network.links, Points.of(scenario.detectors), reported).observations


def _impossible(count: Floats, most: Floats) -> Flags:
    """Far above what the lanes can pass; or above it at all, at a detector that has been far above.

    Where that holds for most of a feed, the rest of it is in the same wrong unit.
    """
    far_above = count > (1.25 * most + 2 * np.sqrt(1.25 * most))[:, None]
    impossible = (count > most[:, None]) & far_above.any(axis=1, keepdims=True)
    mostly = 2 * impossible.sum(axis=0) > np.count_nonzero(count >= 0, axis=0)
    return impossible | mostly & (count >= 0) | (count < 0)


def _stuck(observations: Observations) -> Flags:
    """Runs of one whole count, too long to be chance.

    A count repeats as often as a Poisson one would, or as its detector's other counts come within one of the
    last. That is more often where a bottleneck or a signal meters the traffic.
    """
    count = np.where(observations.span_s > observations.step_s, np.nan, observations.count)
    present = ~np.isnan(count)
    detector, value = np.nonzero(present)[0], count[present]
    run = np.cumsum((np.diff(value, prepend=-1) != 0) | (np.diff(detector, prepend=-1) != 0))
    length = np.bincount(run)[run]
    repeats = (value >= 1) & (value % 1 == 0) & (length >= STUCK_READINGS)
    others = (value >= 1) & ~repeats & (np.diff(detector, prepend=-1) == 0)
    near, among = (
        np.bincount(detector, each)[detector]
        for each in (others & (np.abs(np.diff(value, prepend=0)) <= 1), others)
    )
    chance = np.maximum((2 * np.pi * np.maximum(value, 1)) ** -0.5, near / (3 * among + 3))
    log_odds = -(length - 1) * np.log(chance)
    stuck = np.zeros(count.shape, bool)
    # If most detectors are that steady, it is the traffic that is.
    if 2 * len(np.unique(detector[repeats])) <= len(np.unique(detector[value >= 1])):
        stuck[present] = repeats & (log_odds > STUCK_LOG_ODDS)
    return stuck


def _outage(observations: Observations, usual_vps: float, known_until: int) -> Flags:
    """[intervals] in which no detector counts anything, though traffic was flowing or usually does.

    Real traffic thins out before it stops, and does not stop everywhere at once.
    """
    count, edges, step = observations.count, observations.edges, observations.step_s
    empty, reported = (count > 0).sum(axis=0) == 0, (count >= 0).sum(axis=0) > 0
    out = np.zeros(len(empty), bool)
    for first, end in np.flatnonzero(np.diff(empty, prepend=False, append=False)).reshape(-1, 2):
        before = count[:, max(first - max(120 // step, 1), 0) : first]
        rates = ratio(np.nansum(before, axis=1), (before >= 0).sum(axis=1) * step, np.nan)
        rates = rates[~np.isnan(rates)]
        flowing_vps = len(rates) * np.median(rates) if len(rates) else 0.0
        missed = max(flowing_vps, usual_vps) * min(reported[first:end].sum() * step, LULL_S)
        out[first:end] = missed >= MISSED_VEHICLES or edges[first] < known_until <= edges[end]
    return out & reported
