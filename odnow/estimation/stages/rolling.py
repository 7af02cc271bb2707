"""One roll of the horizon (Tavana 5.3): fit it, finalize its first intervals, and move the snapshot on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from odnow.estimation.classes.shares import with_classes
from odnow.estimation.faults.speeds import refuted_speeds
from odnow.estimation.fitting.bilevel import Fit, fit
from odnow.estimation.horizon import Horizon, block_seconds
from odnow.estimation.learning import day as learning
from odnow.estimation.memory.past import KEPT_S
from odnow.estimation.publishing.self_check import scored
from odnow.estimation.routes.route_set import improved, routes_allowed
from odnow.estimation.sampling.routes import with_sampled
from odnow.estimation.stages.found import still_open, without_abandoned_queues
from odnow.estimation.stages.prepare import prepare
from odnow.estimation.stages.state import State
from odnow.estimation.state.measures import on_network, with_ways_round
from odnow.model.arrays import Floats, Ints
from odnow.model.clock import day_type
from odnow.model.plans import Measure
from odnow.model.readings import Readings
from odnow.model.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Roll:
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
    incidents: Sequence[Measure] = (),
    out_of_time: Callable[[], bool] = lambda: False,
    block_s: int | None = None,
    size_rounds: int = 1,
    keep_guess: bool = False,
    like_today: Callable[[Ints], Floats | None] = lambda edges: None,
) -> Roll:
    """Fit the readings up to `time`, and finalize up to `final_until`, the end of an interval.

    `like_today` gives the `day_factors` of some intervals.
    """
    block_s = block_s or block_seconds(scenario, state.lag_s)
    horizon = Horizon.of(scenario, block_s, state.final_until, final_until, time, forecast_s)
    near = [each for each in incidents if each.end > state.needs_readings_after and each.start < horizon.end]
    in_force = on_network(scenario.network, near)
    routes, snapshot = with_ways_round(scenario, in_force, state.routes, state.snapshot)
    state = replace(state, routes=routes, snapshot=snapshot)
    inputs = prepare(scenario, state, readings, horizon, in_force, like_today(horizon.intervals))
    day = day_type(scenario.clock.day(horizon.start)) if inputs.stated.stated[0] else ""
    fitted = fit(inputs, replace(state.memory.sizes, day=day), out_of_time)
    final = horizon.final
    fitted, classes = with_classes(fitted, readings, state.memory.classes, final)

    traffic, solution = fitted.traffic, fitted.solution
    after = replace(
        state,
        time=time,
        guess=tuple(horizon.totals(fitted.volume)[final:]) if keep_guess else (),
        found=still_open(fitted, final_until),
        faults=tuple(solution.diagnosis.faults),
        refuted_speeds=refuted_speeds(solution.problem, traffic, state.refuted_speeds),
        outage_until=inputs.screened.outage_until,
        notes=(),
    )
    if final:
        sizes = learning.learn_sizes(solution, final_until - horizon.start, size_rounds)
        finalized = (*state.final, *learning.final_intervals(fitted, final))
        newest = np.searchsorted(horizon.slots, time) - 1
        routes, snapshot = improved(
            scenario, state.routes, fitted.snapshot, inputs.as_expected(traffic)[newest]
        )
        memory = learning.learn_sample(learning.learn_day(after.memory, solution, final), fitted, final)
        if memory.sampled_routes:
            routes, snapshot = with_sampled(
                scenario.network, routes, snapshot, memory.sampled_routes, routes_allowed(scenario)
            )
        after = replace(
            after,
            final_until=final_until,
            routes=routes,
            queue_s=traffic.queue_s[traffic.edge_at(final_until)],
            extra_time_s=inputs.late_s(traffic, final_until),
            snapshot=snapshot,
            memory=replace(
                memory,
                sizes=sizes,
                classes=classes,
                prior_scale=inputs.prior_scale,
                record=scored(after.memory.record, fitted, final_until),
            ),
            final=tuple(interval for interval in finalized if interval.end > final_until - KEPT_S),
        )
        after = without_abandoned_queues(fitted, after)
    return Roll(fitted, final, after)


def restarted(state: State, start: int) -> State:
    """Keep what was learned, and begin afresh at the start of an interval."""
    return replace(
        state,
        time=start,
        final_until=start,
        snapshot=None,
        final=(),
        open=(),
        guess=(),
        queue_s=np.empty(0),
        found=(),
        extra_time_s=np.empty(0),
        faults=tuple(fault for fault in state.faults if fault.chronic),
    )
