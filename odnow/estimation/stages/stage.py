"""The stage: (scenario, state, readings) -> (new state, results). Files and workers both go through here."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from odnow.estimation.forecasting.ahead import with_traffic_ahead
from odnow.estimation.forecasting.events import new_events, open_events
from odnow.estimation.forecasting.forecaster import advanced, forecast
from odnow.estimation.forecasting.modelled import as_read
from odnow.estimation.forecasting.resemblance import day_factors
from odnow.estimation.publishing import publish
from odnow.estimation.publishing.blockages import blockages
from odnow.estimation.publishing.surges import surges
from odnow.estimation.readings.waiting import counted_until, first_counted
from odnow.estimation.stages.carry import carry_over
from odnow.estimation.stages.estimators import ESTIMATORS, Fixed
from odnow.estimation.stages.fallback import degraded_stage, left_open
from odnow.estimation.stages.history import learned_forecaster, learned_state
from odnow.estimation.stages.rolling import restarted, roll
from odnow.estimation.stages.sharing import LastRoll
from odnow.estimation.stages.state import State
from odnow.model.clock import floor_to
from odnow.model.errors import InputError
from odnow.model.plans import Measure
from odnow.model.readings import Readings
from odnow.model.results import StageResult
from odnow.model.scenario import Scenario

__all__ = ["LastRoll", "State", "as_method", "carry_over", "degraded_stage", "run_stage", "start"]


def start(
    scenario: Scenario,
    method: str,
    time: int,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> State:
    """The state before a first stage at `time`, with all that the scenario's history teaches.

    `progress` is told the seconds of history learned, and their total.
    """
    if method not in ESTIMATORS:
        raise InputError(f"There is no live method {method!r}. Use one of {', '.join(ESTIMATORS)}.")
    if not scenario.detectors.ids:
        raise InputError(
            "The scenario has no detectors, so there is nothing to estimate from. Add detector.csv."
        )
    first = floor_to(time - scenario.settings.roll_seconds, scenario.settings.departure_seconds)
    learned = restarted(learned_state(scenario, first, progress), first)
    return as_method(replace(learned, forecaster=learned_forecaster(scenario, first)), method)


def as_method(first: State, method: str) -> State:
    """The state that `start` gives for one method, from that which it gave for another."""
    return replace(first, estimator=ESTIMATORS[method]())


def run_stage(
    scenario: Scenario,
    state: State,
    readings: Readings,
    time: int,
    incidents: Sequence[Measure] = (),
    out_of_time: Callable[[], bool] = lambda: False,
    last_roll: LastRoll | None = None,
) -> tuple[State, StageResult]:
    """Run the stage at `time`, on the readings that end by then.

    `readings` must hold all that end after `state.needs_readings_after`. Once `out_of_time` is true,
    the stage returns the best answer it has. Estimators that are run in turn with one `last_roll` share work.
    """
    settings, incidents = scenario.settings, scenario.incidents_known(time, incidents)
    readings = readings.ending(state.needs_readings_after, time)
    forecaster = state.forecaster or learned_forecaster(scenario, state.final_until)
    state, closed = left_open(scenario, state, time)
    if state.time == state.final_until and state.snapshot is None:
        state = restarted(state, max(first_counted(readings, settings, state.time), state.published_until))
    complete = counted_until(readings, settings, time) - state.lag_s
    final_until = max(floor_to(complete, settings.departure_seconds), state.final_until)
    # All that a roll does not read is left out, so that two estimators can be seen to roll alike.
    rolling = replace(state, estimator=state.estimator.rolls_as(), open=(), forecaster=None, raised={})
    work = partial(
        roll,
        scenario,
        rolling,
        readings,
        time,
        final_until,
        forecast_s=settings.forecast_seconds,
        incidents=incidents,
        out_of_time=out_of_time,
        keep_guess=True,
        like_today=partial(day_factors, scenario, forecaster.diary, time),
    )
    shared = rolling.estimator.name == Fixed.name
    rolled = last_roll.of((work.args, incidents, forecaster.diary), work) if last_roll and shared else work()
    estimator, fit, notes = state.estimator.revise(rolled.fit, rolled.final, out_of_time)
    fit, by_waves, changed = with_traffic_ahead(fit)
    result = publish.result(estimator.name, fit, rolled.final, (*state.notes, *notes))
    forecaster = advanced(scenario, forecaster, readings, time, result.detectors.broken)
    forecaster, result = forecast(scenario, forecaster, result, partial(as_read, fit, by_waves), changed)
    raised, events = new_events(
        scenario,
        forecaster,
        result.detectors,
        fit.inputs.incidents,
        (*blockages(fit, state.found, rolled.state.found), *surges(fit)),
        state.raised,
    )
    after = replace(
        rolled.state,
        forecaster=forecaster,
        raised=raised,
        estimator=estimator,
        published_until=result.finalized[-1].end if result.finalized else state.published_until,
        open=tuple(replace(window, paths=None) for window in (*result.nowcast, *result.forecast)),
    )
    return after, replace(
        result,
        finalized=(*closed, *result.finalized),
        events=events,
        open_events=open_events(raised),
    )
