"""What may be wrong with the prior. x is the trips of a cell, and m its `level`, as [slots, pairs]."""

import numpy as np
from scipy import sparse

from odnow.estimation.errors.source import Shape, source
from odnow.model.arrays import Floats, Ints, ratio

HEAVIER = 0.2  # a pair's own relative error falls as this power of its volume
MOST_OWN = 1.6  # for the lightest pairs


def groups(group: Ints) -> sparse.csr_array:
    """[pairs, groups], 1 where the pair is in the group."""
    return sparse.csr_array(
        (np.ones(len(group)), group, np.arange(len(group) + 1)), (len(group), group.max(initial=-1) + 1)
    )


@source(lasting=0.25, day=0.10, hour=0.05, of_prior=True)
def total(level: Floats) -> Shape:
    """All trips together: dx = m z(t)."""
    return Shape(level, groups(np.zeros(level.shape[1], np.int64)))


@source(lasting=0.15, day=0.06, hour=0.06, of_prior=True)
def origin(level: Floats, zone: Ints) -> Shape:
    """The trips from each zone o: dx = m z_o(t)."""
    return Shape(level, groups(zone))


@source(lasting=0.15, day=0.06, hour=0.06, of_prior=True)
def destination(level: Floats, zone: Ints) -> Shape:
    """The trips to each zone d: dx = m z_d(t)."""
    return Shape(level, groups(zone))


@source(lasting=0.10, of_prior=True)
def district(level: Floats, from_district: Ints, to_district: Ints) -> Shape:
    """The trips from district a, to district b, and from a to b: dx = m (z_a + z_b + z_ab)."""
    between = np.unique(from_district * (to_district.max() + 1) + to_district, return_inverse=True)[1]
    return Shape(
        level, sparse.hstack([groups(each) for each in (from_district, to_district, between)], "csr")
    )


@source(lasting=0.2, of_prior=True)
def trip_length(level: Floats, trip_time_s: Floats) -> Shape:
    """Too many short trips or too many long ones: dx = m (log T - mean of log T) z, for trips of time T."""
    length, trips = np.log(trip_time_s + 60), level.sum(axis=0)
    return Shape(level, sparse.csr_array((length - np.average(length, weights=trips))[:, None]))


@source(lasting=0.35, of_prior=True, like=(origin, destination))
def roughness(level: Floats, toward_gravity: Floats) -> Shape:
    """The prior is rougher than the truth, as one from a survey is, or smoother: dx = (gravity - prior) z."""
    return Shape(
        np.outer(level.sum(axis=1), np.ones(level.shape[1])), sparse.csr_array(toward_gravity[:, None])
    )


# Counts can hardly tell a pair's lasting error from wrong routes, so its size is slow to move. They do
# show how good the prior's totals by zone are, and its pairs are taken to be good in proportion.
@source(
    lasting=0.22, day=0.08, hour=0.08, firmness={"lasting": 100.0}, of_prior=True, like=(origin, destination)
)
def pair(level: Floats, untold: Floats | float = 1.0) -> Shape:
    """Each pair p alone: dx = m (v_p / v)^-0.2 z_p(t). A prior is surer of heavy pairs; v is typical.

    `untold` is the share of the variance that sampled trips leave.
    """
    volume = level.sum(axis=0)
    typical = volume @ volume / volume.sum()
    return Shape(level * np.minimum(ratio(typical, volume) ** HEAVIER, MOST_OWN) * np.sqrt(untold))


@source(jam=1.0, of_jams=True, firmness={"jam": 1e9})
def turned_away(level: Floats, closed: Floats, origin: Ints, destination: Ints) -> Shape:
    """The share c of a pair's trips that would meet a closure may not be made: dx = 2 m c z_p(t).

    They may go elsewhere instead, so as many are in doubt among the other pairs of each of its two zones.
    """
    variance = (2 * level * closed) ** 2
    for zones in (groups(origin), groups(destination)):
        variance += ((level * closed) @ zones) ** 2 @ zones.T * ratio(level, level @ zones @ zones.T)
    return Shape(np.sqrt(variance))


@source(independent=1.0)
def departures(expected: Floats) -> Shape:
    """How many set off by chance, of so many expected: dx = sqrt(expected) z, as in a Poisson process."""
    return Shape(np.sqrt(expected))
