"""Drivers take other routes than the model's. y is a count, and q its vehicles who have a route to choose.

An error u in the utility of links moves the counts by dy = q G u, where G is the logit's sensitivity.
The factors of u are the links' `attributes`. Scales are [blocks, detectors].
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from odnow.estimation.errors.source import Shape, source
from odnow.model.arrays import Floats, Ints
from odnow.model.derived import derived
from odnow.model.network import Network

ORDINARY = 0.5  # of a count: the misfit that the other errors allow
ORDINARY_SPREAD = 0.33  # of that misfit among detectors
ROAD_CLASS = 1.5
JUNCTION = 0.3
VALUE_OF_TIME = 1.5  # error in the worth of a minute on all links, as a multiple of that on one


@derived
def attributes(network: Network) -> sparse.csr_array:
    """[links + 1, factors] of utility. Each link has its own, and a long link more of it.

    The rest hold for the whole network, so what detectors show of them carries to streets without one: the
    worth of a minute, of a minute on each class of road, of passing a junction or signals, and of a turn.
    """
    links, nodes, minutes = network.links, network.nodes, network.links.free_time_s / 60
    kind = links.class_number
    by_class = sparse.csr_array((minutes, (np.arange(len(kind)), kind)))
    junction = np.bincount(links.head, minlength=len(nodes.ids))[links.head] > 2
    signal = nodes.signal[links.head] if len(nodes.signal) else np.zeros(len(kind), bool)
    shared = np.column_stack((VALUE_OF_TIME * minutes, JUNCTION * junction, JUNCTION * signal))
    of_links = sparse.hstack(
        (sparse.diags_array(np.sqrt(minutes)), ROAD_CLASS * by_class, sparse.csr_array(shared))
    )
    return sparse.block_diag((of_links, sparse.eye_array(1)), "csr")


@source(lasting=0.30, day=0.10, hour=0.15)
def route_choice(choosing: Floats, sensitivity: sparse.csr_array) -> Shape:
    """Drivers like links more or less than their times explain: dy = q G u(t)."""
    return Shape(choosing, sensitivity)


@source(jam=0.3, lasting=0.3, day=0.05, hour=0.1, of_jams=True)
def diversion(choosing: Floats, sensitivity: sparse.csr_array, delay: Floats) -> Shape:
    """Drivers turn off in a jam: dy = sqrt(delay) q G u(t), for the network's relative delay.

    q and G are of drivers dispersed over routes that the logit all but rules out.
    """
    return Shape(choosing * np.sqrt(delay), sensitivity)


@source(hour=1.0, of_jams=True)
def reaction(rerouted: Floats) -> Shape:
    """Drivers heed delay more or less than the model's do: dy = (y - y were there no delay) z(t)."""
    return Shape(rerouted, sparse.csr_array(np.ones((rerouted.shape[1], 1))))


@source(jam=0.1, lasting=0.05, day=0.01, hour=0.02, of_jams=True)
def escape_routes(expected: Floats, choice: Floats, delay: Floats, own_delay: Floats) -> Shape:
    """Drivers flee a jam by routes that the model lacks.

        dy = y sqrt(own delay) (1 + 3 delay) sqrt(c + mean c) z_d(t)

    c is the share of a count that could have gone another way, so there is none of this on a corridor.
    """
    return Shape(expected * np.sqrt(own_delay * (choice + choice.mean())) * (1 + 3 * delay))


@source(lasting=0.6, of_jams=True)
def missing_routes(expected: Floats, avoidable: Floats, misfit: Floats) -> Shape:
    """Drivers take streets that no route of the model's does: dy = y sqrt(c) max(r - 0.5, 0) z_d.

    c is the share of a count that could have gone another way, so there is none of this on a corridor.
    r is the share by which the count is too high all day. So route errors have heavy tails, and a gross one
    is not read as trips.
    """
    return Shape(expected * np.sqrt(avoidable) * np.maximum(misfit - ORDINARY, 0))


@source(lasting=0.03, of_jams=True)
def local_traffic(expected: Floats, avoidable: Floats, spread: float) -> Shape:
    """Trips within zones, and habits that no utility describes: dy = y sqrt(c) (1 + 30 max(s - 0.33, 0)) z_d.

    s is the spread of r among the detectors. One that no prior explains shows that the routes are poor.
    """
    return Shape(expected * np.sqrt(avoidable) * (1 + 30 * max(spread - ORDINARY_SPREAD, 0)))


@source(lasting=0.3, day=0.2, hour=0.2)
def unexplained(expected: Floats, bias: Floats) -> Shape:
    """The traffic that a learned bias b stands for is little known, and comes and goes: dy = |b| y z_d(t).

    So where routes have been found wanting, what is still missing on later days is not read as trips.
    """
    return Shape(expected * np.abs(bias))


@source(independent=1.0)
def route_draws(expected: Floats, covariance: sparse.csr_array, parts: Sequence[Ints]) -> Shape:
    """Each driver draws a route: dy = sqrt(y) L z, where L L' is the multinomial covariance per vehicle.

    What detectors in different parts of a large network share of it is left out.
    """
    roots = [
        np.linalg.cholesky(covariance[part][:, part].toarray() + 1e-9 * np.eye(len(part))) for part in parts
    ]
    root = sparse.block_diag([sparse.csr_array(each * (np.abs(each) > 1e-3)) for each in roots], "csr")
    return Shape(np.sqrt(expected), root[np.argsort(np.concatenate(parts))])
