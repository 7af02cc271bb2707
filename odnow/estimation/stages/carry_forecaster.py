"""Carries the forecasts' usual readings and record over to an updated scenario."""

from collections import defaultdict
from dataclasses import replace
from functools import reduce

import numpy as np

from odnow.estimation.forecasting.forecaster import Forecaster, from_history
from odnow.estimation.forecasting.series import UsualReading, step_seconds
from odnow.estimation.stages.carry_days import under_new_keys
from odnow.estimation.stages.pooling import pooled_reading
from odnow.model.arrays import Floats
from odnow.model.matching import Matches
from odnow.model.readings import Readings
from odnow.model.scenario import Scenario


def carried_forecaster(old: Scenario, new: Scenario, match: Matches, was: Forecaster) -> Forecaster | None:
    """None if its steps have another length, so that it has to be learned again."""
    if step_seconds(old.settings) != step_seconds(new.settings):
        return None
    sources, usual = match.detectors.then(match.sections), defaultdict(list)
    for name, _, each in under_new_keys(old, new, was.profile):
        usual[name].append(UsualReading(sources(each.total, 0.0), sources(each.days, 0.0)))
    profile = {name: reduce(pooled_reading, days) for name, days in usual.items()}
    diary = {day: sources(read) for day, read in was.diary.items()}
    read, untried = sources(was.read), from_history(new, Readings.of(), [])
    if len(read) != len(untried.read):  # the record is of other leads
        read = np.concatenate((untried.read, read))[-len(untried.read) :]
        return replace(untried, time=was.time, read=read, profile=profile, diary=diary)

    def differences(values: Floats) -> Floats:
        return sources(values.swapaxes(-1, -2), 0.0).swapaxes(-1, -2)

    issued = tuple(
        replace(
            each,
            fading=sources(each.fading),
            corrected=sources(each.corrected),
            alternatives=differences(each.alternatives),
            rules=sources(each.rules),
            model=differences(each.model),
            published=sources(each.published),
        )
        for each in was.issued
    )
    return replace(was, read=read, profile=profile, issued=issued, diary=diary, learned=None)
