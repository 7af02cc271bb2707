"""Generalized least squares against a prior (Tavana 3.4), solved in the space of the readings.

With response A, prior covariance S and reading covariance R, the estimate moves from the prior by

    S A' w,    w = C^-1 r,    C = A S A' + R

where r is what the prior leaves unexplained. Readings are far fewer than cells. They are cut into parts,
and only the C of each part is dense. With one part its inverse is the answer. With more, the inverses
precondition conjugate gradients on the whole, so that cost grows only as the number of readings.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from odnow.estimation.solver import covariance, dense
from odnow.estimation.solver.bounds import multipliers
from odnow.estimation.solver.errors import Error, Propagated, joined, random_signs, times
from odnow.estimation.solver.iterative import conjugate_gradients
from odnow.model.arrays import Flags, Floats, Ints, ratio
from odnow.traffic.matrices import first_columns
from odnow.traffic.threads import each

TOLERANCE = 0.003  # of conjugate gradients, as a share of the residuals
DRAW_TOLERANCE = 0.2  # simulated days are wanted only for their spread
MOST_STEPS = 60
MANY_CELLS = 500_000
FEWEST_DRAWS, MOST_DRAWS = 12, 64
DRAWN_CELLS = 600_000  # draws times cells


@dataclass(frozen=True, eq=False)
class LinearModel:
    """residual = response @ (errors in demand) + (errors in the readings)"""

    response: sparse.csc_array  # [rows, slots * pairs]
    residual: Floats  # [rows]; NaN where there is no reading
    demand_errors: Sequence[Error]
    reading_errors: Sequence[Error | Propagated]
    variance: Floats  # [rows] of errors that are each reading's own

    def reading_covariance(self, rows: Ints) -> Floats:
        """R of these rising rows, which have every step of their detectors. Only the lower triangle."""
        out = np.diag(self.variance[rows])
        covariance.add_reading_errors(rows, self.reading_errors, out)
        return out


@dataclass(frozen=True, eq=False)
class Part:
    rows: Ints
    response: sparse.csc_array  # of these rows
    precision: Floats  # the inverse of their own C; zero in rows that are not used

    def downdate(self, columns: Floats, inner: Floats) -> None:
        """precision -= columns' inner^-1 columns"""
        scaled = np.linalg.solve(inner, columns)
        blas.dgemm(-1.0, columns.T, scaled, 1.0, self.precision.T, overwrite_c=True)


@dataclass(frozen=True, eq=False)
class Draws:
    """Days simulated from the model, and solved as the real one is. Each is a column."""

    demand: Floats  # [cells, draws] what was wrong with the prior
    weights: Floats  # [rows, draws]
    gradient: Floats  # [cells, draws]


class Posterior:
    """Demand given the readings. Rows can be dropped and the prior widened before it is read."""

    def __init__(
        self, model: LinearModel, parts: Sequence[Ints] = (), seed: int = 0, most_draws: int = MOST_DRAWS
    ) -> None:
        """`parts` are rising rows that together are all; by default there is one. `seed` is of the draws."""
        self.model, self.seed, self.most_draws = model, seed, most_draws
        self.demand_errors = list(model.demand_errors)
        self._slots, pairs = self.demand_errors[0].scale.shape
        self._felt_slots = max(covariance.slots_felt(model.response, pairs), 1)
        self._felt = first_columns(model.response, self._felt_slots * pairs)
        self._join()
        self.used: Flags = ~np.isnan(model.residual)
        self.residual = np.nan_to_num(model.residual)
        felt = [error.until(self._felt_slots) for error in self.demand_errors]
        self.parts = each(partial(self._part, felt), parts or [np.arange(len(self.used))])

    def _join(self) -> None:
        self._joined, self._joined_felt = (
            joined(self.demand_errors, slots) for slots in (self._slots, self._felt_slots)
        )

    def _part(self, felt: Sequence[Error], rows: Ints) -> Part:
        response = self.model.response if len(rows) == len(self.used) else self.model.response[rows]
        among = self.model.reading_covariance(rows)
        covariance.add_demand_errors(first_columns(response, self._felt.shape[1]), felt, among)
        return Part(rows, response, dense.inverse(among, self.used[rows]))

    def drop(self, rows: Ints) -> None:
        """Carry on as if these rows had never been read."""
        for part in self.parts:
            if len(own := np.flatnonzero(np.isin(part.rows, rows) & self.used[part.rows])):
                part.downdate(part.precision[own], part.precision[np.ix_(own, own)])
                part.precision[own], part.precision[:, own] = 0.0, 0.0
        self.used[rows] = False

    def widen(self, error: Error) -> None:
        """Allow the prior one more error, with few factors."""
        self.demand_errors.append(error)
        self._join()
        for part in self.parts:
            if len(root := covariance.root_in_readings(part.response, error)):
                felt = root @ part.precision
                part.downdate(felt, np.eye(len(felt)) + felt @ root.T)

    def change(self, gradient: Floats, persistence: str | None = None) -> Floats:
        """S times a gradient A' w: the change from the prior, or its part with one persistence."""
        return times(self._joined, gradient, persistence)

    def weights(self, residual: Floats) -> Floats:
        """C^-1 times a vector of rows, or columns of them."""
        return self._solved(residual, TOLERANCE)[0]

    def _solved(self, residual: Floats, tolerance: float) -> tuple[Floats, bool]:
        """The same, and whether the tolerance was met."""
        if len(self.parts) == 1:
            return self.parts[0].precision @ residual, True
        columns = residual.reshape(len(residual), -1)
        weights, met = conjugate_gradients(self._times, self._by_part, columns, tolerance, MOST_STEPS)
        return weights.reshape(residual.shape), met

    def _times(self, weights: Floats) -> Floats:
        model = self.model
        by_demand = self._felt @ times(self._joined_felt, self._felt.T @ weights)
        return by_demand + times(model.reading_errors, weights) + model.variance[:, None] * weights

    def _by_part(self, residual: Floats) -> Floats:
        out = np.empty(residual.shape)
        for part in self.parts:
            out[part.rows] = part.precision @ residual[part.rows]
        return out

    def solve(self, totals: Floats, lowest: Floats, highest: Floats) -> tuple[Floats, Floats, bool]:
        """The best change from the prior whose sums over slots keep within [sums, pairs] of bounds.

        `totals` is [sums, slots]. Gives the gradient, the readings' weights, and whether that is the
        optimum. With several parts or many cells the bounds are left to the caller, as each of the hundreds
        of tries would take a solve of its own, or a pass over all cells.
        """
        response = self.model.response
        transposed = response.T

        def summed(gradient: Floats) -> Floats:
            return totals @ self.change(gradient).reshape(totals.shape[1], -1)

        def respond(push: Floats, residual: Floats | float) -> tuple[Floats, Floats]:
            pushed = (totals.T @ push).ravel()
            weights = self.weights(residual - response @ self.change(pushed))
            return pushed + transposed @ weights, weights

        weights, converged = self._solved(self.residual, TOLERANCE)
        gradient = transposed @ weights
        if len(self.parts) > 1 or len(gradient) > MANY_CELLS:
            free = summed(gradient)
            return gradient, weights, converged and bool(((lowest <= free) & (free <= highest)).all())
        rough = np.sum(
            [error.variance(totals) for error in self.demand_errors if error.pattern is None], axis=0
        )
        push, met = multipliers(
            summed(gradient), lambda p: summed(respond(p, 0.0)[0]), lowest, highest, rough
        )
        return (*respond(push, self.residual), met) if push.any() else (gradient, weights, met)

    @cached_property
    def draws(self) -> Draws:
        """No row may be dropped after this, and no error added."""
        model, random = self.model, np.random.default_rng(self.seed)
        rows, cells = model.response.shape
        count = int(np.clip(DRAWN_CELLS // cells, FEWEST_DRAWS, self.most_draws))
        demand = np.zeros((cells, count))
        for error in self.demand_errors:
            error.add_draws(random, demand)
        residual = model.response @ demand + np.sqrt(model.variance)[:, None] * random_signs(
            random, rows, count
        )
        for of_readings in model.reading_errors:
            of_readings.add_draws(random, residual)
        weights, _ = self._solved(residual, DRAW_TOLERANCE)
        return Draws(demand, weights, model.response.T @ weights)

    def remaining_errors(self, totals: Floats) -> Floats:
        """[sums, pairs, draws] of the estimate's errors in sums over slots, bounds aside.

        They are what the solve leaves of each simulated error (Matheron's rule). Each sum's are scaled by
        as much as its prior errors happened to be off, which takes most of the chance out of their spread.
        """
        draws = self.draws
        shape = len(totals), -1, draws.demand.shape[1]
        before, after = (
            (totals @ errors.reshape(totals.shape[1], -1)).reshape(shape)
            for errors in (draws.demand, self.change(draws.gradient))
        )
        np.subtract(before, after, out=after)
        exact = sum(error.variance(totals) for error in self.demand_errors)
        after *= np.sqrt(ratio(exact, np.vecdot(before, before) / shape[2]))[:, :, None]
        return after
