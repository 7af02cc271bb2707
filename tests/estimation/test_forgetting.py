import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import lsq_linear

from benchmarks.papers import matsumoto
from odnow.estimation.recursive import forgetting
from odnow.estimation.recursive.forgetting import Equations, Trial, best, bounded, posterior, remember
from odnow.estimation.solver.errors import Error


def independent(unknowns, variance):
    return [Error.independent(np.full((1, unknowns), variance))]


def random_steps(seed, truth, steps=25):
    """Fewer detectors than unknowns, with unequal variances and some counts missing."""
    random = np.random.default_rng(seed)
    gamma, variance = random.uniform(0, 30, (steps, 4, len(truth))), random.uniform(1, 9, (steps, 4))
    count = random.normal(gamma @ truth, np.sqrt(variance))
    return gamma, np.where(random.random(count.shape) < 0.1, np.nan, count), variance


def recursion(steps, factor):
    past = None
    for step in zip(*steps, strict=True):
        past = remember(past, Equations.of(*step), factor)
    return past


def batch(steps, factor):
    """Equation 13 as one unweighted least-squares problem."""
    gamma, count, variance = steps
    root = np.sqrt(factor ** np.arange(len(count))[::-1, None] / variance)
    known = np.isfinite(count)
    return (gamma * root[..., None])[known], (count * root)[known]


@pytest.mark.parametrize("factor", [1.0, 0.9, 0.7])
def test_the_recursion_equals_the_batch_weighted_solve_in_constant_room(factor):
    steps = random_steps(0, np.linspace(0.1, 0.9, 9))
    past, (matrix, value) = recursion(steps, factor), batch(steps, factor)
    found, _ = bounded(posterior(past, independent(9, 1e6)), np.full(9, -np.inf), np.full(9, np.inf))
    assert found == pytest.approx(np.linalg.lstsq(matrix, value)[0], abs=1e-6)
    assert (past.matrix.T @ past.matrix).toarray() == pytest.approx(matrix.T @ matrix)  # equation 31
    assert past.matrix.shape == (9, 9)


@pytest.mark.parametrize("seed", range(5))
def test_the_multipliers_meet_the_kkt_conditions(seed):
    steps = random_steps(seed, np.array([-0.3, 0.5, 1.4, 0.2, -0.1, 0.7]))
    found, met = bounded(posterior(recursion(steps, 0.9), independent(6, 1.0)), np.zeros(6), np.ones(6))
    matrix, value = batch(steps, 0.9)
    matrix, value = np.vstack((matrix, np.eye(6))), np.append(value, np.zeros(6))
    multiplier = matrix.T @ (matrix @ found - value) / (matrix**2).sum(axis=0)  # lambda - mu, equation 26
    low, high = found < 1e-3, found > 1 - 1e-3
    assert met
    assert low.any()
    assert high.any()
    assert (multiplier[low] > 0).all()
    assert (multiplier[high] < 0).all()
    assert multiplier[~low & ~high] == pytest.approx(0, abs=1e-3)
    assert found == pytest.approx(lsq_linear(matrix, value, (0, 1), method="bvls").x, abs=1e-3)


def test_totals_per_detector_lose_nothing_while_the_mix_of_origins_holds(monkeypatch):
    random = np.random.default_rng(0)
    gamma = random.uniform(1, 5, (12, 1, 1)) * random.uniform(0, 30, (4, 9))
    steps = gamma, random.normal(gamma @ np.full(9, 0.3), 5), gamma.sum(axis=2)
    problem = independent(9, 0.1), np.zeros(9), np.ones(9)

    def solve():
        return bounded(posterior(recursion(steps, 0.8), problem[0]), *problem[1:])[0]

    exact = solve()
    monkeypatch.setattr(forgetting, "MOST_EXACT", 0)
    assert solve() == pytest.approx(exact)


def test_the_memory_of_a_city_stays_sparse():
    random, past = np.random.default_rng(0), None
    gamma = sparse.random_array((740, 93_000), density=0.001, format="csr", rng=random)
    for _ in range(4):
        past = remember(past, Equations.of(gamma * random.uniform(1, 2), np.ones(740), np.ones(740)), 0.9)
    assert (past.matrix.shape, past.matrix.nnz) == (gamma.shape, gamma.nnz)


@pytest.mark.parametrize(("drift", "factor"), [(0.0, 1.0), (0.5, 0.6)])
def test_the_factor_that_predicts_best_is_chosen(drift, factor):
    random, trials = np.random.default_rng(0), (Trial(0.6), Trial(1.0))
    for step in range(60):
        gamma = random.uniform(0, 30, (4, 3))
        count = random.normal(gamma @ (0.3 + drift * np.cos(step / 10 + np.arange(3))), 2)
        rows = Equations.of(gamma, count, np.full(4, 4.0))
        trials = tuple(trial.after(rows, independent(3, 1.0)) for trial in trials)
    assert best(trials).factor == factor


@pytest.mark.slow
def test_forgetting_tracks_the_papers_cosine_drift_better_than_remembering_all():
    day = matsumoto.simulate(0.10, drifting=True)
    whole, fading, online = (matsumoto.rms_error(day, f) for f in ((1.0,), (0.9,), matsumoto.FACTORS))
    assert max(fading, online) < 0.8 * whole
    assert max(fading, online) < 12.6  # the paper's worst at this spread
