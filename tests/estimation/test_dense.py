"""The products that skip zeros, against plain numpy, and the second thread."""

import numpy as np
import pytest

import odnow
from odnow.estimation.solver import dense, threads
from tests.estimation.corridor import corridor, day

ROWS = 2 * dense.BAND + 50
FIRST_ROW = np.array([0, 100, dense.BAND, ROWS - 20])


def causal(random):
    """[slots, groups, rows], zero before each slot's first row."""
    return random.normal(size=(4, 3, ROWS)) * (np.arange(ROWS) >= FIRST_ROW[:, None, None])


def test_a_square_in_bands_has_the_lower_triangle_of_the_whole():
    factor, out = causal(np.random.default_rng(0)), np.ones((ROWS, ROWS))
    dense.add_square(factor, FIRST_ROW, out)
    flat = factor.reshape(-1, ROWS)
    np.testing.assert_allclose(np.tril(out), np.tril(1 + flat.T @ flat), atol=1e-12)


def test_a_product_over_spans_is_the_whole_product():
    random = np.random.default_rng(0)
    factor, matrix = causal(random).transpose(1, 0, 2).copy(), random.normal(size=(ROWS, ROWS))
    spans = np.column_stack((FIRST_ROW, np.full(4, ROWS)))
    np.testing.assert_allclose(dense.times(factor, spans, matrix), factor @ matrix, atol=1e-10)


def test_the_inverse_reads_only_the_lower_triangle_of_the_used_rows():
    random = np.random.default_rng(0)
    factor, used = random.normal(size=(70, 80)), random.random(70) < 0.8
    covariance, expected = factor @ factor.T, np.zeros((70, 70))
    expected[np.ix_(used, used)] = np.linalg.inv(covariance[np.ix_(used, used)])
    spoiled = np.where(np.tri(70), covariance, 99.0)
    np.testing.assert_allclose(dense.inverse(spoiled, used), expected, atol=1e-10)


def test_a_second_thread_changes_no_bit_of_any_window(monkeypatch):
    scenario = corridor()
    readings, runs = day(scenario, 1.3, 8)[1], []
    monkeypatch.setattr(dense, "BAND", 8)
    for pays in (False, True):
        monkeypatch.setattr(threads, "_pays", lambda rows, pays=pays: pays)
        windows = odnow.estimate(scenario, readings).windows
        runs.append([np.concatenate((w.volume, w.upper, w.link_count)).tobytes() for w in windows])
    assert runs[0] == runs[1]


def test_a_failure_on_the_second_thread_is_raised_on_the_first(monkeypatch):
    monkeypatch.setattr(threads, "_pays", lambda rows: True)
    with pytest.raises(ZeroDivisionError), threads.meanwhile(lambda: 1 / 0, 0):
        pass
