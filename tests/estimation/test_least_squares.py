"""The solver against dense linear algebra."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import lsq_linear

from odnow.estimation.solver.bounds import multipliers
from odnow.estimation.solver.errors import CountErrors, DemandErrors, Shared
from odnow.estimation.solver.least_squares import Posterior
from odnow.estimation.solver.sizes import START, Sizes

PAIRS, SLOTS, ROWS = 6, 4, 15
CELL = np.kron(np.eye(2), np.ones((2, 1)))  # two slots to a cell
ADD_UP = np.kron(np.eye(PAIRS), CELL)


def fading(size, steps=SLOTS):
    return size * 0.7 ** np.abs(np.subtract.outer(np.arange(steps), np.arange(steps)))


class Planted:
    def __init__(self, seed, used=None):
        random = np.random.default_rng(seed)
        self.a = random.random((ROWS, PAIRS * SLOTS)) * (random.random((ROWS, PAIRS * SLOTS)) < 0.3)
        self.a[-1], self.a[:, :SLOTS] = self.a[0], 0  # a repeated row, and a pair that nothing sees
        weight = random.uniform(5, 20, (PAIRS, 2)) @ CELL.T
        origin, destination = np.arange(PAIRS) // 3, np.arange(PAIRS) % 3
        shared = {
            "origin": Shared(origin, {"origin.hour": fading(0.02)}, np.zeros((2, SLOTS, SLOTS))),
            "destination": Shared(
                destination, {"destination.day": fading(0.03)}, np.zeros((3, SLOTS, SLOTS))
            ),
        }
        errors = DemandErrors(weight, weight / 2, {"pair.hour": fading(0.05)}, shared)
        self.weight = weight.ravel()
        scale = np.outer(self.weight, self.weight)
        self.terms = {
            "pair.hour": scale * np.kron(np.eye(PAIRS), fading(0.05)),
            "origin.hour": scale * np.kron(np.equal.outer(origin, origin), fading(0.02)),
            "destination.day": scale * np.kron(np.equal.outer(destination, destination), fading(0.03)),
            "trips": np.diag(self.weight / 2),
        }
        self.prior, self.noise = sum(self.terms.values()), np.diag(random.uniform(0.5, 2, ROWS))
        self.residual = self.a @ random.normal(0, 6, PAIRS * SLOTS)
        used = np.ones(ROWS, bool) if used is None else used
        self.posterior = Posterior(sparse.csc_array(self.a), errors, self.noise.copy(), self.residual, used)

    def dense(self):
        information = np.linalg.inv(self.prior) + self.a.T @ np.linalg.inv(self.noise) @ self.a
        covariance = np.linalg.inv(information)
        return covariance @ self.a.T @ np.linalg.solve(self.noise, self.residual), covariance

    def change(self, lowest=-np.inf, highest=np.inf):
        gradient, _, met = self.posterior.solve(
            CELL, np.full((PAIRS, 2), lowest), np.full((PAIRS, 2), highest)
        )
        assert met
        return self.posterior.errors.times(gradient).ravel()


@pytest.mark.parametrize("seed", range(4))
def test_the_estimate_and_its_variance_are_those_of_a_dense_solver(seed):
    case = Planted(seed)
    mean, covariance = case.dense()
    assert case.change() == pytest.approx(mean)
    assert case.posterior.variance(CELL / 2).ravel() == pytest.approx(np.diag(ADD_UP.T @ covariance @ ADD_UP))


@pytest.mark.parametrize("seed", range(4))
def test_the_bounded_estimate_is_that_of_a_dense_solver(seed):
    case = Planted(seed)
    mean, covariance = case.dense()
    root = np.linalg.cholesky(np.linalg.inv(ADD_UP.T @ covariance @ ADD_UP)).T
    best = lsq_linear(root, root @ (mean @ ADD_UP), (-3, 4), "bvls")
    assert best.active_mask.any()
    assert case.change(-3, 4) @ ADD_UP == pytest.approx(best.x, abs=0.02)


def test_a_dropped_row_is_as_if_never_read():
    late, never = Planted(0), Planted(0, used=~np.isin(np.arange(ROWS), [2, 7]))
    late.posterior.drop(np.array([2, 7]))
    assert late.change() == pytest.approx(never.change())


def test_widening_for_a_surge_is_as_if_the_prior_had_allowed_it():
    case, profile = Planted(1), np.array([0, 0, 1.0, 0.5])
    case.posterior.widen("origin", 1, np.outer(profile, profile))
    surge = case.weight * np.kron(np.arange(PAIRS) // 3 == 1, profile)
    case.prior += np.outer(surge, surge)
    mean, covariance = case.dense()
    assert case.change() == pytest.approx(mean)
    assert case.posterior.variance(CELL / 2).ravel() == pytest.approx(np.diag(ADD_UP.T @ covariance @ ADD_UP))


def test_the_evidence_on_each_size_is_the_gradient_of_the_marginal_likelihood():
    case = Planted(2)
    precision = np.linalg.inv(case.a @ case.prior @ case.a.T + case.noise)
    weights, evidence = precision @ case.residual, case.posterior.evidence()
    for name, term in case.terms.items():
        seen = case.a @ term @ case.a.T
        assert evidence[name] == pytest.approx((np.trace(precision @ seen), weights @ seen @ weights))


@pytest.mark.parametrize("among", [None, fading(1, 5)], ids=["apart", "together"])
def test_errors_of_counts_are_a_pattern_in_time_times_one_in_space(among):
    random = np.random.default_rng(0)
    errors = CountErrors(random.random((3, 5)), {"bias.hour": fading(2, 3)}, among)
    dense = np.outer(errors.scale, errors.scale) * np.kron(
        fading(2, 3), np.eye(5) if among is None else among
    )
    covariance, precision, weights = np.zeros((15, 15)), np.linalg.inv(dense + np.eye(15)), random.random(15)
    errors.add_to(covariance.reshape(3, 5, 3, 5))
    assert np.tril(covariance) == pytest.approx(np.tril(dense))
    evidence = errors.evidence(precision.reshape(3, 5, 3, 5), weights.reshape(3, 5))
    assert evidence["bias.hour"] == pytest.approx((np.trace(precision @ dense), weights @ dense @ weights))


def test_two_updates_of_a_size_in_turn_equal_one_joint_update():
    start = Sizes()
    in_turn = start.updated({"trips": (4.0, 6.0)}, start).updated({"trips": (2.0, 1.0)}, start)
    assert in_turn.variance("trips") == pytest.approx(
        start.updated({"trips": (6.0, 7.0)}, start).variance("trips")
    )
    assert in_turn.variance("trips") == pytest.approx(START["trips"] ** 2 * (3 + 7) / (3 + 6))


def test_tavana_s_bounded_example_is_solved_and_not_clipped():
    """Section 3.9: Z = d1² + 2 d1 d2 + 2 d2² - d1 - 4 d2. Clipping (-1, 1.5) would give Z = -1.5."""
    hessian, slope = np.array([[2.0, 2.0], [2.0, 4.0]]), np.array([1.0, 4.0])
    covariance = np.linalg.inv(hessian)
    free = covariance @ slope
    push, met = multipliers(free, covariance.dot, np.zeros(2), np.full(2, np.inf), covariance.diagonal())
    d = free + covariance @ push
    assert met
    assert (*d, d @ hessian @ d / 2 - slope @ d) == pytest.approx((0, 1, -2), abs=1e-3)
