"""Counts as the estimator takes them: screened for what cannot be, and added up in blocks."""

from dataclasses import dataclass

import numpy as np

from odnow.model.arrays import Flags, Floats, Ints, overlap, ratio
from odnow.model.readings import Observations
from odnow.model.results import Health
from odnow.model.scenario import Scenario

HIGHEST_LANE_VPS = 2600 / 3600
STUCK_READINGS = 6
STUCK_LOG_ODDS = 14.0  # against so many equal counts in a row arising by chance


@dataclass(frozen=True)
class Fault:
    detector: int
    health: Health
    start: int
    end: int
    reason: str


@dataclass(frozen=True, eq=False)
class Counts:
    """[blocks, detectors]"""

    count: Floats  # scaled up over gaps; NaN where most of the block is missing
    variance: Floats  # from gaps, from readings longer than the block, and as the user gave it

    @classmethod
    def of(cls, scenario: Scenario, observations: Observations, blocks: Ints) -> "Counts":
        inside = overlap(blocks, observations.edges) / observations.step_s
        present = ~np.isnan(observations.count.T)
        readings = inside @ present
        covered = readings / inside.sum(axis=1, keepdims=True)
        count = np.where(covered > 0.45, ratio(inside @ np.nan_to_num(observations.count.T), covered), np.nan)
        span = ratio(inside @ np.nan_to_num(observations.span_s.T), readings)
        guessed = ratio(1 - covered, covered) + np.clip(span / np.diff(blocks)[:, None] - 1, 0, 1)
        stated = np.nan_to_num(scenario.detectors.variance) * readings
        return cls(count, np.nan_to_num(count) * guessed + stated)


def screen(scenario: Scenario, observations: Observations) -> tuple[Flags, list[Fault]]:
    """The counts that are wrong on their face, as [detectors, intervals], and why."""
    links, link = scenario.network.links, scenario.detectors.link
    count, edges = observations.count, observations.edges
    most = np.maximum(links.capacity_vps, links.lanes * HIGHEST_LANE_VPS)[link] * observations.step_s
    most = 1.25 * most + 2 * np.sqrt(most)
    impossible = (count > most[:, None]) | (count < 0)
    stuck = _stuck(observations) & ~impossible
    faults = []
    for detector in np.flatnonzero((impossible | stuck).any(axis=1)).tolist():
        last = np.flatnonzero(impossible[detector] | stuck[detector])[-1]
        value, period = count[detector, last], (int(edges[last]), int(edges[last + 1]))
        if impossible[detector, last]:
            reason = (
                f"counted {value:g} in {observations.step_s} s, where at most {most[detector]:.0f} can pass"
            )
            faults.append(Fault(detector, "impossible", *period, reason))
        else:
            faults.append(Fault(detector, "stuck", *period, f"keeps reporting exactly {value:g} vehicles"))
    return impossible | stuck, faults


def _stuck(observations: Observations) -> Flags:
    """Runs of one whole count, too long to be chance. Small counts repeat by chance, so they need longer."""
    count = np.where(observations.span_s > observations.step_s, np.nan, observations.count)
    present = ~np.isnan(count)
    detector, value = np.nonzero(present)[0], count[present]
    run = np.cumsum((np.diff(value, prepend=-1) != 0) | (np.diff(detector, prepend=-1) != 0))
    length = np.bincount(run)[run]
    log_odds = (length - 1) * np.log(2 * np.pi * np.maximum(value, 1)) / 2
    repeats = (value >= 1) & (value % 1 == 0) & (length >= STUCK_READINGS)
    stuck = np.zeros(count.shape, bool)
    # If most detectors are that steady, it is the traffic that is.
    if 2 * len(np.unique(detector[repeats])) <= len(np.unique(detector[value >= 1])):
        stuck[present] = repeats & (log_odds > STUCK_LOG_ODDS)
    return stuck
