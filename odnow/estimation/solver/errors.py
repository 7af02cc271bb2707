"""One term of a covariance: a pattern over units, times a random process in time.

    error[t, i] = scale[t, i] * sum over k of pattern[i, k] * z_k(t)

The units are OD pairs or detectors. The factors z_k are independent, and all have the same covariance in
time. No covariance is ever formed over all cells. Arrays of values are [steps * units, columns], so that
many can be worked on at once; any rows after those are not touched.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from odnow.estimation.solver import dense, kernels
from odnow.estimation.solver.sizes import Evidence
from odnow.model.arrays import Floats
from odnow.traffic.matrices import compact, squared


class Process(NamedTuple):
    variance: float
    correlation: Floats  # [steps, steps]


@dataclass(frozen=True, eq=False)
class Error:
    scale: Floats  # [steps, units]
    processes: dict[str, Process]  # which add up to each factor, by how long they persist
    pattern: sparse.csr_array | None = None  # [units, factors]; by default each unit has its own factor

    @classmethod
    def independent(cls, variance: Floats) -> "Error":
        """With [steps, units] of variances, and no correlation."""
        return cls(np.sqrt(variance), {"independent": Process(1.0, np.eye(len(variance)))})

    @cached_property
    def in_time(self) -> Floats:
        """[steps, steps] the covariance of each factor."""
        steps = len(self.scale)
        return sum((variance * each for variance, each in self.processes.values()), np.zeros((steps, steps)))

    @cached_property
    def loadings(self) -> kernels.Compressed:
        assert self.pattern is not None
        return kernels.compressed(self.pattern)

    @cached_property
    def by_cell(self) -> sparse.csr_array:
        """[steps * units, steps * factors] the error that each factor makes."""
        assert self.pattern is not None
        steps, pattern = len(self.scale), compact(self.pattern)
        data = np.repeat(self.scale, np.diff(pattern.indptr), axis=1) * pattern.data
        step = np.arange(steps, dtype=np.int32)[:, None]
        factor, ends = pattern.indices + step * pattern.shape[1], pattern.indptr[1:] + step * pattern.nnz
        shape = self.scale.size, steps * pattern.shape[1]
        return sparse.csr_array((data.ravel(), factor.ravel(), np.pad(ends.ravel(), (1, 0))), shape)

    @cached_property
    def _own_variance(self) -> Floats | None:
        """[steps, units, 1], if no two are correlated."""
        if self.pattern is not None or set(self.processes) != {"independent"}:
            return None
        return (self.in_time.diagonal()[:, None] * self.scale**2)[:, :, None]

    def until(self, steps: int) -> "Error":
        """In the first so many steps."""
        processes = {
            name: Process(size, each[:steps, :steps]) for name, (size, each) in self.processes.items()
        }
        return Error(self.scale[:steps], processes, self.pattern)

    def _own_rows(self, values: Floats) -> Floats:
        """[steps, units, columns]"""
        return values[: self.scale.size].reshape(*self.scale.shape, -1)

    def _gather(self, gradient: Floats) -> Floats:
        """[factors, steps, columns] the gradient with respect to the factors."""
        gradient = self._own_rows(gradient)
        if self.pattern is None:
            return (self.scale[:, :, None] * gradient).transpose(1, 0, 2)
        gathered = np.zeros((self.pattern.shape[1], len(self.scale), gradient.shape[2]))
        kernels.gather(
            self.loadings, np.ascontiguousarray(self.scale), gradient, gathered.reshape(len(gathered), -1)
        )
        return gathered

    def _scatter(self, factors: Floats, out: Floats) -> None:
        """Add to `out` the errors that [factors, steps, columns] make."""
        scale = np.ascontiguousarray(self.scale)
        kernels.scatter(self.loadings, scale, factors.reshape(len(factors), -1), self._own_rows(out))

    def _add_mixed(self, in_time: Floats, factors: Floats, out: Floats) -> None:
        """Add to `out` the errors that [factors, any, columns] make, mixed by [steps, any] in time.

        Space and time are separable, so time is mixed among the units or the factors, whichever are fewer.
        """
        if self.pattern is not None and len(factors) <= self.scale.shape[1]:
            self._scatter(in_time @ factors, out)
            return
        out = self._own_rows(out)
        steps, units, columns = out.shape
        by_unit = factors.transpose(1, 0, 2)
        if self.pattern is not None:
            by_unit = np.zeros((factors.shape[1], units, columns))
            kernels.scatter(
                self.loadings, np.ones(by_unit.shape[:2]), factors.reshape(len(factors), -1), by_unit
            )
        mixed = (in_time @ by_unit.reshape(len(by_unit), units * columns)).reshape(steps, units, columns)
        mixed *= self.scale[:, :, None]
        out += mixed

    def _persisting(self, persistence: str | None) -> Floats:
        if persistence is None:
            return self.in_time
        variance, correlation = self.processes.get(persistence, Process(0.0, self.in_time))
        return variance * correlation

    def factors(self, gradient: Floats, persistence: str | None = None) -> Floats:
        """[steps, factors] the likeliest for one gradient; with `persistence`, only that process of each."""
        return self._persisting(persistence) @ self._gather(gradient[:, None])[:, :, 0].T

    def add_times(self, gradient: Floats, out: Floats, persistence: str | None = None) -> None:
        """Add to `out` the covariance times `gradient`."""
        if self._own_variance is None:
            self._add_mixed(self._persisting(persistence), self._gather(gradient), out)
        else:
            self._own_rows(out)[:] += self._own_variance * self._own_rows(gradient)

    def add_draws(self, random: np.random.Generator, out: Floats) -> None:
        """Add to each column of `out` a random error with this covariance."""
        if self._own_variance is not None:
            signs = random_signs(random, *self.scale.shape, out.shape[1])
            signs *= np.sqrt(self._own_variance)
            self._own_rows(out)[:] += signs
            return
        root = dense.triangular_root(self.in_time)
        if self.pattern is None:
            signs = random_signs(random, len(root), self.scale.shape[1], out.shape[1]).transpose(1, 0, 2)
        else:
            signs = random_signs(random, self.pattern.shape[1], len(root), out.shape[1])
        if len(root):
            self._add_mixed(root.T, signs, out)

    def variance(self, totals: Floats) -> Floats:
        """[sums, units] the variance of sums over steps, with [sums, steps] of weights."""
        by_step = np.zeros((len(totals), self.scale.shape[1]))
        for row, weights in enumerate(totals):
            inside = np.flatnonzero(weights)
            weighted = weights[inside, None] * self.scale[inside]
            by_step[row] = (weighted * (self.in_time[np.ix_(inside, inside)] @ weighted)).sum(axis=0)
        return by_step if self.pattern is None else by_step * squared(self.pattern).sum(axis=1)

    def evidence(self, observed: Floats, simulated: Floats) -> dict[str, Evidence]:
        """What the readings say of each process's variance, from their gradient and from simulated ones.

        With weights w = C^-1 r, the marginal likelihood is level in the variance of a term C_k where
        w' C_k w equals tr(C^-1 C_k). That trace is the mean of w' C_k w over residuals drawn from C.
        """
        gathered = (
            self._gather(each).transpose(1, 0, 2).reshape(len(self.scale), -1)
            for each in (observed, simulated)
        )
        seen, expected = (each @ each.T for each in gathered)
        return {
            name: Evidence(
                freedom=variance * float((correlation * expected).sum()) / simulated.shape[1],
                squares=variance * float((correlation * seen).sum()),
                variance=variance,
            )
            for name, (variance, correlation) in self.processes.items()
        }


@dataclass(frozen=True, eq=False)
class Propagated:
    """An error in other unknowns than the cells, as the readings show it: response @ error."""

    response: sparse.csc_array  # [rows, steps * units]
    error: Error

    @property
    def processes(self) -> dict[str, Process]:
        return self.error.processes

    def unknowns(self, weights: Floats) -> Floats:
        """[steps, units, ...] the likeliest for weights of the rows, or for columns of them."""
        return times([self.error], self.response.T @ weights).reshape(
            *self.error.scale.shape, *weights.shape[1:]
        )

    def add_times(self, gradient: Floats, out: Floats, persistence: str | None = None) -> None:
        out += self.response @ times([self.error], self.response.T @ gradient, persistence)

    def add_draws(self, random: np.random.Generator, out: Floats) -> None:
        drawn = np.zeros((self.response.shape[1], out.shape[1]))
        self.error.add_draws(random, drawn)
        out += self.response @ drawn

    def evidence(self, observed: Floats, simulated: Floats) -> dict[str, Evidence]:
        return self.error.evidence(self.response.T @ observed, self.response.T @ simulated)


@dataclass(frozen=True, eq=False)
class Joint:
    """Errors with patterns and one scale. Together they take one pass over the cells, and not one each."""

    errors: list[Error]

    @cached_property
    def processes(self) -> dict[str, Process]:
        return {name: process for error in self.errors for name, process in error.processes.items()}

    @cached_property
    def _whole(self) -> Error:
        return Error(
            self.errors[0].scale, {}, compact(sparse.hstack([each.pattern for each in self.errors], "csr"))
        )

    def add_times(self, gradient: Floats, out: Floats, persistence: str | None = None) -> None:
        factors, first = self._whole._gather(gradient), 0
        for error in self.errors:
            assert error.pattern is not None
            own = factors[first : (first := first + error.pattern.shape[1])]
            own[:] = error._persisting(persistence) @ own
        self._whole._scatter(factors, out)


def joined(errors: Iterable[Error], steps: int) -> list[Error | Joint]:
    """The same sum of errors in the first so many steps, in fewer terms."""
    alone: list[Error] = []
    by_scale = defaultdict[int, list[Error]](list)
    for error in errors:
        (alone if error.pattern is None else by_scale[id(error.scale)]).append(error.until(steps))
    return [*alone, *map(Joint, by_scale.values())]


def times(
    errors: Iterable[Error | Propagated | Joint], gradient: Floats, persistence: str | None = None
) -> Floats:
    """The covariance of a sum of errors, times a vector or columns of them."""
    columns = np.ascontiguousarray(gradient, float).reshape(len(gradient), -1)
    out = np.zeros(columns.shape)
    for error in errors:
        if persistence is None or persistence in error.processes:
            error.add_times(columns, out, persistence)
    return out.reshape(gradient.shape)


def random_signs(random: np.random.Generator, *shape: int) -> Floats:
    """Draws of +1 and -1. They tell variances as well as normal draws do, and are far cheaper."""
    count = int(np.prod(shape))
    bits = np.unpackbits(np.frombuffer(random.bytes(-(-count // 8)), np.uint8), count=count)
    return (2 * bits.view(np.int8) - 1).reshape(shape).astype(float)
