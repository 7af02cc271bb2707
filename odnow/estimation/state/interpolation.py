"""From detectors to the stretches between them, along the way that most traffic goes.

The roads are a network of resistors and the detectors fixed potentials. A stretch so gets each detector's
value in proportion to the chance that no end of a queue lies between them. That chance falls with distance,
with the share of vehicles that turn off, and most of all across a bottleneck.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from odnow.estimation.routes.assignment import Assignment
from odnow.estimation.state.stretches import Stretches
from odnow.model.arrays import Floats, Ints
from odnow.model.network import Links

Interpolation = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Resistances:
    """In metres of plain road."""

    reach_m: float = 5000.0  # over which a detector's value fades by e
    own_m: float = 400.0  # either side of a detector, that is as the detector itself
    bottleneck_m: float = 30_000.0  # of a turn from an empty link onto one at capacity
    least_m: float = 5.0


RESISTANCES = Resistances()


def symmetric_factors(matrix: sparse.sparray) -> SuperLU:
    """A positive definite matrix needs no pivoting, which would make its factors denser."""
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.0, relax=1, panel_size=1, options={"SymmetricMode": True})


def along_roads(
    links: Links, stretches: Stretches, assignment: Assignment, saturation: Floats, cuts: Ints
) -> Interpolation:
    """Interpolates [times, detectors at these cuts] to [times, stretches].

    `saturation` is each link's demand over its capacity.
    """
    flow, turning = assignment.turn_flows
    turns, half_m = turning.tocoo(), stretches.spread(links.length_m) / 2
    a, b = turns.coords
    saturation = np.minimum(saturation, 1)
    narrowing = np.maximum(saturation[b] - saturation[a], 0) * saturation[b] ** 4
    turn_m = half_m[a] + half_m[stretches.first[b]] + RESISTANCES.bottleneck_m * narrowing
    through = turns.data**2 / (flow[a] * flow[b])

    # Each cut is a node too, between its two stretches.
    sides, at_cut = (
        np.append(stretches.cuts, stretches.following),
        len(stretches) + np.arange(len(stretches.cuts)),
    )
    length_m = np.maximum(np.append(turn_m, half_m[sides] - RESISTANCES.own_m), RESISTANCES.least_m)
    size = len(stretches) + len(at_cut)
    ends = np.append(a, sides), np.concatenate((stretches.first[b], at_cut, at_cut))
    bond = sparse.coo_array((np.append(through**2, np.ones(len(sides))) / length_m, ends), (size, size))
    bond = bond + bond.T
    anchors = sparse.csr_array(
        (np.full(len(cuts), 100.0), (at_cut[cuts], np.arange(len(cuts)))), (size, len(cuts))
    )
    leak = np.pad(2 * half_m, (0, len(at_cut))) / RESISTANCES.reach_m**2 + 1e-9
    factors = symmetric_factors(sparse.diags_array(bond.sum(axis=1) + leak + anchors.sum(axis=1)) - bond)
    return lambda values: factors.solve(anchors @ values.T)[: len(stretches)].T
