"""Moments of the diary as examples for a regression: what was known then, and the error of the rule.

The usual readings of each moment are of the other days alone. Residuals are from a baseline in which each
source has a slowly changing share of the usual total, as that has far less noise than a mean of few days.
"""

from typing import NamedTuple

import numpy as np

from odnow.estimation.forecasting.diary import Diary
from odnow.estimation.forecasting.nearby import nearby, relative_residual
from odnow.estimation.forecasting.resemblance import RESEMBLING, Days
from odnow.estimation.forecasting.rules import PAST_S, QUARTER_S, rules_of_thumb, steps_in
from odnow.estimation.forecasting.series import COUNT, mean, step_seconds
from odnow.model.arrays import Flags, Floats, Ints, ratio
from odnow.model.scenario import Scenario

SHARE_S = 6300  # over which a source's share of the total is averaged


class Examples(NamedTuple):
    """Values are in the sources' scales. Those of the future are means of a quarter hour."""

    features: Floats  # [quarters, moments, measures, sources, features]; 0 where unknown
    levels: Floats  # the same, of features that matter only together with others
    residuals: Floats  # [moments, 2, measures, sources] of the last quarter hour, and of the last step
    error: Floats  # [quarters, moments, measures, sources] NaN where unknown
    known: Flags  # the same: whether there is a reading to go on, and another day


def examples(scenario: Scenario, diary: Diary, moments: Ints, quarters: int, scale: Floats) -> Examples:
    """`moments` are rising places in one day, each the first that is yet to be read."""
    step, near = step_seconds(scenario.settings), nearby(scenario)
    quarter, hour, hours = (steps_in(each, step) for each in (QUARTER_S, PAST_S, RESEMBLING.past_s))
    places = np.arange(moments[0] - hours, moments[-1] + (quarters + 3) * quarter)
    days, now = Days.of(scenario, diary, places, shrunk=True), moments - places[0]
    before, after = (now + np.arange(*span)[:, None] for span in ((-hour, 0), (0, quarters * quarter)))

    def by_quarter(values: Floats) -> Floats:
        return values.reshape(quarters, quarter, *values.shape[1:]).mean(axis=1)

    def ahead(values: Floats) -> Floats:
        return by_quarter(values[after])

    def over_last(steps: int, values: Floats) -> Floats:
        return mean(values[now - 1 - np.arange(steps)[:, None]])

    read, own, usual = days.read, days.usual.own, ahead(days.smooth)
    rule = by_quarter(
        rules_of_thumb(read[before], days.usual.take(np.vstack((before, after))), near, step).refined
    )
    total = mean(own, axis=-1)[..., None] + 0.1
    baseline = days.smoothed(own / total, SHARE_S) * days.smoothed(total)
    both = np.stack((read - baseline, baseline + 0 * read), axis=1)
    (last, of_last), (recent, _), (hourly, of_hourly), (lasting, of_lasting) = (
        np.nan_to_num(over_last(steps, both)).swapaxes(0, 1) for steps in (1, quarter, hour, hours)
    )
    here, on_the_way = np.clip(ratio(last, of_last), -1, 1), relative_residual(near.by_traffic, last, of_last)
    beta, apart = days.resemblance(now, scale), days.apart.swapaxes(0, 1)
    courses = own, baseline, days.smoothed(own, RESEMBLING.smooth_s), days.smoothed(days.mean_of(days.same))
    features = [
        rule - usual,
        # Other views of the usual day, and the days that today resembles
        *(ahead(each) - usual for each in courses),
        np.einsum("nmk,qnkms->qnms", beta, ahead(apart)),
        np.einsum("nmk,nkms->nms", beta, over_last(quarter, apart)),
        # Today at this source. A residual lasts longer or shorter if it is large, or the road busy.
        last,
        hourly,
        usual * lasting / (of_lasting + 1),
        read[now - 1] - read[now - 2],
        read[now - 1] - over_last(hour, read),
        last * np.abs(here),
        last * np.log(scale[COUNT] / scale[COUNT].mean()),
        # Where the same traffic is counted, and in the whole network
        usual * on_the_way,
        usual * ratio(last.sum(axis=-1), of_last.sum(axis=-1))[..., None],
        usual * ratio(hourly.sum(axis=-1), of_hourly.sum(axis=-1))[..., None],
        # In the other measure: a queue moves the count, and the reverse
        usual * on_the_way[:, ::-1],
        usual * here[:, ::-1],
        last * np.abs(here[:, ::-1]),
    ]
    levels = [read[now - 1], usual, read[now - 1] - usual, scale * scale[COUNT]]

    def stacked(columns: list[Floats]) -> Floats:
        return np.nan_to_num(np.stack(np.broadcast_arrays(*columns), -1, dtype=np.float32)) / scale[..., None]

    error, known = (ahead(read) - rule) / scale, ~np.isnan(over_last(quarter, read) + rule + usual)
    return Examples(
        stacked(features), stacked(levels), np.stack((recent, last), axis=1) / scale, error, known
    )
