"""Covariances as sums of named terms: of the errors in the prior, and of those in the readings.

Neither is ever formed over cells. A term is a pattern in space times a pattern in time.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from odnow.estimation.solver.sizes import Evidence
from odnow.model.arrays import Floats, Ints

Terms = dict[str, Floats]  # by name in `sizes.START`: covariance in time, the size included


def total(terms: Terms, size: int, ending: str = "") -> Floats:
    return sum((term for name, term in terms.items() if name.endswith(ending)), np.zeros((size, size)))


def evidence_of(terms: Terms, information: Floats, energy: Floats) -> Evidence:
    """From [slots, slots] of information, and of squared gradient, on the errors of these terms."""
    return {name: (float((t * information).sum()), float((t * energy).sum())) for name, t in terms.items()}


@dataclass(frozen=True, eq=False)
class Shared:
    """Relative errors of demand that are common to groups of pairs, such as those from one origin."""

    group: Ints  # [pairs]
    terms: Terms
    extra: Floats  # [groups, slots, slots] beyond the terms: where a surge has been found

    @classmethod
    def by(cls, zone: Ints, terms: Terms, slots: int) -> "Shared":
        """A group for each zone that has a pair, in rising order."""
        zones, group = np.unique(zone, return_inverse=True)
        return cls(group, terms, np.zeros((len(zones), slots, slots)))

    def in_time(self, ending: str = "") -> Floats:
        common = total(self.terms, self.extra.shape[1], ending)
        return np.broadcast_to(common, self.extra.shape) if ending else common + self.extra

    @cached_property
    def _members(self) -> sparse.csc_array:
        pairs = len(self.group)
        return sparse.csc_array((np.ones(pairs), self.group, np.arange(pairs + 1)), (len(self.extra), pairs))

    def gather(self, values: Floats) -> Floats:
        """[pairs, slots] added up to [groups, slots]."""
        return self._members @ values


@dataclass(frozen=True, eq=False)
class DemandErrors:
    """Trips are the prior, plus `weight` times the relative errors, plus noise."""

    weight: Floats  # [pairs, slots]
    noise: Floats  # [pairs, slots] variance
    own: Terms = field(default_factory=dict)  # each pair's alone
    shared: dict[str, Shared] = field(default_factory=dict)
    own_scale: Floats | float = 1.0  # [pairs, 1] on the errors of each alone

    @cached_property
    def own_weight(self) -> Floats:
        return self.weight * self.own_scale

    def times(self, gradient: Floats, ending: str = "") -> Floats:
        """The covariance times [pairs, slots]; with `ending`, only the terms so named."""
        weighted = self.weight * gradient
        relative = self.own_scale**2 * weighted @ total(self.own, gradient.shape[1], ending)
        for shared in self.shared.values():
            relative += np.einsum("gs,gst->gt", shared.gather(weighted), shared.in_time(ending))[shared.group]
        return self.weight * relative + (0.0 if ending else self.noise * gradient)


@dataclass(frozen=True, eq=False)
class CountErrors:
    """Errors of counts on the grid of blocks and detectors."""

    scale: Floats  # [blocks, detectors]
    terms: Terms
    in_space: Floats | None = None  # [detectors, detectors]; by default detectors err apart

    def add_to(self, covariance: Floats) -> None:
        """`covariance` is [blocks, detectors, blocks, detectors]; only its lower blocks are written."""
        blocks, detectors = self.scale.shape
        in_time, each = total(self.terms, blocks), np.arange(detectors)
        if self.in_space is None:
            covariance[:, each, :, each] += in_time * self.scale.T[:, :, None] * self.scale.T[:, None, :]
            return
        for block in range(blocks):
            reached = np.flatnonzero(in_time[block, : block + 1])
            if len(reached):
                span = slice(reached[0], block + 1)
                rows = self.scale[block, :, None] * self.in_space
                covariance[block, :, span] += rows[:, None, :] * (
                    in_time[block, span, None] * self.scale[span]
                )

    def evidence(self, precision: Floats, weights: Floats) -> Evidence:
        """`precision` is shaped as the covariance, and `weights` as the scale."""
        scaled = self.scale * weights
        if self.in_space is None:
            own = np.einsum("adbd->abd", precision)
            information = np.einsum("abd,ad,bd->ab", own, self.scale, self.scale)
            return evidence_of(self.terms, information, scaled @ scaled.T)
        information = np.stack(
            [
                (np.einsum("dbe,de->be", rows, scale[:, None] * self.in_space) * self.scale).sum(axis=1)
                for rows, scale in zip(precision, self.scale, strict=True)
            ]
        )
        return evidence_of(self.terms, information, scaled @ self.in_space @ scaled.T)


def joined(parts: Iterable[Evidence]) -> Evidence:
    return {name: value for part in parts for name, value in part.items()}
