"""What some incidents would cost: the same demand from the same state, loaded with and without them.

delay = integral over time of (vehicles on links or waiting at origins, with - without)
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from odnow.estimation.fitting.bilevel import Fit, load_horizon
from odnow.estimation.live.fallback import left_open
from odnow.estimation.live.rolling import roll
from odnow.estimation.live.state import State
from odnow.model.arrays import Floats, overlap
from odnow.model.network import Incident
from odnow.model.readings import Readings
from odnow.model.results import WhatIf
from odnow.model.scenario import Scenario
from odnow.traffic.loading import Loading
from odnow.traffic.supply import with_changes

ROUNDS = 6  # of route choice


def compare(
    scenario: Scenario,
    state: State,
    readings: Readings,
    time: int,
    seconds: int,
    incidents: Sequence[Incident],
) -> WhatIf:
    """From the state before the stage at `time`, which is left as it is. Incidents count from `time` on."""
    state, _ = left_open(scenario, state, time)
    tried = {(each.link_id, each.start) for each in incidents}
    known = [
        replace(each, end=min(each.end, time)) if (each.link_id, each.start) in tried else each
        for each in scenario.incidents_known(time)
    ]
    fit = roll(
        scenario,
        state,
        readings.take((readings.end > state.needs_readings_after) & (readings.end <= time)),
        time,
        final_until=state.final_until,
        forecast_s=seconds,
        incidents=[each for each in known if each.start < each.end],
    ).fit
    to_come = [replace(each, start=max(each.start, time)) for each in incidents if each.end > time]
    without, with_them = _loaded(fit, []), _loaded(fit, to_come)
    period_s = overlap(np.array([time, time + seconds]), without.supply.edges)[0]
    more = (with_them.entered - with_them.left) - (without.entered - without.left)
    queued = (with_them.arrived - with_them.left) - (without.arrived - without.left)
    return WhatIf(
        start=time,
        end=time + seconds,
        link_delay_vehicle_hours=_by_link(period_s @ (more[:-1] + more[1:]) / 2 / 3600),
        link_queue_vehicles=np.maximum(_by_link(queued[1:][period_s > 0]).max(axis=0), 0),
    )


def _by_link(by_queue: Floats) -> Floats:
    """Those who wait at an origin count with the link that they wait for."""
    on_link, at_origin = np.split(by_queue, 2, axis=-1)
    return on_link + at_origin


def _loaded(fit: Fit, incidents: Sequence[Incident]) -> Loading:
    """Drivers who are yet to set off choose by the times of earlier rounds, averaged."""
    inputs, horizon = fit.inputs, fit.inputs.horizon
    supply = with_changes(fit.loading.supply, replace(inputs.scenario, planned=()), incidents)
    start = inputs.initial.scaled(fit.solution.factors)
    utility = inputs.historical.utility[horizon.interval_of_slot]
    to_come = horizon.slots[:-1, None] >= horizon.time
    route_volume = fit.route_volume
    loading = load_horizon(inputs, route_volume, supply, start)
    for done in range(1, ROUNDS + 1):
        shares = inputs.choice.shares(loading.link_times(horizon.slots), utility)
        chosen = shares * fit.volume[:, inputs.routes.pair]
        route_volume = route_volume + to_come * (chosen - route_volume) / (done + 1)
        loading = load_horizon(inputs, route_volume, supply, start)
    return loading
