"""The live forecast of the traffic: a fit, carried on by a loading under the measures that are in force."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from odnow.estimation.fitting.bilevel import Fit
from odnow.estimation.forecasting.drivers import Drivers, Run
from odnow.estimation.forecasting.future import Future
from odnow.estimation.state.measures import obeying
from odnow.estimation.state.queues import CAPTIVE, borne
from odnow.estimation.state.traffic import LEAST_RUN, Traffic
from odnow.model.arrays import Floats, Ints, ratio
from odnow.model.plans import Plan
from odnow.traffic.loading import Loading
from odnow.traffic.propagation import Flows
from odnow.traffic.snapshot import Packets, Snapshot

COUNT_SD, TIME_SD = 0.05, 0.1  # as shares: the change by a measure at which the model counts for half


class Ahead(NamedTuple):
    fit: Fit  # with its traffic and flows carried on to the end of the forecast
    by_waves: Traffic  # by the loading alone
    changed: Floats  # [links] from 0 to 1: how clearly the measures in force change what is to come


def with_traffic_ahead(fit: Fit) -> Ahead:
    """The loading counts as far as drivers are captive. For the rest, speeds go on as they usually do."""
    inputs, horizon, time = fit.inputs, fit.inputs.horizon, fit.last.time
    if time >= horizon.end:
        return Ahead(fit, fit.traffic, np.zeros(len(inputs.links.ids)))
    future, plan = Future.of(fit, horizon.end), _to_come(fit)
    by_speeds = future.onset.traffic
    if plan == Plan():
        routes, start, trips = inputs.routes, fit.last, future.trips(future.volume)
        loading = future.onset.load(future.roads(()), future.slots, trips, inputs.packet_size)
        usual = loading
    else:
        drivers = Drivers.of(future, inputs.scenario.settings.rerouting_share)
        run, usual = Run(drivers, plan), drivers.loading(Plan())
        loading, (routes, old, new) = run.loading, run.as_driven()
        start, trips = Snapshot(time, old), _by_slot(new, future.slots - time, len(routes))
        slower_s = by_speeds.stretches.spread(np.vstack((run.slower_s, run.slower_s[-1:])))
        by_speeds = replace(
            by_speeds, run_s=np.maximum(by_speeds.run_s + slower_s, LEAST_RUN * by_speeds.run_s)
        )
    captive = fit.solution.problem.captive
    loaded_s = np.vstack((by_speeds.queue_s[:1], future.onset.queues_s(loading)[1:]))
    more_s, by_stretch = loaded_s - by_speeds.queue_s, captive[by_speeds.stretches.link]
    ahead = replace(by_speeds, queue_s=by_speeds.queue_s + by_stretch**2 * more_s)
    # Trips move through the longer delays that the fit allows, or its queues would all be released at once.
    held = replace(by_speeds, queue_s=by_speeds.queue_s + borne(more_s, by_stretch, inputs.record.error(0)))
    flows, _ = held.carry(routes, future.slots, trips, start, (horizon.end,), inputs.packet_size)
    # Delays alone do not keep the flow out of a queue to its capacity, so a corridor has the loading's own,
    # and so has any link that is queued now.
    own = np.tile((captive > CAPTIVE) | future.onset.queued, 2)
    flows = Flows(
        flows.edges, np.where(own, loading.entered, flows.entered), np.where(own, loading.left, flows.left)
    )
    by_waves = fit.traffic.then(replace(by_speeds, queue_s=loaded_s))
    carried = replace(fit, traffic=fit.traffic.then(ahead), flows=fit.flows.then(flows))
    return Ahead(carried, by_waves, _changed(future, loading, usual))


def _changed(future: Future, loading: Loading, usual: Loading) -> Floats:
    """d^2 / (d^2 + 1), for a change d of a link's count or time, in standard deviations."""
    inputs, whole = future.fit.inputs, loading.supply.edges[[0, -1]]
    if inputs.in_force == Plan():
        return np.zeros(len(inputs.links.ids))
    count, before = (each.link_counts(whole)[0] for each in (loading, usual))
    before = before - _moved_in_the_fit(future)
    most = np.maximum(count, before)
    time_s, before_s = (each.link_times(whole)[0] for each in (loading, usual))
    size = ratio((count - before) ** 2, most + (COUNT_SD * most) ** 2)
    size += ((time_s - before_s) / (TIME_SD * before_s + loading.supply.step_s / 10)) ** 2
    return size / (size + 1)


def _moved_in_the_fit(future: Future) -> Floats:
    """[links] the vehicles to come that extra trips, turn bans and diversions add in the fit itself."""
    inputs, to_come = future.fit.inputs, slice(-len(future.volume), None)
    shares, pair = inputs.choice.shares(inputs.link_time_s), inputs.routes.pair
    announced = (inputs.horizon.part @ inputs.announced)[to_come]
    trips = obeying(shares, inputs.moved)[to_come] * future.volume[:, pair]
    return (trips - shares[to_come] * (future.volume - announced)[:, pair]).sum(axis=0) @ inputs.choice.uses


def _to_come(fit: Fit) -> Plan:
    """The fit has the extra trips and the diversions already."""
    plan, time = fit.inputs.in_force, fit.last.time
    return Plan(
        tuple(each for each in fit.solution.problem.incidents.standing(plan.incidents) if each.end > time),
        tuple(each for each in plan.bans if each.end > time),
    )


def _by_slot(packets: Packets, edges_s: Ints, routes: int) -> Floats:
    """[slots, routes] of trips."""
    trips = np.zeros((len(edges_s) - 1, routes))
    np.add.at(trips, (np.searchsorted(edges_s[1:-1], packets.departed, "right"), packets.route), packets.size)
    return trips
