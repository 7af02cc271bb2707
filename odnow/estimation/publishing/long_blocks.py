"""What the fit of a large network misses, as its blocks are longer than the periods published."""

from dataclasses import replace

import numpy as np

from odnow.estimation.fitting.bilevel import Fit
from odnow.estimation.learning.day import interval_totals
from odnow.estimation.readings.counts import Counts
from odnow.model.arrays import Floats, Ints


def within_blocks(fit: Fit, edges: Ints) -> tuple[Floats, Floats]:
    """[periods, detectors] how far each period's count, and its residual, are from their block's mean."""
    inputs, periods = fit.inputs, replace(fit.inputs.horizon, intervals=edges)
    if np.isin(edges, periods.blocks).all():
        none = np.zeros((len(edges) - 1, len(inputs.scenario.detectors.ids)))
        return none, none

    def detail(by_period: Floats, by_block: Floats) -> Floats:
        return by_period - interval_totals(periods, by_block, fit.solution.used)

    count = detail(
        Counts.of(inputs.scenario.detectors, inputs.screened.observations, edges).count, inputs.counts.count
    )
    modelled = detail(
        *(fit.traffic.counted(fit.flows, inputs.assignment, each) for each in (edges, periods.blocks))
    )
    return np.nan_to_num(count), np.nan_to_num(count - modelled)
