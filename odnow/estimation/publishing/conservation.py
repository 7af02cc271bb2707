"""The link flows nearest to some estimates that lose and gain no vehicle at any node but a zone's.

With N the nodes' inflow less their outflow, V the variances of the estimates b, and s the vehicles that the
links take up or give back in the interval, with variances W:

    v = b + V N' (N V N' + W)^-1 (s - N b)
"""

import numpy as np
from scipy import sparse

from odnow.estimation.state.interpolation import symmetric_factors
from odnow.model.arrays import Floats
from odnow.model.derived import derived
from odnow.model.network import Network

ROUNDS = 6  # of holding at zero the flows that came out below it
NONE = 0.5  # vehicles
HELD = 1e-3  # the variance of a flow that is so held


@derived
def balance(network: Network) -> sparse.csr_array:
    """[nodes that are no zone's, links] 1 where a link ends at the node, and -1 where it starts."""
    links, nodes = network.links, sparse.eye_array(len(network.nodes.ids), format="csr")
    return (nodes[links.head] - nodes[links.tail]).T.tocsr()[np.flatnonzero(network.nodes.zone < 0)]


def conserved(network: Network, count: Floats, variance: Floats, loaded: Floats, of_held: Floats) -> Floats:
    """[intervals, links] from such a `count`, with [links] of variances.

    A loading's flows, `loaded`, give s. `of_held` is the variance of each link's part of it.
    """
    nodes = balance(network)
    slack, ends = sparse.diags_array((nodes > 0) @ of_held + 1e-3 * HELD, format="csr"), nodes.T.tocsr()
    for _ in range(ROUNDS if nodes.shape[0] else 0):
        weighted = sparse.csr_array(
            (nodes.data * variance[nodes.indices], nodes.indices, nodes.indptr), nodes.shape
        )
        factors = symmetric_factors((weighted @ ends + slack).T)
        count = count + variance * (ends @ factors.solve(nodes @ (loaded - count).T)).T
        below = (count < -NONE).any(axis=0)
        count, variance = np.maximum(count, 0), np.where(below, HELD, variance)
        if not below.any():
            break
    return count
