"""The initial point of a stage: who is on the road when the horizon starts, and how sure that is."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from odnow.estimation.solver import products
from odnow.estimation.solver.sizes import Evidence
from odnow.model.arrays import Floats, Ints, ratio
from odnow.model.demand import Routes
from odnow.traffic.snapshot import Snapshot

GUESSED = 0.3  # relative error of a group of vehicles that no earlier stage has estimated


@dataclass(frozen=True, eq=False)
class Initial:
    """A snapshot whose packets fall into groups, each with a relative error of its own."""

    snapshot: Snapshot
    group: Ints  # [packets]
    vehicles: Floats  # [groups]
    counting: Floats  # variance from counting noise
    guessed: float = 0.0  # variance beyond that; above 0, the groups are estimated with the demand
    common: float = 0.0  # variance of an error that all share
    zone: Ints | None = None  # [groups]: the vehicles of each zone add up to what was observed

    @classmethod
    def of(cls, snapshot: Snapshot, key: Ints, size: float) -> "Initial":
        keys, group = np.unique(key, return_inverse=True)
        vehicles = np.bincount(group, snapshot.packets.size, len(keys)).astype(float)
        return cls(snapshot, group, vehicles, ratio(size, vehicles))

    @property
    def variance(self) -> Floats:
        return self.counting + self.guessed

    def _tied(self) -> sparse.csr_array:
        """[groups, zones]: the constraints take this times its transpose from the covariance."""
        assert self.zone is not None
        pull = self.variance * self.vehicles
        norm = np.sqrt(np.bincount(self.zone, pull * self.vehicles))
        return sparse.csr_array((ratio(pull, norm[self.zone]), (np.arange(len(pull)), self.zone)))

    def add_to(self, covariance: Floats, carried: sparse.csc_array) -> None:
        """Add the errors of the loading-period flow, given [rows, groups] of it."""
        if not len(self.vehicles):
            return
        noise = self.variance[:, None]
        products.add_gram(products.Columns.of(carried, 1), 0 * noise, np.zeros((1, 1)), noise, covariance)
        if self.common:
            flow = carried.sum(axis=1)
            covariance += self.common * np.outer(flow, flow)
        if self.zone is not None:
            tied = (carried @ self._tied()).toarray()
            covariance -= tied @ tied.T

    def evidence(self, carried: sparse.csc_array, precision: Floats, weights: Floats) -> Evidence:
        if self.guessed:
            return {}
        information = products.sandwich(products.Columns.of(carried, 1), precision).ravel()
        return {
            "carried": (float(self.counting @ information), float(self.counting @ (carried.T @ weights) ** 2))
        }

    def factors(self, carried: sparse.csc_array, weights: Floats) -> Floats:
        """[groups] by which the readings would have each multiplied. A fixed initial point stays."""
        if not self.guessed or not len(self.vehicles):
            return np.ones(len(self.vehicles))
        gradient = carried.T @ weights
        factor = 1 + self.variance * gradient + self.common * gradient.sum()
        if self.zone is None:
            return np.maximum(factor, 0.0)
        tied = self._tied()
        factor = np.maximum(factor - tied @ (tied.T @ gradient), 0.0)
        observed, now = (np.bincount(self.zone, self.vehicles * f) for f in (1.0, factor))
        return factor * ratio(observed, now)[self.zone]

    def scaled(self, factors: Floats) -> Snapshot:
        if not self.guessed:
            return self.snapshot
        packets = replace(self.snapshot.packets, size=self.snapshot.packets.size * factors[self.group])
        return Snapshot(self.snapshot.time, packets.take(packets.size > 1e-9))


def fixed_point(snapshot: Snapshot, routes: Routes, size: float) -> Initial:
    """Tavana 3.10.1: the last stage's vehicles drive on to the destinations they were given."""
    return Initial.of(snapshot, routes.pair[snapshot.packets.route], size)
