"""Static assignment: what detectors see of routes, pairs and links in steady flow, with no lags."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from odnow.model.arrays import Floats, Ints, offsets_of, ratio
from odnow.traffic.choice import Choice
from odnow.traffic.compiled import kernel
from odnow.traffic.matrices import scaled, squared
from odnow.traffic.response import Points
from odnow.traffic.routes import passing, turn_flows

DISPERSION = 0.3  # dispersed drivers take routes in proportion to this power of the usual shares
NEGLIGIBLE = 0.01  # of a detector's count
TRACE = 1e-4  # the same, of one route's part in it


@dataclass(frozen=True, eq=False)
class Incidence:
    """Which routes pass which detectors. It holds for as long as the routes do."""

    choice: Choice
    points: Points

    @property
    def link(self) -> Ints:
        return self.points.link

    @cached_property
    def passes(self) -> sparse.csr_array:
        """[detectors, routes]"""
        return passing(self.choice.routes, self.points.parts, (len(self.link), self.choice.uses.shape[1]))

    def by_pair(self, route_values: Floats) -> sparse.csr_array:
        """[pairs, routes] that adds up a pair's routes with these weights."""
        first = np.append(self.choice.first, len(route_values))
        return sparse.csr_array((route_values, np.arange(len(route_values)), first))

    def proportions(self, shares: Floats) -> sparse.csr_array:
        """[detectors, pairs] the share of each pair's trips that pass each detector."""
        return self.passes @ sparse.csr_array((shares, self.choice.routes.pair, np.arange(len(shares) + 1)))

    def along_routes(self, weights: sparse.csr_array, *, to_detector: bool = False) -> sparse.csr_array:
        """[detectors, routes] added up on the links of each route, or on those as far as the detector."""
        routes, links = self.choice.routes, self.choice.uses.shape[1]
        last = self.link if to_detector else np.full(len(self.link), -1)
        sizes, link, value = _add_along(
            (weights.indptr.astype(np.int64), weights.indices.astype(np.int64), weights.data),
            (routes.offsets.astype(np.int64, copy=False), routes.links.astype(np.int32, copy=False)),
            last.astype(np.int64),
            np.zeros(links),
        )
        return sparse.csr_array((value, link, offsets_of(sizes)), (len(self.link), links))


@dataclass(frozen=True, eq=False)
class Assignment:
    incidence: Incidence
    shares: Floats  # [routes] of their pair's trips
    volume: Floats  # [pairs]

    @cached_property
    def dispersed(self) -> "Assignment":
        """With drivers spread over routes that they seldom take."""
        shares = np.maximum(self.shares, 1e-3) ** DISPERSION
        return replace(self, shares=self.incidence.choice.normalized(shares))

    @cached_property
    def proportions(self) -> sparse.csr_array:
        return self.incidence.proportions(self.shares)

    @cached_property
    def route_volume(self) -> Floats:
        return self.shares * self.volume[self.incidence.choice.routes.pair]

    @cached_property
    def link_volume(self) -> Floats:
        return self.route_volume @ self.incidence.choice.uses

    @cached_property
    def turn_flows(self) -> tuple[Floats, sparse.csr_array]:
        """[links] and [from link, onto link]"""
        choice = self.incidence.choice
        return turn_flows(choice.routes, self.route_volume, choice.uses.shape[1])

    @cached_property
    def count(self) -> Floats:
        return self.proportions @ self.volume

    @cached_property
    def from_links(self) -> sparse.csr_array:
        """[detectors, links] the share of each link's vehicles that each detector counts."""
        points = self.incidence.points
        detector, link = np.unique(points.parts[:, :2], axis=0).T
        share = np.where(points.whole, 1.0, ratio(self.count, points.total(self.link_volume)))
        return sparse.csr_array((share[detector], (detector, link)), (len(share), len(self.link_volume)))

    @cached_property
    def together(self) -> sparse.csr_array:
        """[detectors, detectors] the vehicles that both count."""
        by_route = scaled(self.incidence.passes, columns=np.sqrt(self.route_volume))
        return by_route @ by_route.T

    @cached_property
    def composition(self) -> sparse.csr_array:
        """[detectors, routes] the share of each count that is on each route."""
        return scaled(self.incidence.passes, ratio(1.0, self.count), self.route_volume)

    @cached_property
    def upstream(self) -> sparse.csr_array:
        """[detectors, links] the share of each count that has come along each link."""
        return self.incidence.along_routes(self.composition, to_detector=True)

    @cached_property
    def shared_flow(self) -> sparse.csr_array:
        """[detectors, links] the vehicles that pass both."""
        return scaled(self.incidence.along_routes(self.composition), self.count)

    @cached_property
    def sensitivity(self) -> sparse.csr_array:
        """[detectors, links + 1] by what share each count grows as a link, or any turn, gains utility.

        Under a logit this is the covariance, among a pair's drivers, of passing the one and the other.
        """
        pairs = scaled(self.proportions, ratio(1.0, self.count), self.volume)
        by_route = self.composition - pairs @ self.incidence.by_pair(self.shares)
        of_turns = sparse.csr_array((by_route @ self.incidence.choice.turns)[:, None])
        return sparse.hstack((self.incidence.along_routes(by_route), of_turns), "csr")

    @cached_property
    def choice_covariance(self) -> sparse.csr_array:
        """[detectors, detectors] of counts as each driver draws a route, per root of each count."""
        by_pair = scaled(self.proportions, columns=np.sqrt(self.volume))
        per_root = ratio(1.0, np.sqrt(self.count))
        return scaled(self.together - by_pair @ by_pair.T, per_root, per_root)

    @cached_property
    def avoidable(self) -> Floats:
        """[detectors] the share of each count's drivers who would go another way if they drew again."""
        return np.maximum(1 - ratio(squared(self.proportions) @ self.volume, self.count, 1.0), 0)


@kernel
def _add_along(
    weights: tuple[Ints, Ints, Floats], routes: tuple[Ints, Ints], last: Ints, total: Floats
) -> tuple[Ints, Ints, Floats]:
    """The rows of the result: their sizes, links and values. `total` is room for one."""
    (first, route, weight), (offsets, links) = weights, routes
    sizes, used = np.zeros(len(last), np.int64), 0
    found, value = np.empty(len(total), np.int32), np.empty(len(total))
    touched, by_row = np.empty(len(total), np.uint32), np.full(len(total), -1)
    for row in range(len(last)):
        count = 0
        for k in range(first[row], first[row + 1]):
            for at in range(offsets[route[k]], offsets[route[k] + 1] if abs(weight[k]) > TRACE else 0):
                link = np.uint32(links[at])
                if by_row[link] != row:
                    by_row[link], total[link], touched[count] = row, 0.0, link
                    count += 1
                total[link] += weight[k]
                if link == last[row]:
                    break
        if used + count > len(found):
            found, value = np.concatenate((found, found)), np.concatenate((value, value))
        for link in touched[:count]:
            if abs(total[link]) > NEGLIGIBLE:
                found[used], value[used] = link, total[link]
                used, sizes[row] = used + 1, sizes[row] + 1
    return sizes, found[:used], value[:used]
