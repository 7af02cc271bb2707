"""What detectors see of routes and pairs, lags aside. Doubts take their shape from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from odnow.model.arrays import Floats, Ints, offsets_of, ratio, runs
from odnow.traffic.choice import Choice


@dataclass(frozen=True, eq=False)
class Crossings:
    """Which routes pass which detectors. It holds for as long as the routes do."""

    choice: Choice
    link: Ints  # [detectors]

    @cached_property
    def crosses(self) -> sparse.csr_array:
        """[detectors, routes]"""
        return self.choice.uses.T.tocsr()[self.link]

    @cached_property
    def before(self) -> tuple[Ints, Ints]:
        """For each link that a route takes up to a detector: the route, and `detector * links + link`."""
        routes, links = self.choice.routes, self.choice.uses.shape[1]
        per_link = np.bincount(self.link, minlength=links)
        at = np.repeat(np.arange(len(routes.links)), per_link[routes.links])
        sorted_place = runs(offsets_of(per_link)[routes.links], per_link[routes.links])
        detector = np.argsort(self.link, kind="stable")[sorted_place]
        route = np.searchsorted(routes.offsets, at, side="right") - 1
        steps = at - routes.offsets[route] + 1
        passed = routes.links[runs(routes.offsets[route], steps)]
        return np.repeat(route, steps).astype(np.int32), np.repeat(detector * links, steps) + passed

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
        together = (crossings.crosses * self.route_volume).tocsr() @ uses
        apart = (self.seen * self.volume).tocsr() @ (crossings.by_pair(self.shares) @ uses)
        return ratio((together - apart).toarray(), self.count[:, None])

    @cached_property
    def choice_noise(self) -> Floats:
        """[detectors, detectors] covariance of counts as each driver draws a route, per root of each."""
        covariance = self.switching[:, self.crossings.link] * self.count[:, None]
        return ratio(covariance, np.sqrt(np.outer(self.count, self.count)))

    @cached_property
    def upstream(self) -> Floats:
        """[detectors, links] the share of each count that has come along each link."""
        route, cell = self.crossings.before
        shape = len(self.count), self.crossings.choice.uses.shape[1]
        flow = np.bincount(cell, self.route_volume[route], shape[0] * shape[1]).reshape(shape)
        return ratio(flow, self.count[:, None])
