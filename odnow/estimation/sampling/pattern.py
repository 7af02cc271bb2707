"""The pattern of pairs in a sample. With x the trips that all else implies, pair p has n sampled trips:

    n ~ Poisson(E F),    E = x a(origin) b(destination) T^c,    F ~ Gamma(k, k)

The share sampled is unknown, and differs by zone and by trip time T. So the sample says nothing of how many
trips a zone has, which is left to the counts, and only the factor F is taken from it:

    mean of F = (k + n) / (k + E)

Most pairs of a prior are nearly right and a few are far off, or lacking. So k is a mixture, whose weights are
those that make the sample likeliest, for light and for heavy pairs apart.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, softmax

from odnow.model.arrays import Floats, ratio
from odnow.model.demand import Pairs, furness

FIRMNESSES = 100 / 3.0 ** np.arange(10)  # the values of k
WEIGHT_CLASSES = 0.03, 0.3, 3.0  # a pair's trips as a multiple of the mean pair's
ROUNDS = 8


@dataclass(frozen=True, eq=False)
class Tally:
    """[pairs] over some time."""

    sampled: Floats  # n
    expected: Floats  # x, scaled to as many in all

    @classmethod
    def of(cls, sampled: Floats, volume: Floats) -> "Tally":
        """The scaling lets the share sampled change, and the sample's feed stop, with no harm."""
        return cls(sampled, volume * ratio(sampled.sum(), volume.sum()))

    def plus(self, other: "Tally | None", weight: float = 1.0) -> "Tally":
        if other is None:
            return self
        return Tally(self.sampled + weight * other.sampled, self.expected + weight * other.expected)


@dataclass(frozen=True, eq=False)
class Pattern:
    """[pairs]"""

    factor: Floats  # F
    thickness: Floats  # a b T^c: how much likelier its trips are to be sampled than the mean trip
    untold: Floats  # k / (k + E): the share of its variance that is left


def pattern(tally: Tally, pairs: Pairs, trip_time_s: Floats) -> Pattern:
    """By expectation and maximization, in turn for the factors and for the shares sampled."""
    sampled, expected = tally.sampled, tally.expected + 1e-9
    length = np.log(trip_time_s + 60)
    length -= np.average(length, weights=expected)
    heaviness = np.digitize(expected / expected.mean(), WEIGHT_CLASSES)
    firmness = FIRMNESSES[:, None]
    # Before the sample is seen, a pair is taken to be off by about a quarter.
    start = softmax(-np.abs(np.log(firmness / 16)))
    chance = np.tile(start, len(pairs))
    of_sample = gammaln(firmness + sampled) - gammaln(firmness) + firmness * np.log(firmness)
    thickness: Floats = np.ones(len(pairs))
    for _ in range(ROUNDS):
        weight = (chance * firmness / (firmness + expected * thickness)).sum(axis=0)
        thickness = _thickness(thickness, weight * sampled, weight * expected, pairs, length)
        mean = expected * thickness
        mixture = np.array([np.bincount(heaviness, each) for each in chance]) + 3 * start
        chance = softmax(
            np.log(mixture[:, heaviness]) + of_sample - (firmness + sampled) * np.log(firmness + mean), axis=0
        )
    factor = (chance * (firmness + sampled) / (firmness + mean)).sum(axis=0)
    balanced = keeping_totals(factor, expected, pairs)
    return Pattern(balanced, thickness * factor / balanced, weight)


def keeping_totals(factor: Floats, volume: Floats, pairs: Pairs) -> Floats:
    """Factors with the same cross ratios, that leave the trips from and to each zone as they were."""
    return ratio(furness(factor * volume, volume, (pairs.origin, pairs.destination)), volume, 1.0)


def _thickness(thickness: Floats, sampled: Floats, expected: Floats, pairs: Pairs, length: Floats) -> Floats:
    """One round of proportional fitting, and one step of Newton's method for the power of trip time."""
    for zone in (pairs.origin, pairs.destination):
        seen, foreseen = np.bincount(zone, sampled), np.bincount(zone, expected * thickness)
        thickness = thickness * ((seen + 1) / (foreseen + 1))[zone]
    mean = expected * thickness
    return thickness * np.exp(length * np.clip(length @ (sampled - mean) / (length**2 @ mean + 1), -0.5, 0.5))
