"""Vehicles pass a detector earlier or later than the model has them. q is its flow in vehicles a second.

If those who pass at time t are late by e(t), the cumulative count is short by q e(t), and a block's count is
off by the difference of that between its two edges. So what one block lacks, another has.
"""

import numpy as np
from scipy import sparse

from odnow.estimation.errors.demand import groups
from odnow.estimation.errors.source import Shape, source
from odnow.model.arrays import Floats, Ints, ratio
from odnow.traffic.matrices import scaled

NOT_LEARNED = {"held": 1e9, "held_briefly": 1e9}


@source(drifting=0.1)
def running_time(flow_vps: Floats, driven: sparse.csr_array, uncertain_s: Floats) -> Shape:
    """Running times are off: e = sum over links l of (share who drove l) (uncertain time of l) z_l(t)."""
    return Shape(flow_vps, scaled(driven, columns=uncertain_s))


@source(held=0.5, held_briefly=0.27, of_jams=True, firmness=NOT_LEARNED)
def queues(sd: Floats, next_detector: Ints, response: sparse.csc_array) -> Shape:
    """The road before each detector d holds more vehicles than the prior has, or fewer: dy = M h.

    Its stretches u share them by their variances: h = sd_u^2 / sqrt(sum of sd^2) z_d(t).
    """
    roads = groups(np.unique(next_detector, return_inverse=True)[1])
    return Shape(ratio(sd**2, np.sqrt(sd**2 @ roads @ roads.T)), roads, response)


# Counts can hardly tell two stretches of one road apart. Were this the larger error, the solve would fill one
# beyond its storage and empty the other, as their difference can mimic any quick change.
@source(held=0.25, held_briefly=0.13, of_jams=True, firmness=NOT_LEARNED)
def queue_places(sd: Floats, response: sparse.csc_array) -> Shape:
    """Each stretch u by itself: h = sd z_u(t), dy = M h."""
    return Shape(sd, response=response)


@source(waves=0.3, of_jams=True)
def stop_and_go(flow_vps: Floats, own_delay: Floats) -> Shape:
    """Traffic comes in waves: e = 1 minute * sqrt(relative delay on the way to the detector) z_d(t)."""
    return Shape(60 * flow_vps * np.sqrt(own_delay))


@source(at_edges=0.5)
def block_edges(flow_vps: Floats) -> Shape:
    """Who passes just before a block's edge, and who just after: q e = sqrt(a minute's vehicles) z."""
    return Shape(np.sqrt(60 * flow_vps))
