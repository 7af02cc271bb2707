"""The incidents that nobody reported, from one stage to the next."""

from dataclasses import replace

import numpy as np

from odnow.estimation.faults.causes import SEARCH
from odnow.estimation.fitting.bilevel import Fit
from odnow.estimation.readings.screening import Fault
from odnow.estimation.stages.state import State
from odnow.estimation.state.capacity import CAPACITY
from odnow.estimation.state.queues import with_queues
from odnow.model.network import Incident


def still_open(fitted: Fit, final_until: int) -> tuple[Incident, ...]:
    """The incidents found that reach into the next horizon.

    One lasts until the next stage if it has a queue behind it, and the counts still show a loss of capacity.
    """
    inputs, overruled, traffic = fitted.inputs, fitted.solution.problem.incidents.overruled, fitted.traffic
    time = inputs.horizon.time
    queued = traffic.queued(traffic.edge_at(time))
    kept = []
    for each in fitted.found:
        factor = overruled.get(each, each.capacity_factor)
        if each.end >= time and factor < CAPACITY.recurrent and queued[inputs.links.index_of(each.link_id)]:
            kept.append(replace(each, end=time + inputs.scenario.settings.roll_seconds))
        elif each.end > final_until and any(each.link_id == known.link_id for known in inputs.found):
            kept.append(each)
    return tuple(kept)


def without_abandoned_queues(fitted: Fit, state: State) -> State:
    """End each found incident whose queue no speed shows, if that has kept its length or outgrown its road.

    Counts miss vehicles that have left by another way, or passed a dead detector, just as they miss those in
    a queue. But a bottleneck passes its capacity, so its queue grows or clears, and it needs room.
    """
    inputs, flows, stretches = fitted.inputs, fitted.flows, fitted.traffic.stretches
    now = fitted.traffic.edge_at(inputs.horizon.time)
    seen, standing = inputs.measured.traffic.queued(now), inputs.onset.queued & fitted.traffic.queued(now)
    for each in state.found:
        link = inputs.links.index_of(each.link_id)
        if state.snapshot is None or each.start > inputs.horizon.start or not standing[link]:
            continue
        queue = np.flatnonzero(inputs.onset.queue == inputs.onset.queue[link])
        held = (flows.entered - flows.left)[:, queue].sum(axis=1)
        storage = inputs.links.jam_density_vpm * inputs.links.length_m * inputs.onset.queued
        room = (1 + 2 * CAPACITY.storage_sd) * storage[queue].sum()
        steady = np.ptp(held) < SEARCH.least_blockage * flows.left[-1, link]
        if (steady or held[-1] > room) and not seen[queue].any():
            queue_s = state.queue_s * ~np.isin(stretches.queue, queue)
            roads = inputs.by_speeds.traffic.since(state.final_until)
            state = replace(
                state,
                found=tuple(other for other in state.found if other is not each),
                snapshot=with_queues(roads, state.routes, state.snapshot, state.queue_s, queue_s),
                queue_s=queue_s,
                faults=state.faults if steady else (*state.faults, *_suspects(fitted, link, each.start)),
            )
    return state


def _suspects(fitted: Fit, link: int, since: int) -> list[Fault]:
    """The starved detectors beyond a link. If no queue holds what they miss, the fault is theirs."""
    inputs, horizon = fitted.inputs, fitted.inputs.horizon
    usual_vps = inputs.assignment.proportions @ inputs.historical.volume[0] / np.diff(horizon.intervals)[0]
    read_s = np.diff(horizon.blocks) @ (inputs.counts.count >= 0)
    starved = np.nansum(inputs.counts.count, axis=0) < CAPACITY.recurrent * usual_vps * read_s
    beyond = inputs.downstream.detector[inputs.downstream.stretch == link]
    reason = "misses vehicles that no queue can hold"
    return [
        Fault(each, "unbalanced", since, horizon.time, reason) for each in beyond[starved[beyond]].tolist()
    ]
