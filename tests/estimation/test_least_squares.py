"""The solver against dense linear algebra."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import lsq_linear

from odnow.estimation.errors.demand import groups
from odnow.estimation.solver import covariance as covariance_of_readings
from odnow.estimation.solver import least_squares
from odnow.estimation.solver.bounds import multipliers
from odnow.estimation.solver.errors import Error, Process
from odnow.estimation.solver.least_squares import LinearModel, Posterior
from odnow.estimation.solver.sizes import Evidence, Sizes
from odnow.traffic import threads

PAIRS, SLOTS, BLOCKS, DETECTORS = 6, 4, 3, 5
ROWS = BLOCKS * DETECTORS
TOTALS = np.kron(np.eye(2), np.ones((1, 2)))  # two slots to a cell
ADD_UP = np.kron(TOTALS, np.eye(PAIRS))
HALVES = [np.flatnonzero(np.arange(ROWS) % DETECTORS < 2), np.flatnonzero(np.arange(ROWS) % DETECTORS >= 2)]


def fading(variance, steps=SLOTS):
    return {"hour": Process(variance, 0.7 ** np.abs(np.subtract.outer(np.arange(steps), np.arange(steps))))}


def written_out(error):
    """The covariance, by its definition."""
    pattern = np.eye(error.scale.shape[1]) if error.pattern is None else error.pattern.toarray()
    return np.outer(error.scale, error.scale) * np.kron(error.in_time, pattern @ pattern.T)


class Planted:
    def __init__(self, seed, unread=(), parts=(), slots_seen=SLOTS):
        random = np.random.default_rng(seed)
        self.a = random.random((ROWS, SLOTS * PAIRS)) * (random.random((ROWS, SLOTS * PAIRS)) < 0.3)
        self.a[-1], self.a[:, ::PAIRS] = self.a[0], 0  # a repeated row, and a pair that nothing sees
        self.a[:, slots_seen * PAIRS :] = 0
        self.level = level = random.uniform(5, 20, (SLOTS, PAIRS))
        self.of_demand = [
            Error(level, fading(0.05)),
            Error.independent(level / 2),
            Error(level, fading(0.02), groups(np.arange(PAIRS) // 3)),
            Error(level, fading(0.03), groups(np.arange(PAIRS) % 3)),
        ]
        scale, shared = (
            random.random((BLOCKS, DETECTORS)),
            sparse.csr_array(random.normal(size=(DETECTORS, 2))),
        )
        self.of_readings = [Error(scale, fading(2, BLOCKS)), Error(scale, fading(1, BLOCKS), shared)]
        variance = random.uniform(0.5, 2, ROWS)
        self.prior = sum(map(written_out, self.of_demand))
        self.noise = np.diag(variance) + sum(map(written_out, self.of_readings))
        self.residual = self.a @ random.normal(0, 6, SLOTS * PAIRS)
        residual = np.where(np.isin(np.arange(ROWS), unread), np.nan, self.residual)
        model = LinearModel(sparse.csc_array(self.a), residual, self.of_demand, self.of_readings, variance)
        self.posterior = Posterior(
            model, parts, most_draws=max(least_squares.FEWEST_DRAWS, least_squares.MOST_DRAWS)
        )

    def dense(self):
        information = np.linalg.inv(self.prior) + self.a.T @ np.linalg.inv(self.noise) @ self.a
        covariance = np.linalg.inv(information)
        return covariance @ self.a.T @ np.linalg.solve(self.noise, self.residual), covariance

    def change(self, lowest=-np.inf, highest=np.inf):
        gradient, _, met = self.posterior.solve(
            TOTALS, np.full((2, PAIRS), lowest), np.full((2, PAIRS), highest)
        )
        assert met
        return self.posterior.change(gradient)

    def variance(self):
        return (self.posterior.remaining_errors(TOTALS) ** 2).mean(axis=2).ravel()


@pytest.fixture
def many_draws(monkeypatch):
    monkeypatch.setattr(least_squares, "FEWEST_DRAWS", 20_000)


@pytest.mark.parametrize("seed", range(4))
def test_the_estimate_and_its_variance_are_those_of_a_dense_solver(seed, many_draws):
    case = Planted(seed)
    mean, covariance = case.dense()
    assert case.change() == pytest.approx(mean)
    assert case.variance() == pytest.approx(np.diag(ADD_UP @ covariance @ ADD_UP.T), rel=0.04)


def test_the_usual_few_draws_give_standard_deviations_within_a_fifth():
    case = Planted(0)
    assert case.variance() ** 0.5 == pytest.approx(
        np.diag(ADD_UP @ case.dense()[1] @ ADD_UP.T) ** 0.5, rel=0.2
    )


@pytest.mark.parametrize("seed", range(4))
def test_a_solve_in_parts_is_that_of_the_whole(seed):
    whole = Planted(seed, unread=[3]).change()
    assert Planted(seed, unread=[3], parts=HALVES).change() == pytest.approx(
        whole, abs=0.01 * np.abs(whole).max()
    )


@pytest.mark.parametrize("parts", [(), HALVES])
@pytest.mark.parametrize("many_factors", [0, 100])
def test_sparse_products_and_uncounted_slots_give_the_dense_estimate(monkeypatch, parts, many_factors):
    monkeypatch.setattr(covariance_of_readings, "MANY_FACTORS", many_factors)
    case = Planted(2, parts=parts, slots_seen=3)
    assert case.change() == pytest.approx(case.dense()[0], abs=0.01 * np.abs(case.dense()[0]).max())


def test_a_second_core_changes_no_bit(monkeypatch):
    found = []
    for cores in (1, 2):
        monkeypatch.setattr(threads, "cores", lambda cores=cores: cores)
        case = Planted(0, parts=HALVES)
        found.append((case.change().tolist(), case.variance().tolist()))
    assert found[0] == found[1]


@pytest.mark.parametrize("seed", range(4))
def test_the_bounded_estimate_is_that_of_a_dense_solver(seed):
    case = Planted(seed)
    mean, covariance = case.dense()
    root = np.linalg.cholesky(np.linalg.inv(ADD_UP @ covariance @ ADD_UP.T)).T
    best = lsq_linear(root, root @ (ADD_UP @ mean), (-3, 4), "bvls")
    assert best.active_mask.any()
    assert ADD_UP @ case.change(-3, 4) == pytest.approx(best.x, abs=0.02)


def test_a_dropped_row_is_as_if_never_read():
    late, never = Planted(0), Planted(0, unread=[2, 7])
    late.posterior.drop(np.array([2, 7]))
    assert late.change() == pytest.approx(never.change())


def test_widening_for_a_surge_is_as_if_the_prior_had_allowed_it(many_draws):
    case, profile = Planted(1), np.array([0, 0, 1.0, 0.5])
    members = sparse.csr_array(1.0 * (np.arange(PAIRS) // 3 == 1)[:, None])
    surge = Error(case.level, {"surge": Process(1.0, np.outer(profile, profile))}, members)
    case.posterior.widen(surge)
    case.prior += written_out(surge)
    mean, covariance = case.dense()
    assert case.change() == pytest.approx(mean)
    assert case.variance() == pytest.approx(np.diag(ADD_UP @ covariance @ ADD_UP.T), rel=0.04)


def test_the_evidence_on_each_size_is_the_gradient_of_the_marginal_likelihood(many_draws):
    case = Planted(2)
    precision = np.linalg.inv(case.a @ case.prior @ case.a.T + case.noise)
    weights, simulated = precision @ case.residual, case.posterior.draws.weights
    for errors, seen_by in ((case.of_demand, case.a), (case.of_readings, np.eye(ROWS))):
        for error in errors:
            term = seen_by @ written_out(error) @ seen_by.T
            (evidence,) = error.evidence(seen_by.T @ weights[:, None], seen_by.T @ simulated).values()
            assert evidence.squares == pytest.approx(weights @ term @ weights)
            assert evidence.freedom == pytest.approx(np.trace(precision @ term), rel=0.04)


def test_two_updates_of_a_size_in_turn_equal_one_joint_update():
    in_turn = Sizes().updated("a", Evidence(4.0, 6.0, 0.5)).updated("a", Evidence(2.0, 1.0, 0.5))
    assert in_turn == Sizes().updated("a", Evidence(6.0, 7.0, 0.5))
    assert in_turn.variance("a", start=0.5, firmness=3) == pytest.approx(0.5 * (3 + 7) / (3 + 6))


def test_tavana_s_bounded_example_is_solved_and_not_clipped():
    """Section 3.9: Z = d1² + 2 d1 d2 + 2 d2² - d1 - 4 d2. Clipping (-1, 1.5) would give Z = -1.5."""
    hessian, slope = np.array([[2.0, 2.0], [2.0, 4.0]]), np.array([1.0, 4.0])
    covariance = np.linalg.inv(hessian)
    free = covariance @ slope
    push, met = multipliers(free, covariance.dot, np.zeros(2), np.full(2, np.inf), covariance.diagonal())
    d = free + covariance @ push
    assert met
    assert (*d, d @ hessian @ d / 2 - slope @ d) == pytest.approx((0, 1, -2), abs=1e-3)


@pytest.mark.parametrize("correlation", [np.eye(4), np.ones((4, 4)), np.kron(np.eye(2), np.ones((2, 2)))])
def test_the_last_bit_of_a_covariance_does_not_change_its_simulated_days(correlation):
    noise = np.random.default_rng(0).normal(size=(4, 4))
    days = np.zeros((2, 4 * PAIRS, 8))
    for out, rounding in zip(days, (0, 1e-15 * (noise + noise.T)), strict=True):
        error = Error(np.ones((4, PAIRS)), {"hour": Process(1.0, correlation + rounding)})
        error.add_draws(np.random.default_rng(1), out)
    assert days[0].any()
    assert days[1] == pytest.approx(days[0], abs=1e-9)
