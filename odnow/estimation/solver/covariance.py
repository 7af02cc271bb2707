"""The covariance of some of the readings, A S A' + R, as a dense lower triangle."""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from odnow.estimation.solver import dense, kernels
from odnow.estimation.solver.errors import Error, Propagated
from odnow.model.arrays import Floats, Ints

MANY_FACTORS = (
    400  # of an error, in all its slots. Each then moves few rows, and sparse products are the quicker
)


def factor_response(response: sparse.csc_array, error: Error) -> Floats:
    """[slots, factors, rows] how the readings respond to each factor of an error in demand."""
    assert error.pattern is not None
    out = np.zeros((len(error.scale), error.pattern.shape[1], response.shape[0]))
    scale = np.ascontiguousarray(error.scale)
    kernels.add_factor_response(kernels.compressed(response), error.loadings, scale, out)
    return out


def slots_felt(response: sparse.csc_array, pairs: int) -> int:
    """The trips of later slots have not been counted yet."""
    return -(-int(np.searchsorted(response.indptr, response.indptr[-1])) // pairs)


def root_in_readings(response: sparse.csc_array, error: Error) -> Floats:
    """F with F' F = A S A', for an error in demand that pairs share."""
    early = error.until(slots_felt(response, error.scale.shape[1]))
    moved, root = factor_response(response, early), dense.root(early.in_time)
    slots, factors, rows = moved.shape
    return (root @ moved.reshape(slots, factors * rows)).reshape(len(root) * factors, rows)


def add_demand_errors(response: sparse.csc_array, errors: Sequence[Error], out: Floats) -> None:
    """Add A S A'."""
    if not response.nnz or not errors:
        return
    slots = slots_felt(response, errors[0].scale.shape[1])
    if own := [error.until(slots) for error in errors if error.pattern is None]:
        scale, in_time = np.array([error.scale for error in own]), np.array([error.in_time for error in own])
        kernels.add_pair_covariance(kernels.compressed(response), scale, in_time, out)
    shared = [(error, error.pattern.shape[1]) for error in errors if error.pattern is not None]
    by_row = response.tocsr() if any(slots * factors > MANY_FACTORS for _, factors in shared) else response
    for error, factors in shared:
        if slots * factors > MANY_FACTORS:
            moved, in_time = (by_row @ error.by_cell).tocsc(), error.in_time[None, :slots, :slots].copy()
            kernels.add_pair_covariance(kernels.compressed(moved), np.ones((1, slots, factors)), in_time, out)
        elif len(root := root_in_readings(response, error)):
            blas.dsyrk(1.0, root.T, 1.0, out.T, overwrite_c=True)


def add_reading_errors(rows: Ints, errors: Iterable[Error | Propagated], out: Floats) -> None:
    """Add R of these rising rows. Those that an error moves are every step of some of its units."""
    for error in errors:
        if isinstance(error, Propagated):
            whole = len(rows) == error.response.shape[0]
            add_demand_errors(error.response if whole else error.response[rows], [error.error], out)
            continue
        units = rows[rows < error.scale.shape[1]]
        scale = np.ascontiguousarray(error.scale[:, units])
        assert np.count_nonzero(rows < error.scale.size) == scale.size
        if error.pattern is None:
            step, place = np.arange(len(scale))[:, None, None] * len(units), np.arange(len(units))
            out[step + place, step.transpose(1, 0, 2) + place] += (
                error.in_time[:, :, None] * scale[:, None] * scale
            )
            continue
        in_space = np.zeros((len(units), len(units)))
        pattern = error.pattern if len(units) == error.scale.shape[1] else error.pattern[units]
        kernels.add_outer_products(kernels.compressed(pattern.tocsc()), in_space)
        kernels.add_separable(scale, error.in_time, in_space, out)
