"""Incidents as evidence: a report stands until the counts show more to be passing than it allows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from odnow.estimation.routes.assignment import Assignment
from odnow.estimation.state.capacity import CAPACITY
from odnow.estimation.state.downstream import Downstream
from odnow.estimation.state.traffic import Traffic
from odnow.model.arrays import Flags, Floats, Ints, ratio, within
from odnow.model.network import Incident
from odnow.model.readings import Observations
from odnow.model.scenario import Scenario
from odnow.traffic.supply import Supply, with_changes


@dataclass(frozen=True)
class Checking:
    span_s: int = 180  # over which a count is set against a capacity
    others_sd: float = 0.2  # of the traffic that reaches a detector by other links, as a share of it
    near_s: float = 600.0  # a detector tells less by e if it is this much further on
    least_correlation: float = 0.3  # squared, of a detector's vehicles with the link's
    usual_place: float = 0.3  # along its link. Works begin at the start, and a crash is anywhere
    stored_s: float = 30.0  # at capacity: so many more must pass a detector than an obstacle beyond it
    most_pace: float = 16.0  # a detector that nobody passes reads no speed, so its queue seems no slower


CHECKING = Checking()
MIDWAY = 0.5  # along its link, where an obstacle is expected if nothing shows where it is


@dataclass(frozen=True, eq=False)
class Checked:
    """Incidents as the counts bear them out."""

    supply: Supply  # up to the time of the stage
    places: dict[int, float]  # how far along its link each reported obstacle is
    closed: Flags  # [steps, links] reported closed, and nothing shows otherwise
    overruled: dict[Incident, float]  # of those in force now: the share of its capacity that the link passes

    def standing(self, incidents: Sequence[Incident]) -> list[Incident]:
        return [each for each in incidents if each not in self.overruled]


@dataclass(frozen=True, eq=False)
class Witnesses:
    """The readings by which incidents are checked."""

    scenario: Scenario
    observations: Observations
    pace: Floats  # [detectors] the slowest of the horizon, over that outside queues; NaN without speeds
    assignment: Assignment
    downstream: Downstream

    def own(self, link: int) -> Ints:
        points = self.assignment.incidence.points
        return np.flatnonzero((points.link == link) & points.whole)

    def of(self, link: int) -> list[tuple[int, float, float]]:
        """The two detectors that tell most of what leaves a link, each with its lag and their common volume.

        The link's own may be before the obstacle, and is asked only if no other tells enough.
        """
        downstream, count = self.downstream, self.assignment.count
        entries = np.flatnonzero(downstream.stretch == link)
        detector, lag_s, both = (
            downstream.detector[entries],
            downstream.lag_s[entries],
            downstream.vehicles[entries],
        )
        correlation = ratio(both**2, count[detector] * downstream.volume[link])
        telling = np.flatnonzero(
            (correlation >= CHECKING.least_correlation) & (self.observations.count[detector] >= 0).any(axis=1)
        )
        best = telling[
            np.argsort(-(correlation * np.exp(-lag_s / CHECKING.near_s))[telling], kind="stable")[:2]
        ]
        found = [(int(detector[k]), float(lag_s[k]), float(both[k])) for k in best]
        return found or [(each, 0.0, float(count[each])) for each in self.own(link).tolist()]

    def passing(self, supply: Supply, link: int, witness: tuple[int, float, float]) -> tuple[Floats, Floats]:
        """[steps] what left a link by one detector, and by how much that is surely over its capacity."""
        (detector, lag_s, both), seen = witness, self.observations
        span, length = max(CHECKING.span_s, seen.step_s), self.scenario.settings.departure_seconds
        ends = np.minimum(supply.middles + lag_s + span / 2, seen.edges[-1])[:, None]
        inside = np.maximum(np.minimum(ends, seen.edges[1:]) - np.maximum(ends - span, seen.edges[:-1]), 0)
        # What passed before the horizon did so under capacities that the supply does not have.
        inside = inside * (
            (seen.count[detector] >= 0) & (seen.edges[:-1] + seen.step_s / 2 - lag_s >= supply.start)
        )
        allowed = (
            supply.means(np.maximum(seen.edges - lag_s, supply.start - 1)) @ supply.capacity_vps[:, link]
        )
        counted, most = (
            ratio(inside @ each, inside.sum(axis=1), np.nan)
            for each in (np.nan_to_num(seen.count[detector]) / seen.step_s, allowed)
        )
        others, share = (
            max(self.assignment.count[detector] - both, 0) / length,
            ratio(both, self.downstream.volume[link], 1.0),
        )
        doubt = (
            np.hypot(CHECKING.others_sd * others, 2 * np.sqrt(others / span)) / share
            + CAPACITY.sd * supply.entry_vps[link] / 2
        )
        flow = np.maximum(counted - others, 0) / share
        return flow, flow - doubt - most

    def place(self, supply: Supply, link: int) -> float:
        """Of a reported obstacle: beyond a detector that is in its queue or passes more than it, else before.

        Traffic is slow past an obstacle too, so the detector's pace is set against that of the queue.
        """
        queued_s = (
            ratio(supply.storage[link], supply.capacity_vps[:, link].min(), np.inf) - supply.wave_s[link]
        )
        in_queue = np.sqrt(np.clip(ratio(queued_s, supply.run_time_s[0, link]), 2, CHECKING.most_pace))
        for detector in self.own(link).tolist():
            witness = detector, float(supply.run_time_s[0, link]), float(self.assignment.count[detector])
            _, over = self.passing(supply, link, witness)
            passed = np.cumsum(np.append(0, np.nan_to_num(over))) * supply.step_s
            stored = (passed - np.minimum.accumulate(passed)).max()
            if self.pace[detector] > in_queue or stored > CHECKING.stored_s * supply.entry_vps[link]:
                return 1.0
            if self.pace[detector] <= in_queue:
                return 0.0
        return CHECKING.usual_place


def checked(
    supply: Supply, reported: Sequence[Incident], found: Sequence[Incident], witnesses: Witnesses
) -> Checked:
    """`supply` has no incidents yet.

    The second witness is heard only while the first counts nothing, and so may be dead. It is further on, and
    a queue on the way to it can make its lag wrong by minutes.
    """
    scenario, now = witnesses.scenario, int(supply.edges[-1])
    ids = scenario.network.links.ids
    incidents = [
        each
        for each in (*reported, *found)
        if each.link_id in ids and each.start < now and each.end > supply.start
    ]
    planned = with_changes(supply, scenario).capacity_vps
    by_report, by_counts = (with_changes(supply, scenario, each).capacity_vps for each in (reported, found))
    claimed = replace(supply, capacity_vps=np.minimum(by_report, by_counts) if found else by_report)
    capacity, most = claimed.capacity_vps.copy(), claimed.capacity_vps.copy()
    overruled: dict[Incident, float] = {}
    for link in sorted({ids.index(each.link_id) for each in incidents}):
        if not (answers := [witnesses.passing(claimed, link, each) for each in witnesses.of(link)]):
            continue
        flow, over = np.where(answers[0][0] > 0, answers[0], np.fmax.reduce(answers))
        most[:, link] = np.fmax(most[:, link], flow)
        # Of an incident that the counts have shown, they also give the capacity.
        shown = (by_counts[:, link] < planned[:, link]) & (flow >= 0)
        # A span that begins before the incident allows more, and so cannot rule its first steps out.
        wrong = maximum_filter1d(over > 0, 1 + 2 * (CHECKING.span_s // supply.step_s // 2))
        wrong &= flow > capacity[:, link]
        capacity[wrong | shown, link] = np.maximum(flow * (1 + wrong * CAPACITY.sd / 3), 1e-3)[wrong | shown]
        if wrong[-1]:
            passes = float(ratio(flow[-1], supply.entry_vps[link]))
            overruled |= {each: passes for each in incidents if each.link_id == ids[link] and each.end >= now}
    obstructed = np.flatnonzero((by_report < planned).any(axis=0)).tolist()
    places = {link: witnesses.place(replace(supply, capacity_vps=most), link) for link in obstructed}
    return Checked(replace(supply, capacity_vps=capacity), places, capacity <= 0, overruled)


def joined(found: Sequence[Incident], new: Sequence[Incident]) -> tuple[Incident, ...]:
    """One for each link: over the time of all of them, with the capacity of the newest."""
    by_link = {each.link_id: each for each in found}
    for each in new:
        old = by_link.get(each.link_id, each)
        by_link[each.link_id] = replace(each, start=min(old.start, each.start), end=max(old.end, each.end))
    return tuple(by_link.values())


def expected_times_s(
    scenario: Scenario, traffic: Traffic, incidents: Sequence[Incident], slots: Ints
) -> Floats:
    """[slots, links] the times by which drivers choose routes. A closed link takes until it opens.

    Signals are left out, as route choice learns what one is worth to drivers.
    """
    times_s, ids = traffic.link_times(slots) - traffic.signal_s, scenario.network.links.ids
    for each in incidents:
        if each.capacity_factor == 0 and each.link_id in ids:
            during = within(slots, each.start, each.end) / np.diff(slots)
            times_s[:, ids.index(each.link_id)] += during * (each.end - each.start)
    return times_s
