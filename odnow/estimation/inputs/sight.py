"""What detectors see of routes and pairs, lags aside. Doubts take their shape from it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from odnow.model.arrays import Floats, Ints, ratio
from odnow.traffic.choice import Choice
from odnow.traffic.compiled import bare_kernel

ANY_ROUTE = 0.3  # in a jam, route shares are as good as this power of the usual ones


def _add_product(left: sparse.csr_array, weight: Floats, right: sparse.csr_array, out: Floats) -> None:
    """Add `left @ diag(weight) @ right`. It is nearly full, so a sparse product would be slower."""
    rows = (left.indptr.astype(np.int64), left.indices.astype(np.int32), left.data * weight[left.indices])
    _accumulate(rows, (right.indptr.astype(np.int64), right.indices.astype(np.int32), right.data), out)


@bare_kernel
def _accumulate(left: tuple[Ints, Ints, Floats], right: tuple[Ints, Ints, Floats], out: Floats) -> None:
    (left_offsets, inner, factor), (right_offsets, column, value) = left, right
    for row in range(len(out)):
        for k in range(left_offsets[row], left_offsets[row + 1]):
            if factor[k]:
                for j in range(right_offsets[inner[k]], right_offsets[inner[k] + 1]):
                    out[row, np.uint32(column[j])] += factor[k] * value[j]


@dataclass(frozen=True, eq=False)
class Crossings:
    """Which routes pass which detectors. It holds for as long as the routes do."""

    choice: Choice
    link: Ints  # [detectors]

    @cached_property
    def crosses(self) -> sparse.csr_array:
        """[detectors, routes]"""
        return self.choice.uses.T.tocsr()[self.link]

    def by_pair(self, route_values: Floats) -> sparse.csr_array:
        """[pairs, routes] that adds up a pair's routes with these weights."""
        first = np.append(self.choice.first, len(route_values))
        return sparse.csr_array((route_values, np.arange(len(route_values)), first))

    def seen(self, shares: Floats) -> sparse.csr_array:
        """[detectors, pairs] the share of each pair's trips that pass each detector."""
        return (self.crosses @ self.by_pair(shares).T).tocsr()


@dataclass(frozen=True, eq=False)
class Sight:
    """Steady flow of `volume` [pairs] over routes in `shares`."""

    crossings: Crossings
    shares: Floats
    volume: Floats

    @cached_property
    def in_jam(self) -> "Sight":
        """With drivers spread over routes that they seldom take."""
        return replace(
            self, shares=self.crossings.choice.normalized(np.maximum(self.shares, 1e-3) ** ANY_ROUTE)
        )

    @cached_property
    def seen(self) -> sparse.csr_array:
        return self.crossings.seen(self.shares)

    @cached_property
    def route_volume(self) -> Floats:
        return self.shares * self.volume[self.crossings.choice.routes.pair]

    @cached_property
    def link_volume(self) -> Floats:
        return self.route_volume @ self.crossings.choice.uses

    @cached_property
    def count(self) -> Floats:
        return self.seen @ self.volume

    @cached_property
    def switching(self) -> Floats:
        """[detectors, links] by what share each count grows as a link gains appeal.

        Under a logit this is the covariance, among a pair's drivers, of passing the one and the other.
        """
        crossings, uses = self.crossings, self.crossings.choice.uses
        covariance = np.zeros((len(self.count), uses.shape[1]))
        _add_product(crossings.crosses, self.route_volume, uses, covariance)
        _add_product(self.seen, -self.volume, crossings.by_pair(self.shares) @ uses, covariance)
        return ratio(covariance, self.count[:, None])

    @cached_property
    def choice_noise(self) -> Floats:
        """[detectors, detectors] covariance of counts as each driver draws a route, per root of each."""
        covariance = self.switching[:, self.crossings.link] * self.count[:, None]
        return ratio(covariance, np.sqrt(np.outer(self.count, self.count)))

    @cached_property
    def upstream(self) -> Floats:
        """[detectors, links] the share of each count that has come along each link."""
        routes, links = self.crossings.choice.routes, self.crossings.choice.uses.shape[1]
        watched, same = np.unique(self.crossings.link, return_inverse=True)
        row, flow = np.full(links, -1), np.zeros((len(watched), links))
        row[watched] = np.arange(len(watched))
        _add_ways(
            routes.offsets.astype(np.int64), routes.links.astype(np.int32), self.route_volume, row, flow
        )
        return ratio(flow[same], self.count[:, None])


@bare_kernel
def _add_ways(offsets: Ints, links: Ints, volume: Floats, row: Ints, out: Floats) -> None:
    """For each link with a row, add up the trips that reach it by the links that they have taken."""
    for route in range(len(volume)):
        for at in range(offsets[route], offsets[route + 1] if volume[route] else 0):
            if row[links[at]] >= 0:
                for before in range(offsets[route], at + 1):
                    out[row[links[at]], np.uint32(links[before])] += volume[route]
