"""The lower level as the upper one sees it: counts and travel times as linear functions of the cells.

Where nothing queues, they follow the proportions. Where the model queues, a cell also delays and
displaces others, and the true derivatives take their place (Tavana's Bi-NLP, Frederix 2.2).
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from odnow.estimation.inputs.conditions import MOST_QUEUES
from odnow.estimation.inputs.setting import Setting
from odnow.model.arrays import Floats, ratio
from odnow.traffic.chains import chain_times
from odnow.traffic.loading import Loading
from odnow.traffic.marginals import Marginals, marginals
from odnow.traffic.response import carried_response, response, tracer

DRIVER_SPREAD = 0.1  # of travel times among drivers who set off together
CONGESTED = 0.02  # the share of all time spent in the model's queues, from which they are followed
TIME_ERROR = 0.3  # of a measured travel time, as a share of it


@dataclass(frozen=True, eq=False)
class Rows:
    """Other evidence than counts: `response @ cells` is `value`, give or take."""

    response: sparse.csc_array  # [rows, pairs * slots]
    value: Floats
    variance: Floats


@dataclass(frozen=True, eq=False)
class Linear:
    """Counts, by block and detector, are `response @ cells + carried @ factors + offset`."""

    response: sparse.csc_array  # [rows, pairs * slots]
    carried: sparse.csc_array  # [rows, groups of the initial point] the loading-period flow
    offset: Floats
    proportions: sparse.csc_array  # the response, were there no queues
    times: Rows | None


def queued_share(loading: Loading) -> float:
    return float(ratio(*((loading.discharge_vps * time).sum() for time in (loading.wait_s, loading.time_s))))


def linearize(setting: Setting, loading: Loading, shares: Floats, guess: Floats) -> Linear:
    """At a loading of `guess`, [slots, pairs], over routes in [slots, routes] of shares."""
    horizon, initial, points = setting.horizon, setting.initial, setting.points
    routes, packets = setting.sight.crossings.choice.routes, initial.snapshot.packets
    trace = tracer(loading, routes, points, horizon.blocks, DRIVER_SPREAD)
    proportions = response(trace, routes.pair, horizon.slots - horizon.start, shares)
    carried = carried_response(trace, loading, points, packets, initial.group, len(initial.vehicles))
    queues = None
    if queued_share(loading) > CONGESTED:
        queues = marginals(
            loading, routes, horizon.slots, shares * guess[:, routes.pair], packets, routes.pair, shares,
            spread=DRIVER_SPREAD, most_queues=MOST_QUEUES,
        )  # fmt: skip
    if queues is None:
        return Linear(proportions, carried, np.zeros(proportions.shape[0]), proportions, None)
    true, cells = queues.counts(points, horizon.blocks, proportions).matrix(), guess.T.ravel()
    offset = proportions @ cells - true @ cells
    return Linear(true, carried, offset, proportions, _travel_times(setting, loading, queues, cells))


def _travel_times(setting: Setting, loading: Loading, queues: Marginals, cells: Floats) -> Rows | None:
    """Measured travel times, where the model's queues make its own longer.

    The running times already add up to what was measured, so all that the queues add is too much.
    """
    blocks = setting.horizon.blocks
    timed = [chain for chain in setting.conditions.timed if loading.wait_s[:, chain].max() > 0]
    if not timed:
        return None
    run = loading.supply.mean_run_time_s(blocks)
    measured = np.column_stack([run[:, chain].sum(axis=1) for chain in timed]).ravel()
    modelled = chain_times(loading, timed, blocks).ravel()
    rows = np.flatnonzero(modelled > (1 + TIME_ERROR) * measured)
    slope = sparse.csc_array(queues.times(timed, blocks).matrix().tocsr()[rows])
    return Rows(slope, slope @ cells + (measured - modelled)[rows], (TIME_ERROR * modelled[rows]) ** 2)
