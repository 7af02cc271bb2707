"""The prior of the queues: what speeds, the last stage, demand and capacities lead one to expect.

s is the delay by speeds, joined to the last stage's, and k that in the kinematic-wave loading:

    mean = s + (1 - w) (captive (k - s) + (1 - captive) P tanh((k - s) / P))

w is the weight of the speeds: 0.9 of how far they reach the stretch if k < s, or 0.6 of how far they show
a queue nearby if k > s. It is 1 along a timed section, and rises toward their reach as the modelled flows
prove wrong, since a queue is a small difference of flow and capacity.
Between a detector in a queue and one outside it, the speeds cannot place the queue's end, and count for less.
So the loading adds a queue that no detector shows, and carries a road without speeds. Drivers who are not
captive bear a delay of P at most, and then take another route.
"""

from dataclasses import dataclass, replace

import numpy as np

from odnow.estimation.routes.assignment import Assignment
from odnow.estimation.routes.route_set import routes_allowed
from odnow.estimation.state.capacity import CAPACITY
from odnow.estimation.state.dynamics import Onset
from odnow.estimation.state.incidents import Checked
from odnow.estimation.state.measured import Measured, widened
from odnow.estimation.state.traffic import LEAST_RUN, Traffic
from odnow.model.arrays import Floats, Ints, ratio
from odnow.model.demand import Routes
from odnow.model.scenario import Scenario
from odnow.traffic.snapshot import Snapshot
from odnow.traffic.supply import Supply


@dataclass(frozen=True)
class Queues:
    """Chosen on the trials and on `freeway` and `crash`. Doubts are standard deviations, as shares."""

    memory_s: float = 1000.0  # how long a correction of a queue by the counts outlasts them
    allowed: float = 2.0  # of the speeds' own standard deviations. The part of a correction beyond that...
    clearing_s: float = 300.0  # ...lasts only so long, unless the loading has a cause for it
    lateness_s: float = 3000.0  # how long a correction of a running time lasts
    to_sections: float = 0.9  # how far each horizon's first queues move toward a section's time
    against_more: float = 0.6  # the speeds' weight, at most, against a loading that has more of a queue
    against_less: float = 0.9  # and against one that has less, as it may just lack the cause
    at_ends: float = 0.6  # of that weight, which is lost between a detector in a queue and one outside it
    useless_flows: float = 0.25  # the relative error of modelled flows at which speeds alone count (`i210`)
    patience_s: float = 300.0  # the delay that drivers bear before they take another route
    of_correction: float = 0.5  # the doubt of a correction
    of_loading: float = 0.5  # of the loading's delay, where there are no speeds
    of_measured_loading: float = 0.2  # and where there are
    of_worse: float = 0.6  # of what lower capacities add to it
    of_disagreement: float = 0.5  # of its difference from the speeds


QUEUES = Queues()
CAPTIVE = 0.8  # the share of a link's drivers without another route, from which it is part of a corridor


@dataclass(frozen=True, eq=False)
class QueuePrior:
    traffic: Traffic
    sd_s: Floats  # [edges, stretches]


def relevelled(
    seen: Measured, routes: Routes, snapshot: Snapshot, queue_s: Floats
) -> tuple[Snapshot, Floats]:
    """The last stage's vehicles and [stretches] of queues, moved toward the times of the sections.

    Counts show how a queue changes, but an error in its length would stay for as long as it stands. A link
    that takes longer at the same flow holds more vehicles, and no count can tell.
    """
    if not seen.timed.any():
        return snapshot, queue_s
    moved_s = queue_s + QUEUES.to_sections * seen.timed * (seen.traffic.queue_s[0] - queue_s)
    return with_queues(seen.traffic, routes, snapshot, queue_s, moved_s), moved_s


def with_queues(
    traffic: Traffic, routes: Routes, snapshot: Snapshot, queue_s: Floats, moved_s: Floats
) -> Snapshot:
    """With the vehicles that other [stretches] of queues hold at the same flows. `traffic` starts then."""
    packets = snapshot.packets
    link, run_s = packets.link(routes), traffic.queues.run_s[0]
    before, after = ((run_s + traffic.stretches.by_queue(each[None])[0])[link] for each in (queue_s, moved_s))
    longer = np.where(packets.step >= 0, ratio(after, before, 1.0), 1.0)
    ready = run_s[link] - longer * (run_s[link] - packets.ready)
    return Snapshot(snapshot.time, replace(packets, size=longer * packets.size, ready=ready))


def carried_on(
    seen: Measured, queue_s: Floats, late_s: Floats, lateness_s: float = QUEUES.lateness_s
) -> QueuePrior:
    """The measured state, joined to [stretches] of queues and [links] of lateness at its first edge."""
    traffic, sd_s = seen.traffic, seen.sd_s
    since_s, correction = (traffic.edges - traffic.start)[:, None], queue_s - traffic.queue_s[0]
    allowed = np.clip(correction, -QUEUES.allowed * sd_s, QUEUES.allowed * sd_s)
    correction = allowed * np.exp(-since_s / QUEUES.memory_s) + (correction - allowed[0]) * np.exp(
        -since_s / QUEUES.clearing_s
    )
    longer_s = np.exp(-since_s / lateness_s) * traffic.stretches.spread(late_s)
    run_s = np.maximum(traffic.run_s + longer_s, LEAST_RUN * traffic.run_s)
    return QueuePrior(
        replace(traffic, run_s=run_s, queue_s=np.maximum(traffic.queue_s + correction, 0)),
        np.hypot(sd_s, QUEUES.of_correction * correction),
    )


def captive(scenario: Scenario, assignment: Assignment, obstructed: Ints) -> Floats:
    """[links] the chance that a driver there would take the same route again, or has to pass these links.

    A pair that was allowed only one route, to save time, is taken to have others.
    """
    choice = assignment.incidence.choice
    searched = routes_allowed(scenario) >= min(2, scenario.settings.routes_per_pair)
    same = (np.add.reduceat(assignment.dispersed.shares**2, choice.first) * searched)[choice.routes.pair]
    if len(obstructed):
        same = np.maximum(same, choice.uses @ np.isin(np.arange(choice.uses.shape[1]), obstructed) > 0)
    return ratio((same * assignment.route_volume) @ choice.uses, assignment.link_volume)


def borne(more_s: Floats, captives: Floats, route_error: float) -> Floats:
    """The part of a loading's further delay that drivers put up with.

    `route_error` is the relative error of the modelled flows. The larger it is, the likelier it is that a
    link which seems to overflow has only been given drivers who go another way.
    """
    patience_s = max(QUEUES.patience_s * (1 - route_error), 1.0)
    return captives * more_s + (1 - captives) * patience_s * np.tanh(more_s / patience_s)


def expected_queues(
    by_speeds: QueuePrior,
    seen: Measured,
    onset: Onset,
    incidents: Checked,
    captives: Floats,
    *,
    slots: Ints,
    volume: Floats,
    packet_size: float,
    route_error: float,
) -> QueuePrior:
    """For [slots, routes] of trips. The doubt is what a loading on lower capacities would add.

    Drivers are turned away from a closed link, so only that second loading has them queue for it, and not
    on the link or at an origin there.
    """
    supply, traffic, stretches = incidents.supply, by_speeds.traffic, by_speeds.traffic.stretches
    edges, choice = len(supply.edges), onset.assignment.incidence.choice
    used = int(np.searchsorted(slots, supply.edges[-1]))
    busiest_vps = (volume[:used] / np.diff(slots)[:used, None]).max(axis=0) @ choice.uses
    # Those who are under way may be denser than any who set off, as when a queue has just been released.
    platoon = ratio(onset.vehicles - 3 * np.sqrt(onset.vehicles), onset.time_s * busiest_vps).max(initial=1)
    unseen_s = traffic.queue_s[0] - np.minimum(traffic.queue_s[0], seen.traffic.queue_s[0]) * seen.weight[0]
    if (platoon * busiest_vps <= (1 - CAPACITY.sd) * supply.capacity_vps).all() and unseen_s.max() < 1:
        return by_speeds
    # A queue stops short of a detector that has read free flow throughout.
    flowing = seen.flowing[:edges]
    absorbs = np.isin(np.arange(stretches.links), stretches.link[stretches.cuts[flowing.all(axis=0)]])
    absorbs[list(incidents.places)] = False

    def queues_s(roads: Supply) -> Floats:
        loading = onset.load(
            replace(roads, storage=np.where(absorbs, 1e9, roads.storage)), slots, volume, packet_size
        )
        queue_s = onset.queues_s(replace(loading, supply=roads))
        queue_s[:, stretches.cuts] *= 1 - flowing
        return np.pad(queue_s, ((0, len(traffic.edges) - edges), (0, 0)), "edge")

    worse = queues_s(
        onset.obstructed(_worse(supply), {link: place**2 for link, place in incidents.places.items()})
    )
    supply = onset.obstructed(supply, incidents.places)
    loaded = queues_s(replace(supply, capacity_vps=supply.capacity_vps + incidents.closed * supply.entry_vps))
    more, shown = loaded - traffic.queue_s, np.minimum(ratio(seen.sd_s, traffic.run_s), 1)
    settled = np.maximum(seen.timed, seen.weight * min(route_error / QUEUES.useless_flows, 1) ** 2)
    known = seen.weight * (1 - QUEUES.at_ends * captives[stretches.link] * (1 - seen.agreed))
    against = np.where(more > 0, QUEUES.against_more * shown, QUEUES.against_less * known)
    mean = traffic.queue_s + borne(more, captives[stretches.link], route_error) * (1 - against) * (
        1 - settled
    )
    mean[0] = traffic.queue_s[0]
    doubt = QUEUES.of_loading + seen.weight * (QUEUES.of_measured_loading - QUEUES.of_loading)
    variance = (QUEUES.of_worse * (worse - loaded)) ** 2 + (doubt * loaded) ** 2
    variance += (QUEUES.of_disagreement * np.maximum(more, traffic.queue_s - mean)) ** 2
    unentered = [
        link for link, place in incidents.places.items() if place < 1 and incidents.closed[:, link].any()
    ]
    variance[:, np.isin(stretches.link, unentered)] = 0.0
    sd_s = np.hypot(by_speeds.sd_s, widened(np.sqrt(variance) * (1 - settled), traffic.step_s))
    return QueuePrior(replace(traffic, queue_s=mean), sd_s)


def _worse(supply: Supply) -> Supply:
    """With capacities and storage lower by a standard deviation each."""
    entry_vps, time_s = (1 - CAPACITY.sd) * supply.entry_vps, supply.run_time_s.max(axis=0)
    storage = np.maximum((1 - CAPACITY.storage_sd) * supply.storage, supply.entry_vps * time_s)
    return replace(
        supply,
        capacity_vps=(1 - CAPACITY.sd) * supply.capacity_vps,
        entry_vps=entry_vps,
        storage=storage,
        wave_s=np.maximum(ratio(storage, entry_vps) - time_s, 0),
    )
