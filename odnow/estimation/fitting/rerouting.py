"""Today's route shares: the usual ones, moved by what the counts say of where drivers went."""

import numpy as np

from odnow.estimation.fitting.solution import OF_ROUTES, Solution
from odnow.estimation.inputs.sight import Crossings
from odnow.model.arrays import Floats

ROUNDS = 3
STEP = 1.5  # times the mean shortfall along a route, as its pair's other routes take part of it back
MOST_STEP = 1.5  # the log of the factor by which one round may change a share
LEAST_LEFT = 0.1  # of a detector's usual flow


def todays_shares(solution: Solution, link_time_s: Floats, usual: Floats, volume: Floats) -> Floats:
    """[slots, routes], given the shares that the solution took for usual and its [slots, pairs] of trips."""
    setting = solution.problem.setting
    horizon, crossings, choice = setting.horizon, setting.sight.crossings, setting.sight.crossings.choice
    interval = horizon.interval_of_slot
    shares = solution.shares(link_time_s)
    shares = choice.shifted(shares, setting.sight.in_jam.shares, solution.detours()[interval])

    # The solve is linear in the appeal of links and route choice is not, so a large move falls short.
    choosing = solution.problem.doubts.choosing[len(setting.periods) :] + 1
    more = horizon.in_intervals(solution.vehicles(OF_ROUTES)) / horizon.in_intervals(choosing)
    trips = volume[:, choice.routes.pair].T
    wanted = crossings.crosses @ (usual.T * trips) * np.maximum(1 + more[interval].T, LEAST_LEFT)
    return np.ascontiguousarray(_toward(crossings, shares.T, trips, wanted).T)


def _toward(crossings: Crossings, shares: Floats, trips: Floats, wanted: Floats) -> Floats:
    """Scale [routes, slots] of shares of their pairs' trips toward [detectors, slots] of flow."""
    crosses = crossings.crosses
    step = STEP / np.maximum(crosses.sum(axis=0), 1)[:, None]
    for _ in range(ROUNDS):
        short = crosses.T @ np.log((wanted + 1) / (crosses @ (shares * trips) + 1))
        shares = crossings.choice.normalized(shares * np.exp(np.clip(step * short, -MOST_STEP, MOST_STEP)))
    return shares
