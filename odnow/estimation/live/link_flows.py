"""Link counts: those of the loading, and the background traffic that detectors count beyond it.

Trips within a zone, and routes that the model lacks, are counted but not loaded. They are taken to use the
roads as the loaded trips do, so links share in a detector's residual r by the vehicles J that pass both:

    background = J(links, detectors) (J(detectors, detectors) + noise)^-1 r

The noise is 0.15 of the count, over the share of all counts that could go another way. So a corridor
has no background.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from odnow.estimation.fitting.bilevel import Fit
from odnow.model.arrays import Floats, overlap, ratio

NOISE = 0.15


def link_counts(fit: Fit) -> Floats:
    """[intervals, links] vehicles entering."""
    inputs, loading, used = fit.inputs, fit.loading, fit.solution.used
    horizon, points, assignment = inputs.horizon, inputs.points, inputs.assignment
    passed = (
        loading.entered[:, points.link] * (1 - points.position)
        + loading.left[:, points.link] * points.position
    )
    loaded = overlap(horizon.blocks, loading.supply.edges) @ np.diff(passed, axis=0) / loading.supply.step_s
    # Residuals of single intervals are mostly of timing, so one rate serves the whole horizon.
    seconds = np.diff(horizon.blocks) @ used
    residual = (
        ratio(np.where(used, inputs.counts.count - loaded, 0).sum(axis=0), seconds)
        * np.diff(horizon.intervals)[0]
    )
    counted = np.flatnonzero(seconds * assignment.count)
    count = loading.link_counts(horizon.intervals)
    choice = assignment.dispersed.avoidable.mean()
    if not len(counted) * choice:
        return count
    shared = assignment.shared_flow[counted]
    among = shared[:, points.link[counted]]
    among = (among + among.T) / 2 + sparse.diags_array(NOISE * (assignment.count[counted] + 1) / choice)
    weights = cg(among, residual[counted], rtol=1e-3, M=sparse.diags_array(1 / among.diagonal()))[0]
    return np.maximum(count + weights @ shared, 0)
