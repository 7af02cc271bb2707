"""Rules of thumb. With u the usual reading, and d the last quarter hour's difference from it, the first is

    y(t + h) = u(t + h) + 0.8^(h / 15 min) d

The second adds part of six refinements to it, with fixed weights. Other terms are weighted by their record.
"""

from typing import NamedTuple

import numpy as np

from odnow.estimation.forecasting.nearby import Nearby, relative_residual
from odnow.estimation.forecasting.series import COUNT, SPEED, Usual, mean
from odnow.model.arrays import Floats, ratio

QUARTER_S = 900
PAST_S = 3600
FADE = 0.8
FEW_DAYS = 10
TREND = 0.8  # the quarter hours for which a trend goes on in all, where no earlier day is known
CLEAR_TREND = 4.0  # standard deviations of a quarter hour's noise, at which a trend counts for half
NEWEST_SHARE = 0.4  # the weight of the last quarter hour in a source's share of all, against the last hour
SPEED_NOISE = 0.05  # of a quarter hour's speed, as a share of it


class Rules(NamedTuple):
    """[leads, measures, sources]"""

    fading: Floats
    refined: Floats
    as_now: Floats  # [measures, sources]
    terms: tuple[Floats, ...]  # that may be worth adding to `refined`


def steps_in(seconds: int, step_s: int) -> int:
    return max(round(seconds / step_s), 1)


def rules_of_thumb(read: Floats, known: Usual, near: Nearby, step_s: int) -> Rules:
    """`read` ends now. `known` starts with it, and goes on over the leads.

    Both may have a second axis, of moments.
    """
    past, quarter = len(read), steps_in(QUARTER_S, step_s)
    now = mean(read[-quarter:])
    usual, any_day = (_filled(each, read, quarter) for each in (known.own, known.any_day))
    padded = np.concatenate([usual[:1], usual, usual[-1:]])
    smooth = (padded[:-2] + usual + padded[2:]) / 3
    ahead, difference = usual[past:], read - usual[:past]
    recent = np.nan_to_num(mean(difference[-quarter:]))
    fade = FADE ** ((np.arange(len(ahead)) + (1 + quarter) / 2) * step_s / QUARTER_S)
    fade = fade.reshape(-1, *[1] * now.ndim).astype(read.dtype)
    fading = ahead + fade * recent

    # A difference beyond three standard deviations of chance has a cause, and lasts longer.
    chance = np.stack(
        [((now - recent)[..., COUNT, :] + 1) / quarter, (SPEED_NOISE * now[..., SPEED, :]) ** 2], axis=-2
    )
    marked = recent * ratio(recent**2, recent**2 + 9 * np.abs(np.nan_to_num(chance)))
    by_any_day = any_day[past:] + fade * mean((read - any_day[:past])[-quarter:])
    around = relative_residual(near.by_place, recent, np.nan_to_num(now - recent))
    last_step, last_hour = (fade * (each - recent) for each in (difference[-1], mean(difference)))
    refinements = (
        0.5 * (by_any_day - fading) / (1 + known.days[past:] / FEW_DAYS),  # as on days of any type
        0.4 * (smooth[past:] - ahead),  # as usual at about that time
        0.1 * fade * (around * ahead - recent),  # the difference at the neighbours
        0.2 * last_step,
        0.1 * last_hour,
        0.3 * fade * (marked - recent),  # only if it is marked
    )
    level = ratio(recent.sum(axis=-1), np.nansum(now - recent, axis=-1))[..., None]
    on_the_way = relative_residual(near.by_traffic, *np.nan_to_num([difference[-1], usual[past - 1]]))
    terms = (
        last_step,
        last_hour,
        fade * (level * ahead - recent),  # the difference of the whole network
        fade * on_the_way * ahead,  # and where the same traffic is counted
    )
    return Rules(fading, fading + np.nansum(refinements, axis=0), now, terms)


def _filled(usual: Floats, read: Floats, quarter: int) -> Floats:
    """Where no earlier day is known, the last hour stands in for it."""
    lately = slice(max(len(read) - quarter, 0), len(read))
    if (new := np.isnan(mean(usual[lately])) & ~np.isnan(mean(read[lately]))).any():
        usual = np.where(new, _stand_in(read, len(usual), quarter), usual)
    return np.where(np.isnan(usual), mean(usual[lately]), usual)


def _stand_in(read: Floats, steps: int, quarter: int) -> Floats:
    """Each source keeps its share of all together, which go on with a damped trend if it has held twice."""
    hourly, known = mean(read), ~np.isnan(read)
    total, usual = (np.where(known, each, 0).sum(axis=-1, keepdims=True) for each in (read, hourly))
    course = ratio(total, usual, np.nan)
    now, before, earlier = (mean(course[::-1][k * quarter : (k + 1) * quarter]) for k in range(3))
    trend = np.nan_to_num(np.median([now - before, before - earlier, 0 * now], axis=0))
    noise = np.nan_to_num(mean(np.diff(course, 2, axis=0) ** 2)) / 6 / quarter
    trend *= ratio(trend**2, trend**2 + CLEAR_TREND**2 * noise)
    quarters = (np.arange(steps - len(read)) + (1 + quarter) / 2) / quarter
    ahead = np.maximum(now + np.multiply.outer(TREND * np.tanh(quarters / 2), trend), 0).astype(read.dtype)
    share = hourly + NEWEST_SHARE * (ratio(mean(read[-quarter:]), now) - hourly)
    return share * np.concatenate((np.where(np.isnan(course), now, course), ahead))
