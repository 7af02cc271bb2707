"""Vehicles pass a detector earlier or later than the model has them. q is its flow in vehicles a second.

If those who pass at time t are late by e(t), the cumulative count is short by q e(t), and a block's count is
off by the difference of that between its two edges. So what one block lacks, another has.
"""

import numpy as np
from scipy import sparse

from odnow.estimation.errors.source import Shape, source
from odnow.model.arrays import Floats
from odnow.traffic.matrices import scaled


@source(drifting=0.1)
def running_time(flow_vps: Floats, driven: sparse.csr_array, uncertain_s: Floats) -> Shape:
    """Running times are off: e = sum over links l of (share who drove l) (uncertain time of l) z_l(t)."""
    return Shape(flow_vps, scaled(driven, columns=uncertain_s))


@source(held=0.7, held_briefly=0.15, of_jams=True, firmness={"held": 1e9, "held_briefly": 1e9})
def queues(sd: Floats, response: sparse.csc_array) -> Shape:
    """Each stretch u holds more vehicles than its prior queue does, or fewer: h = sd z_u(t), dy = M h."""
    return Shape(sd, response=response)


@source(waves=0.3, of_jams=True)
def stop_and_go(flow_vps: Floats, own_delay: Floats) -> Shape:
    """Traffic comes in waves: e = 1 minute * sqrt(relative delay on the way to the detector) z_d(t)."""
    return Shape(60 * flow_vps * np.sqrt(own_delay))


@source(at_edges=0.5)
def block_edges(flow_vps: Floats) -> Shape:
    """Who passes just before a block's edge, and who just after: q e = sqrt(a minute's vehicles) z."""
    return Shape(np.sqrt(60 * flow_vps))
