"""The stage: (scenario, state, readings) -> (new state, results). Files and workers both go through here."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from odnow.estimation.live import publish
from odnow.estimation.live.carry import carry_over
from odnow.estimation.live.fallback import degraded_stage, left_open
from odnow.estimation.live.history import learned_state
from odnow.estimation.live.rolling import restarted, roll
from odnow.estimation.live.state import State
from odnow.estimation.recursive.estimator import refit
from odnow.model.clock import floor_to
from odnow.model.errors import InputError
from odnow.model.methods import LIVE_METHODS
from odnow.model.network import Incident
from odnow.model.readings import Readings
from odnow.model.results import StageResult
from odnow.model.scenario import Scenario

__all__ = ["State", "carry_over", "degraded_stage", "run_stage", "start"]


def start(scenario: Scenario, method: str, time: int) -> State:
    """The state before a first stage at `time`, with all that the scenario's history teaches."""
    if method not in LIVE_METHODS:
        raise InputError(f"There is no live method {method!r}. Use one of {', '.join(LIVE_METHODS)}.")
    if not scenario.detectors.ids:
        raise InputError(
            "The scenario has no detectors, so there is nothing to estimate from. Add detector.csv."
        )
    first = floor_to(time - scenario.settings.roll_seconds, scenario.settings.departure_seconds)
    return replace(restarted(learned_state(scenario, first), first), method=method)


def run_stage(
    scenario: Scenario,
    state: State,
    readings: Readings,
    time: int,
    incidents: Sequence[Incident] = (),
    out_of_time: Callable[[], bool] = lambda: False,
) -> tuple[State, StageResult]:
    """Run the stage at `time`, on the readings that end by then.

    `readings` must hold all that end after `state.needs_readings_after`. Once `out_of_time` is true,
    the stage returns the best answer it has.
    """
    settings = scenario.settings
    state, closed = left_open(scenario, state, time)
    final_until = max(floor_to(time - state.lag_s, settings.departure_seconds), state.final_until)
    rolled = roll(
        scenario, state, readings, time, final_until,
        forecast_s=settings.forecast_seconds, incidents=incidents, out_of_time=out_of_time,
    )  # fmt: skip
    notes = state.notes
    if state.method == "recursive":
        seen = rolled.prepared.observations
        recursion, fit, more = refit(state.recursion, rolled.fit, seen, rolled.final, out_of_time)
        rolled, notes = (
            replace(rolled, fit=fit, state=replace(rolled.state, recursion=recursion)),
            notes + more,
        )
    result = publish.result(state.method, rolled.prepared, rolled.fit, rolled.final, notes)
    still_open = tuple(replace(window, paths=None) for window in (*result.nowcast, *result.forecast))
    return replace(rolled.state, open=still_open), replace(result, finalized=(*closed, *result.finalized))
