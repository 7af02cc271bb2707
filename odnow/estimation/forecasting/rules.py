"""Rules of thumb. With u the usual reading, and d the last quarter hour's difference from it, the first is

    y(t + h) = u(t + h) + 0.8^(h / 15 min) d

and the others are kept as their differences from that one.
"""

import numpy as np

from odnow.estimation.forecasting.series import COUNT, SPEED, mean
from odnow.model.arrays import Floats, ratio

QUARTER_S = 900
PAST_S = 3600
FADE = 0.8
ALTERNATIVES = 7
SPEED_NOISE = 0.05  # of a quarter hour's speed, as a share of it


def steps_in(seconds: int, step_s: int) -> int:
    return max(round(seconds / step_s), 1)


def rules_of_thumb(read: Floats, usual: Floats, step_s: int) -> tuple[Floats, Floats]:
    """The fading rule [leads, measures, detectors], and the alternatives to it, on a last axis.

    `read` ends now. `usual` starts with it, and goes on over the leads.
    """
    past, quarter = len(read), steps_in(QUARTER_S, step_s)
    now = mean(read[-quarter:])
    # Where no earlier day is known, the last hour stands in for it.
    unknown = np.isnan(mean(usual[:past][-quarter:]))
    usual = np.where(unknown & ~np.isnan(now), mean(read), usual)
    usual = np.where(np.isnan(usual), mean(usual[:past][-quarter:]), usual)
    padded = np.concatenate([usual[:1], usual, usual[-1:]])
    smooth = (padded[:-2] + usual + padded[2:]) / 3
    ahead, difference = usual[past:], read - usual[:past]
    recent = np.nan_to_num(mean(difference[-quarter:]))
    fade = FADE ** ((np.arange(len(ahead)) + (1 + quarter) / 2) * step_s / QUARTER_S)[:, None, None]
    fading = ahead + fade * recent

    # A difference beyond three standard deviations of chance has a cause, and lasts longer.
    chance = np.stack([(now[COUNT] - recent[COUNT] + 1) / quarter, (SPEED_NOISE * now[SPEED]) ** 2])
    marked = recent * ratio(recent**2, recent**2 + 9 * np.abs(np.nan_to_num(chance)))
    level = ratio(recent.sum(axis=1), np.nansum(now - recent, axis=1))[:, None]
    alternatives = (
        now - fading,  # as now
        ahead - fading,  # as usual
        smooth[past:] - ahead,  # as usual at about that time
        fade * (difference[-1] - recent),  # the difference of the last step
        fade * (mean(difference) - recent),  # of the last hour
        fade * (level * ahead - recent),  # of the whole network
        fade * (marked - recent),  # only if it is marked
    )
    return fading, np.nan_to_num(np.stack(alternatives, axis=-1))
