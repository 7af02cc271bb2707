"""Generalized least squares against a prior (Tavana 3.4), solved in the space of the readings.

With response A, prior covariance S and reading covariance R, the estimate moves from the prior by
S A' (A S A' + R)^-1 r. Readings are far fewer than cells, so only that inverse is dense.
"""

from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from odnow.estimation.solver import dense, products
from odnow.estimation.solver.bounds import multipliers
from odnow.estimation.solver.errors import DemandErrors, evidence_of, joined, total
from odnow.estimation.solver.sizes import Evidence
from odnow.model.arrays import Flags, Floats, Ints, offsets_of


class Posterior:
    """Demand given the readings. Rows can be dropped and the prior widened before it is read."""

    def __init__(
        self,
        response: sparse.csc_array,
        errors: DemandErrors,
        covariance: Floats,
        residual: Floats,
        used: Flags,
    ) -> None:
        """`covariance` is the readings' own; its lower triangle is read, and it is overwritten."""
        self.response, self.errors, self.used = response, errors, used.copy()
        self.residual = np.where(used, residual, 0.0)
        rows, slots = len(residual), errors.weight.shape[1]
        self._columns = products.Columns.of(response, slots)
        products.add_gram(
            self._columns, errors.own_weight, total(errors.own, slots), errors.noise, covariance
        )
        self._spans = products.spans(self._columns)
        self.group_response: dict[str, Floats] = {}  # [groups, slots, rows] to each group's relative error
        for name, shared in errors.shared.items():
            self.group_response[name] = factor = np.zeros((len(shared.extra), slots, rows))
            products.group_response(self._columns, errors.weight, shared.group, factor)
        self._add_shared(covariance)
        self.precision = dense.inverse(covariance, used)

    def _add_shared(self, covariance: Floats) -> None:
        """Add what the groups' errors do to the counts, as the square of one factor for all."""
        felt = np.flatnonzero(self._spans[:, 1])
        if not len(felt) or not self.group_response:
            return
        slots, edges = len(self._spans), offsets_of(np.array([*map(len, self.group_response.values())]))
        factor = np.empty((len(felt), edges[-1], len(covariance)))
        for (name, response), (first, end) in zip(self.group_response.items(), pairwise(edges), strict=True):
            root = np.zeros((len(felt), slots))
            root[:, felt] = dense.root(total(self.errors.shared[name].terms, slots)[np.ix_(felt, felt)])
            np.matmul(root, response, out=factor[:, first:end].transpose(1, 0, 2))
        # The root is triangular, so each of its rows moves its own slot and the later ones.
        dense.add_square(factor, np.minimum.accumulate(self._spans[felt[::-1], 0])[::-1], covariance)

    @property
    def weights(self) -> Floats:
        """[rows] the residuals, weighted by their inverse covariance."""
        return self.precision @ self.residual

    def _downdate(self, columns: Floats, inner: Floats) -> None:
        scaled = np.linalg.solve(inner, columns)
        blas.dgemm(-1.0, columns.T, scaled, 1.0, self.precision.T, overwrite_c=True)

    def drop(self, rows: Ints) -> None:
        """Carry on as if these rows had never been read."""
        rows = rows[self.used[rows]]
        self._downdate(self.precision[rows], self.precision[np.ix_(rows, rows)])
        self.precision[rows], self.precision[:, rows], self.used[rows] = 0.0, 0.0, False

    def widen(self, grouping: str, group: int, extra: Floats) -> None:
        """Allow a group one more relative error, with [slots, slots] of covariance."""
        self.errors.shared[grouping].extra[group] += extra
        effects = dense.root(extra) @ self.group_response[grouping][group]
        felt = effects @ self.precision
        self._downdate(felt, np.eye(len(felt)) + felt @ effects.T)

    def gradient(self, weights: Floats) -> Floats:
        return (self.response.T @ weights).reshape(self.errors.weight.shape)

    def solve(self, cell: Floats, lowest: Floats, highest: Floats) -> tuple[Floats, Floats, bool]:
        """The best change from the prior that keeps within bounds on [pairs, cells].

        `cell` is [slots, cells], 1 where a slot is part of a cell. The change is `errors.times` the
        gradient. Gives the gradient, the readings' weights, and whether the bounds were met.
        """

        def respond(push: Floats, residual: Floats | float) -> tuple[Floats, Floats]:
            pushed = push @ cell.T
            weights = self.precision @ (residual - self.response @ self.errors.times(pushed).ravel())
            return pushed + self.gradient(weights), weights

        def moved(push: Floats) -> Floats:
            return self.errors.times(respond(push, 0.0)[0]) @ cell

        free = self.errors.times(self.gradient(self.weights)) @ cell
        rough_variance = self.errors.noise @ cell + 0.05 * (self.errors.weight @ cell) ** 2
        push, met = multipliers(free, moved, lowest, highest, rough_variance)
        return *respond(push, self.residual), met

    @cached_property
    def _pair_information(self) -> Floats:
        return products.sandwich(self._columns, self.precision)

    @cached_property
    def _group_weights(self) -> dict[str, Floats]:
        """`group_response` times the precision."""
        return {
            name: dense.times(response, self._spans, self.precision)
            for name, response in self.group_response.items()
        }

    def work_ahead(self) -> object:
        """What `variance` and `evidence` share. No row may be dropped after this, and no group widened."""
        return self._group_weights, self._pair_information

    def variance(self, cell: Floats) -> Floats:
        """[pairs, cells], bounds aside. A pair's weight must be at one rate within a cell.

        `cell` is [slots, cells], the part of each cell that each slot is.
        """
        errors, member = self.errors, (cell > 0).astype(float)
        weight, slots = errors.weight @ member, len(cell)
        # The covariance of each cell with its own pair's slots, [pairs, slots, cells].
        own = (
            errors.own_weight[:, :, None]
            * (total(errors.own, slots) @ cell)
            * (errors.own_scale * weight)[:, None, :]
        )
        own += errors.noise[:, :, None] * member
        prior = np.einsum("psc,sc->pc", own, member)
        explained = np.einsum("psc,psc->pc", own, self._pair_information @ own)
        # The same with the readings, for a unit cell in each group, [groups, cells, rows].
        crossed = np.zeros_like(own)
        earlier: list[tuple[Ints, Floats]] = []
        for name, shared in errors.shared.items():
            in_time = cell.T @ shared.in_time()
            plain, felt = in_time @ self.group_response[name], in_time @ self._group_weights[name]
            prior += weight**2 * np.einsum("gcs,sc->gc", in_time, cell)[shared.group]
            explained += weight**2 * np.vecdot(plain, felt)[shared.group]
            products.add_projection(self._columns, shared.group, felt, crossed)
            for group, other in earlier:
                mutual = other.transpose(1, 0, 2) @ felt.transpose(1, 2, 0)
                explained += 2 * weight**2 * mutual[:, group, shared.group].T
            earlier.append((shared.group, plain))
            del felt  # or two would be held at the peak of a stage's memory
        explained += 2 * weight * np.einsum("psc,psc->pc", own, crossed)
        return np.maximum(prior - explained, 0.0)

    def evidence(self) -> Evidence:
        """What the residuals say of the size of each term of the prior's errors."""
        errors, information = self.errors, self._pair_information
        gradient = self.gradient(self.weights)
        weighted = errors.weight * gradient
        own = np.einsum("pst,ps,pt->st", information, errors.own_weight, errors.own_weight)
        alone = errors.own_weight * gradient
        noise = np.einsum("pss,ps->", information, errors.noise), (errors.noise * gradient**2).sum()
        parts = [
            evidence_of(errors.own, own, alone.T @ alone),
            {"trips": (float(noise[0]), float(noise[1]))},
        ]
        for name, shared in errors.shared.items():
            gathered = shared.gather(weighted)
            common = (self.group_response[name] @ self._group_weights[name].transpose(0, 2, 1)).sum(axis=0)
            parts.append(evidence_of(shared.terms, common, gathered.T @ gathered))
        return joined(parts)
