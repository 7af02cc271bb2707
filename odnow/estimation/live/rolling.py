"""One roll of the horizon (Tavana 5.3): fit it, finalize its first intervals, and move the snapshot on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from odnow.estimation.fitting.bilevel import Fit, fit
from odnow.estimation.inputs.horizon import Horizon
from odnow.estimation.inputs.past import KEPT_S
from odnow.estimation.inputs.routing import improved
from odnow.estimation.live import learning
from odnow.estimation.live.prepare import Prepared, prepare
from odnow.estimation.live.state import State
from odnow.model.network import Incident
from odnow.model.readings import Readings
from odnow.model.scenario import Scenario
from odnow.traffic.supply import with_changes


@dataclass(frozen=True, eq=False)
class Roll:
    prepared: Prepared
    fit: Fit
    final: int  # how many intervals it finalizes
    state: State  # after it, but for the windows left open


def roll(
    scenario: Scenario,
    state: State,
    readings: Readings,
    time: int,
    final_until: int,
    *,
    forecast_s: int = 0,
    incidents: Sequence[Incident] = (),
    out_of_time: Callable[[], bool] = lambda: False,
    size_rounds: int = 1,
) -> Roll:
    """Fit the readings up to `time`, and finalize up to `final_until`, the end of an interval."""
    horizon = Horizon.of(scenario, state.lag_s, state.final_until, time, forecast_s)
    prepared, memory = prepare(scenario, state, readings, horizon, incidents), state.memory
    fitted = fit(
        prepared.setting,
        prepared.supply,
        prepared.guess,
        prepared.link_time_s,
        memory.sizes,
        final_until,
        out_of_time,
    )
    final = int(np.searchsorted(horizon.intervals, final_until))

    supply = fitted.loading.supply
    link_time = fitted.loading.link_times(horizon.intervals)
    run_time = supply.mean_run_time_s(horizon.intervals)
    wait = (prepared.wait_s + np.maximum(link_time - run_time, 0)) / 2
    after = replace(state, time=time, wait_s=wait[final:], faults=tuple(fitted.solution.faults), notes=())
    if final:
        sizes = learning.learn_sizes(memory.sizes, fitted.solution, final_until - horizon.start, size_rounds)
        passed = (*state.passed, *learning.passed(prepared, fitted, final))
        newest = np.searchsorted(horizon.intervals, time) - 1
        routes, snapshot = improved(
            scenario, state.routes, fitted.loading.snapshot, (run_time + wait)[newest]
        )
        step = min((final_until - supply.start) // supply.step_s, len(supply.run_time_s) - 1)
        measured = with_changes(prepared.setting.conditions.supply, scenario).run_time_s[step]
        after = replace(
            after,
            final_until=final_until,
            routes=routes,
            extra_time_s=supply.run_time_s[step] - measured,
            snapshot=snapshot,
            memory=replace(learning.learn_day(memory, prepared, fitted.solution, final), sizes=sizes),
            passed=tuple(interval for interval in passed if interval.end > final_until - KEPT_S),
        )
    return Roll(prepared, fitted, final, after)


def restarted(state: State, start: int) -> State:
    """Keep what was learned, and begin afresh at the start of an interval."""
    return replace(
        state,
        time=start,
        final_until=start,
        snapshot=None,
        passed=(),
        open=(),
        wait_s=np.empty(0),
        extra_time_s=np.empty(0),
        faults=(),
    )
