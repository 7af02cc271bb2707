"""A correction of the rules of thumb, learned from the diary once a day, for each quarter hour and measure.

It is two ridge regressions on the `examples`:

1. `pooled`, with the same weights for all sources: on the features, and on random ReLUs of the features and
   levels (Rahimi and Recht's random features). Those learn what is not linear, such as that a road in free
   flow gets no faster.
2. `own`, for each source, of what the first leaves: on the features, and on the residuals at the sources
   that are most correlated with it.

Features are clipped to the range of the examples, so a day unlike any other is left to the rules.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from odnow.estimation.forecasting.diary import Diary, steps_a_day
from odnow.estimation.forecasting.features import Examples, examples
from odnow.estimation.forecasting.series import COUNT, mean, sources
from odnow.model.arrays import Floats, Ints, ratio
from odnow.model.scenario import Scenario


@dataclass(frozen=True)
class Learning:
    """Chosen on the six cases of real traffic with a history. Ridges are in examples."""

    most_examples: int = 120_000  # moments times sources
    pooled_ridge: float = 600.0
    own_ridge: float = 500.0  # and as much again for each time that a source has the mean variance of all
    correlated: int = 12  # the residuals elsewhere that each source heeds
    relus: int = 256
    outliers: float = 0.001  # the share of a feature's examples that is beyond its limit


LEARNING = Learning()


@dataclass(frozen=True, eq=False)
class Bounded:
    """Brings the last axis within the range of some examples, in units of their root mean square."""

    limit: Floats
    per_unit: Floats

    @classmethod
    def of(cls, values: Floats) -> "Bounded":
        size = np.abs(values[:: 1 + len(values) // 10_000])
        limit = np.quantile(size, 1 - LEARNING.outliers, axis=0)
        per_unit = ratio(1.0, np.sqrt((np.minimum(size, limit) ** 2).mean(axis=0)))
        return cls(limit.astype(np.float32), per_unit.astype(np.float32))

    def __call__(self, values: Floats) -> Floats:
        return np.clip(values, -self.limit, self.limit) * self.per_unit


@dataclass(frozen=True, eq=False)
class Regressions:
    features: Bounded
    levels: Bounded
    residuals: Bounded
    centre: Floats  # [features and levels] of the inputs of the ReLUs
    pooled: Floats  # [features and ReLUs]
    correlated: Ints  # [sources, some] of the residuals
    own: Floats  # [sources, features and some]

    @classmethod
    def fitted(
        cls, features: Floats, levels: Floats, residuals: Floats, error: Floats, weight: Floats
    ) -> "Regressions":
        """To [moments, sources, ...] of examples. Each source has a `weight`."""
        used = ~np.isnan(error)
        bounds = Bounded.of(features[used]), Bounded.of(levels[used]), Bounded.of(residuals)
        features, levels, residuals = bounds[0](features), bounds[1](levels[used]), bounds[2](residuals)
        centre = np.arcsinh(np.hstack((features[used], levels))).mean(axis=0)
        weight = np.broadcast_to(weight, used.shape)[used]
        weight = weight / np.sqrt(np.mean(weight**2))
        inputs = _with_relus(features[used], levels, centre)
        inputs *= weight[:, None]
        pooled = _ridge(inputs, error[used] * weight, LEARNING.pooled_ridge)

        left = np.zeros(used.shape, np.float32)
        left[used] = error[used] - inputs @ pooled / weight
        correlated = _most_correlated(left, residuals)
        inputs = np.concatenate((features, residuals[:, correlated]), axis=-1) * used[..., None]
        noise = ratio((left**2).sum(axis=0), used.sum(axis=0) * np.mean(left[used] ** 2))
        own = _ridge(inputs.swapaxes(0, 1), left.T, LEARNING.own_ridge * (1 + noise[:, None, None]))
        return cls(*bounds, centre, pooled, correlated, own)

    def __call__(self, features: Floats, levels: Floats, residuals: Floats) -> Floats:
        """[moments, sources]"""
        features, residuals = self.features(features), self.residuals(residuals)
        own = np.vecdot(np.concatenate((features, residuals[:, self.correlated]), axis=-1), self.own)
        return _with_relus(features, self.levels(levels), self.centre) @ self.pooled + own


@dataclass(frozen=True, eq=False)
class Learned:
    day: int  # the ordinal of the date on which it was learned
    quarters: int
    scale: Floats  # [measures, sources] in which chance is about the same everywhere
    regressions: dict[tuple[int, int], Regressions]  # by quarter and measure, where there were examples

    @classmethod
    def of(cls, scenario: Scenario, diary: Diary, day: int, quarters: int) -> "Learned":
        """From the days before `day`."""
        diary = {each: read for each, read in diary.items() if each < day}
        scale = np.ones((2, sources(scenario)), np.float32)
        if len(diary) < 2:
            return cls(day, quarters, scale, {})
        scale[COUNT] += np.nan_to_num(mean(np.array([mean(read[:, COUNT]) for read in diary.values()])))
        scale = np.sqrt(scale)
        days = [examples(scenario, diary, each, quarters, scale) for each in _moments(scenario, diary)]
        regressions = {}
        for quarter, measure in np.ndindex(quarters, 2):
            place = quarter, slice(None), measure
            error = np.vstack([np.where(each.known[place], each.error[place], np.nan) for each in days])
            if not np.isnan(error).all():
                by_day = (_inputs(each, quarter, measure) for each in days)
                features, levels, residuals = map(np.concatenate, zip(*by_day, strict=True))
                regressions[quarter, measure] = Regressions.fitted(
                    features, levels, residuals, error.astype(np.float32), scale[measure]
                )
        return cls(day, quarters, scale, regressions)

    def correction(self, scenario: Scenario, diary: Diary, moment: int) -> Floats:
        """[quarters, measures, sources] at a place of the diary."""
        found = np.zeros((self.quarters, *self.scale.shape))
        if self.regressions:
            now = examples(scenario, diary, np.array([moment]), self.quarters, self.scale)
            for (quarter, measure), regressions in self.regressions.items():
                found[quarter, measure] = regressions(*_inputs(now, quarter, measure))[0]
            found *= now.known[:, 0]
        return found * self.scale


def _moments(scenario: Scenario, diary: Diary) -> list[Ints]:
    """The places in each day that follow a reading, thinned out evenly if they are too many."""
    read = [
        day * steps_a_day(scenario) + 1 + np.flatnonzero(~np.isnan(each).all(axis=(1, 2)))
        for day, each in diary.items()
    ]
    every = -(-sum(map(len, read)) * sources(scenario) // LEARNING.most_examples)
    return [some for k, each in enumerate(read) if len(some := each[k % every :: every])]


def _inputs(some: Examples, quarter: int, measure: int) -> tuple[Floats, Floats, Floats]:
    """Counts heed the counts elsewhere, and speeds both measures."""
    residuals = some.residuals[:, :, : measure + 1].reshape(len(some.residuals), -1)
    return some.features[quarter, :, measure], some.levels[quarter, :, measure], residuals


def _ridge(inputs: Floats, target: Floats, ridge: Floats | float) -> Floats:
    """[..., inputs] from [..., examples, inputs] and [..., examples]."""
    among = (inputs.mT @ inputs).astype(float) + ridge * np.eye(inputs.shape[-1])
    return np.linalg.solve(among, inputs.mT @ target[..., None])[..., 0].astype(np.float32)


def _most_correlated(target: Floats, residuals: Floats) -> Ints:
    """[sources, some] from [moments, sources] and [moments, residuals]."""
    some = np.array_split(target.T, 1 + target.shape[1] // 500)  # at a time, as the product is dense
    last = min(LEARNING.correlated, residuals.shape[1]) - 1
    found = [np.argpartition(-np.abs(each @ residuals), last)[:, : last + 1] for each in some]
    return np.sort(np.vstack(found)).astype(np.int32)


def _with_relus(features: Floats, levels: Floats, centre: Floats) -> Floats:
    slopes, offsets = _directions(len(centre))
    inputs = np.arcsinh(np.concatenate((features, levels), axis=-1)) - centre
    hidden = inputs @ slopes
    hidden += offsets
    return np.concatenate((features, np.maximum(hidden, 0, out=hidden)), axis=-1)


@cache
def _directions(inputs: int) -> tuple[Floats, Floats]:
    """Stored weights depend on them, so they are drawn by the generator whose stream NumPy never changes."""
    random = np.random.RandomState(0)
    slopes = random.normal(size=(inputs, LEARNING.relus))
    slopes /= np.linalg.norm(slopes, axis=0)
    return slopes.astype(np.float32), random.normal(size=LEARNING.relus).astype(np.float32)
