"""The other detectors that say most of what each will read."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from odnow.estimation.routes.neighbours import neighbours
from odnow.estimation.routes.route_set import on_empty_roads, usual_pattern
from odnow.model.arrays import Floats, ratio
from odnow.model.derived import derived
from odnow.model.scenario import Scenario


class Nearby(NamedTuple):
    """[sources, sources] of weights. A section has only itself."""

    by_place: sparse.csr_array
    by_traffic: sparse.csr_array  # the cube of the correlation of their vehicles


@derived
def nearby(scenario: Scenario) -> Nearby:
    usual = on_empty_roads(scenario, usual_pattern(scenario))
    per_root = sparse.diags_array(ratio(1.0, np.sqrt(usual.count)))
    others = usual.together - sparse.diags_array(usual.together.diagonal())
    weights = neighbours(scenario)[scenario.detectors.link], (per_root @ others @ per_root).power(3)
    return Nearby(
        *(sparse.block_diag((each, sparse.eye_array(len(scenario.sections.ids))), "csr") for each in weights)
    )


def relative_residual(weights: sparse.csr_array, residual: Floats, usual: Floats) -> Floats:
    """[..., sources] the weighted sum of the residuals around each, over that of the usual readings."""
    sums = (weights @ each.reshape(-1, each.shape[-1]).T for each in (residual, usual))
    return ratio(*sums).T.reshape(usual.shape).astype(usual.dtype)
