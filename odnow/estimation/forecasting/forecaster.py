"""What each detector will read: a rule of thumb with a learned correction, and then two blends by the record.

The first blend is of alternative rules, and the second of the traffic model's forecast.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from odnow.estimation.forecasting.blend import Blend
from odnow.estimation.forecasting.diary import Diary, place_of, written
from odnow.estimation.forecasting.learned import Learned
from odnow.estimation.forecasting.nearby import nearby
from odnow.estimation.forecasting.outlook import Outlook, with_outlook
from odnow.estimation.forecasting.rules import PAST_S, QUARTER_S, rules_of_thumb, steps_in
from odnow.estimation.forecasting.series import (
    COUNT,
    SPEED,
    Profile,
    Usual,
    alive,
    mean,
    recall,
    remembered,
    series,
    sources,
    step_seconds,
)
from odnow.model.arrays import Flags, Floats, Ints, ratio
from odnow.model.clock import ceil_to, floor_to
from odnow.model.readings import Readings
from odnow.model.results import ForecastScore, StageResult
from odnow.model.scenario import Scenario

MODEL_START = np.array([0.05, 0.12])  # of the model's forecast, and of the same less its present error
RULES_START = np.zeros(6)  # of the learned correction, of "as now", and of the rules' further terms
RULES_WORTH, MODEL_WORTH = 20.0, 2.0  # steps of record, that the starting weights count for
AT_STANDSTILL = 0.5  # the model's further weight, at a standstill where traffic usually flows
UNTRIED_VARIANCE = np.array([3.0, 0.5])  # over the forecast count, and over the speed in m/s
LEARNED_QUARTERS = 4  # of an hour ahead, for which the rules are corrected
SCORE_STEPS = 2000  # that the running score remembers


@dataclass(frozen=True, eq=False)
class Issued:
    """A forecast that awaits its readings. Arrays start with [leads, measures, detectors]."""

    time: int
    fading: Floats
    corrected: Floats  # the refined rule with the learned correction
    alternatives: Floats  # with a last axis of differences from that
    rules: Floats  # their blend
    model: Floats  # with a last axis of the model's two differences from `rules`
    published: Floats


@dataclass(frozen=True, eq=False)
class Forecaster:
    time: int  # the end of `read`
    read: Floats  # the last steps, which are not yet part of `profile`
    profile: Profile  # remembers ten days of each type, which is far longer than the diary for a Sunday
    rules: Blend
    model: Blend
    # [4, leads, measures] squared errors as published, of the fading rule and of the model; the forecasts
    errors: Floats
    issued: tuple[Issued, ...] = ()
    diary: Diary = field(default_factory=dict)
    learned: Learned | None = None  # None until a stage has learned from the diary as it now is

    def usual(self, scenario: Scenario, first: int, steps: int) -> Usual:
        """From the step `first`, counted from `time`."""
        start = self.time + first * step_seconds(scenario.settings)
        return recall(scenario, self.profile, start, steps)


def _sizes(scenario: Scenario) -> tuple[int, int, int]:
    """Seconds in a step, the steps that the rules look back, and the leads."""
    settings, step = scenario.settings, step_seconds(scenario.settings)
    reach = ceil_to(settings.forecast_seconds, settings.departure_seconds) + settings.departure_seconds
    return step, steps_in(PAST_S, step), reach // step


def from_history(scenario: Scenario, history: Readings, spells: list[tuple[int, int]]) -> Forecaster:
    step, past, leads = _sizes(scenario)
    profile: Profile = {}
    diary: Diary = {}
    for start, end in spells:
        read = series(scenario, history, floor_to(start, step), ceil_to(end, step))
        read = np.concatenate([alive(part) for part in np.array_split(read, max(len(read) // past, 1))])
        profile = remembered(scenario, profile, floor_to(start, step), read)
        diary = written(scenario, diary, floor_to(start, step), read)
    return Forecaster(
        time=0,
        read=np.full((past + leads, 2, sources(scenario)), np.nan),
        profile=profile,
        rules=Blend.untried(leads, len(RULES_START)),
        model=Blend.untried(leads, len(MODEL_START)),
        errors=np.zeros((4, leads, 2)),
        diary=diary,
    )


def advanced(scenario: Scenario, old: Forecaster, readings: Readings, time: int, broken: Flags) -> Forecaster:
    """Take in the readings up to `time`, and score the forecasts that they answer.

    What `broken` [detectors] read goes into neither the record nor the usual readings.
    """
    step, past, leads = _sizes(scenario)
    time, kept = floor_to(time, step), past + leads
    new = min((time - old.time) // step, kept)
    if new <= 0:
        return old
    read = series(scenario, readings, time - kept * step, time)
    read[:-new] = np.where(np.isnan(read[:-new]), old.read[new:], read[:-new])
    left_out = np.pad(broken, (0, len(scenario.sections.ids)))
    sound, sound_before = np.where(left_out, np.nan, [read, old.read])
    profile = remembered(scenario, old.profile, old.time - kept * step, alive(sound_before)[:new])
    diary = written(scenario, old.diary, time - kept * step, alive(sound))
    learned, today = old.learned, scenario.clock.local(time).toordinal()
    if learned is None or learned.day != today:
        quarters = min(-(-leads // steps_in(QUARTER_S, step)), LEARNED_QUARTERS)
        learned = Learned.of(scenario, diary, today, quarters)

    rules, model, errors = old.rules, old.model, old.errors * (1 - 1 / SCORE_STEPS)
    for issued in old.issued:
        place = kept + (issued.time - time) // step + np.arange(leads)
        answered = (place >= kept - new) & (place < kept)
        actual = np.where(answered[:, None, None], sound[np.clip(place, 0, kept - 1)], np.nan)
        rules = rules.scored(issued.alternatives, actual - issued.corrected)
        model = model.scored(issued.model, actual - issued.rules)
        terms = np.stack(
            [
                *(
                    (actual - each) ** 2
                    for each in (issued.published, issued.fading, issued.rules + issued.model[..., 0])
                ),
                issued.published + 1,
            ]
        )
        errors = errors + np.where(np.isnan(terms).any(axis=0), 0, terms).sum(axis=-1)
    return replace(
        old,
        time=time,
        read=read,
        profile=profile,
        diary=diary,
        learned=learned,
        rules=rules,
        model=model,
        errors=errors,
        issued=tuple(issued for issued in old.issued if issued.time + leads * step > time),
    )


def _learned(scenario: Scenario, forecaster: Forecaster) -> Floats:
    """[leads, measures, sources]"""
    step, _, leads = _sizes(scenario)
    found = np.zeros((leads, *forecaster.read.shape[1:]))
    if forecaster.learned:
        by_quarter = forecaster.learned.correction(
            scenario, forecaster.diary, place_of(scenario, forecaster.time)
        )
        by_step = np.repeat(by_quarter, steps_in(QUARTER_S, step), axis=0)[:leads]
        found[: len(by_step)] = by_step
    return found


def forecast(
    scenario: Scenario,
    old: Forecaster,
    result: StageResult,
    as_read: Callable[[Ints], Floats],
    changed: Floats,
) -> tuple[Forecaster, StageResult]:
    """Add the detectors' forecasts and the running score to a stage's result.

    `changed` is by link, from 0 to 1: how clearly measures in force change what is to come.
    """
    step, past, leads = _sizes(scenario)
    quarter = steps_in(QUARTER_S, step)
    usual = old.usual(scenario, -past, past + leads).shrunk()
    simple, learned = rules_of_thumb(old.read[-past:], usual, nearby(scenario), step), _learned(scenario, old)
    corrected = simple.refined + learned
    alternatives = np.nan_to_num(np.stack((learned, simple.as_now - corrected, *simple.terms), axis=-1))
    rules = corrected + old.rules.correction(alternatives, RULES_START, RULES_WORTH)

    edges = old.time + step * np.arange(-quarter, leads + 1)
    modelled = as_read(edges)
    ahead, present_error = modelled[quarter:], mean(modelled[:quarter] - old.read[-quarter:])
    model = np.nan_to_num(np.stack([ahead, ahead - present_error], axis=-1) - rules[..., None])
    # A short record can give weights that lead outside the forecasts which they blend.
    least, most = np.minimum(model.min(axis=-1), 0), np.maximum(model.max(axis=-1), 0)
    blended = rules + np.clip(old.model.correction(model, MODEL_START, MODEL_WORTH), least, most)
    # The record is mostly of ordinary times, and says little of a queue where there is seldom one.
    slowed = np.clip(1 - ratio(old.read[-1, SPEED], usual.own[past - 1, SPEED], 1.0), 0, 1)
    blended += np.nan_to_num(AT_STANDSTILL * slowed**2 * (ahead - blended))
    # A model that has erred far more than the rule, as one without a prior does, counts for that much less.
    squares, squares_of_rule, squares_of_model, sizes = old.errors
    trust = np.minimum((squares_of_rule + UNTRIED_VARIANCE) / (squares_of_model + UNTRIED_VARIANCE), 1)
    by_model = trust[..., None] * np.nan_to_num(blended - rules)
    blended = rules + by_model
    # The rules know nothing of the measures in force.
    at_sources = [
        *changed[scenario.detectors.link],
        *(changed[each].max() for each in scenario.sections.links),
    ]
    blended += np.nan_to_num(at_sources * (ahead - blended))
    published = np.maximum(np.where(np.isnan(blended), ahead, blended), 0)
    # A broken detector that counts nothing will go on so, whatever the traffic.
    broken = np.flatnonzero(result.detectors.broken)
    published[:, COUNT, broken] *= old.read[-1, COUNT, broken] != 0

    dispersion, of_model = ((each + UNTRIED_VARIANCE) / (sizes + 1) for each in (squares, squares_of_model))
    result = with_outlook(scenario, result, Outlook(old.time, published, by_model, dispersion, of_model))
    score = np.sqrt(ratio(squares.sum(axis=0), squares_of_rule.sum(axis=0), np.nan))
    issued = Issued(
        old.time,
        *(
            each.astype(np.float32)
            for each in (simple.fading, corrected, alternatives, rules, model, published)
        ),
    )
    waiting = (*(other for other in old.issued if other.time != old.time), issued)
    scores = (None if np.isnan(each) else float(each) for each in score)
    return replace(old, issued=waiting), replace(result, forecast_score=ForecastScore(*scores))
