"""Measured travel times, where the model's queues make its own longer.

The running times already add up to what was measured, so all that the queues add is too much:

    measured - modelled = (dT / dx) (x - x loaded)
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from odnow.estimation.observations.rows import Rows, by_slot
from odnow.model.arrays import Floats, Ints
from odnow.traffic.chains import chain_times
from odnow.traffic.marginals import Marginals

TIME_ERROR = 0.3  # of a measured travel time, as a share of it


def travel_times(timed: Sequence[Ints], blocks: Ints, queues: Marginals, loaded: Floats) -> Rows | None:
    """Along the chains of links that were `timed`, at a loading of [slots, pairs] of trips."""
    loading = queues.loading
    queued = [chain for chain in timed if loading.wait_s[:, chain].max() > 0]
    if not queued:
        return None
    run = loading.supply.mean_run_time_s(blocks)
    measured = np.column_stack([run[:, chain].sum(axis=1) for chain in queued]).ravel()
    modelled = chain_times(loading, queued, blocks).ravel()
    rows = np.flatnonzero(modelled > (1 + TIME_ERROR) * measured)
    slope = by_slot(sparse.csc_array(queues.times(queued, blocks).matrix().tocsr()[rows]), len(loaded))
    value = slope @ loaded.ravel() + (measured - modelled)[rows]
    return Rows(slope, value, (TIME_ERROR * modelled[rows]) ** 2 + 1e-4)
