import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

from benchmarks.networks import network
from benchmarks.papers.wen import STARTS, TABLE_5, sample_days
from odnow.estimation.static.calibration import Sample, least_squares, maximum_likelihood
from odnow.estimation.static.variability import DailyCounts, estimate_variability
from odnow.model.errors import InputError
from tests.builders import network_of, road, scenario_of

HOUR = 7 * 3600, 8 * 3600
TOTALS = np.array([900.0, 1000, 1100, 1400])
SHARES = np.array([1, 0.25, 0.75, 0])
FORK = scenario_of(
    network_of(road("A", "x"), road("x", "B"), road("x", "C"), road("A", "C", km=90)), {"AB": 100, "AC": 300}
)


def estimate(count, method="ls", scenario=FORK, **options):
    daily = DailyCounts(tuple(map(str, range(count.shape[1]))), np.arange(len(count)), count)
    return estimate_variability(scenario, daily, method, **{"period": HOUR} | options)


def noisy_sample():
    random = np.random.default_rng(0)
    share = random.uniform(0.01, 0.2, 8)
    return Sample(share[:, None] * random.lognormal(9, 0.2, (8, 30)), share, np.ones(8), np.zeros(8))


def test_maximum_likelihood_agrees_with_scipys_lognormal_fit():
    sample = noisy_sample()
    fitted = stats.lognorm(*stats.lognorm.fit((sample.count / sample.share[:, None]).ravel(), floc=0))
    demand = maximum_likelihood(sample)
    assert (demand.mean, demand.sd) == pytest.approx((fitted.mean(), fitted.std()))


def test_least_squares_minimizes_the_papers_objective():
    sample = noisy_sample()
    moments = np.array([sample.count.mean(axis=1), sample.count.std(axis=1)])
    best = optimize.least_squares(lambda x: (np.outer(x, sample.share) - moments).ravel(), [1, 1]).x
    demand = least_squares(sample)
    assert (demand.mean, demand.sd) == pytest.approx(best)


@pytest.mark.parametrize("method", ["ml", "ls"])
def test_gaps_zeros_and_unused_links_are_left_out_and_reported(method):
    count = np.outer(SHARES, TOTALS)
    count[1] = [0, np.nan, np.nan, 5000]
    count[3] = 7
    result = estimate(count, method)
    assert (result.mean, result.sd) == pytest.approx((TOTALS.mean(), TOTALS.std()), rel=0.04)
    assert (result.missing_counts, result.zero_counts, result.unused_links) == (2, 1, ("A-C",))
    assert len(result.notes) == 4
    assert json.loads(json.dumps(result.summary(), allow_nan=False))["days"] == 4


def test_days_that_are_all_alike_have_no_spread():
    result = estimate(np.outer(SHARES, [500, 500]), "ml")
    assert (result.mean, result.sd, result.converged) == (
        pytest.approx(500),
        pytest.approx(0, abs=1e-6),
        True,
    )


def test_misfit_that_passes_for_spread_is_pointed_out():
    count = np.outer([1, 0.4, 0.6], TOTALS)
    assert "overstated" in estimate(count, "ml").notes[-1]
    assert not estimate(count, "ls").notes


def test_a_pattern_can_stand_in_for_the_prior():
    count = np.outer([1, 0.5, 0.5], TOTALS)
    result = estimate(count, scenario=replace(FORK, prior=None), trips=np.array([1.0, 1.0]) * 10)
    assert result.volume_mean[:3] == pytest.approx(count.mean(axis=1))


@pytest.mark.parametrize(
    ("count", "options", "message"),
    [
        (np.ones((3, 1)), {}, "two days"),
        (np.zeros((3, 5)), {}, "two days"),
        (np.outer([0, 0, 0, 1], TOTALS), {}, "No route uses"),
        (np.outer(SHARES, [1, 1, 1, 5000]), {}, "spread of"),
        (np.ones((3, 2)), {"scenario": replace(FORK, prior=None)}, "prior.csv"),
        (np.ones((3, 2)), {"period": (9, 8)}, "start before"),
        (np.ones((3, 2)), {"method": "mle"}, "no method"),
        (np.ones((3, 2)), {"day": "mon"}, "no day"),
    ],
)
def test_what_cannot_be_estimated_is_refused_with_the_reason(count, options, message):
    with pytest.raises(InputError, match=message):
        estimate(count, **options)


@pytest.fixture(scope="module")
def sioux_falls(shared):
    scenario = network("SiouxFalls", shared / "networks/tntp")
    return scenario, *sample_days(scenario, seed=0)


@pytest.mark.parametrize("method", ["ml", "ls"])
@pytest.mark.parametrize("start", STARTS)
def test_sioux_falls_settles_in_three_rounds_from_each_start(sioux_falls, method, start):
    scenario, daily, totals = sioux_falls
    result = estimate_variability(scenario, daily, method, start=start)
    assert result.converged
    assert result.rounds[3].mean == pytest.approx(totals.mean(), rel=1e-3)
    assert result.rounds[3].sd == pytest.approx(totals.std(), rel=1e-2)


@pytest.mark.parametrize("method", ["ml", "ls"])
def test_estimates_rise_with_the_size_and_the_reach_of_detector_error(sioux_falls, method):
    scenario, daily, _ = sioux_falls
    result = estimate_variability(scenario, daily, method)
    mean, sd = np.reshape([(row.mean, row.sd) for row in result.sensitivity], (5, 3, 2)).transpose(2, 0, 1)
    assert (np.diff(mean, axis=0, prepend=result.mean) > 0).all()
    assert (np.diff([mean, sd], axis=2) > 0).all()
    assert mean[-1] == pytest.approx(result.mean * np.array([1.1, 1.2, 1.3]))
    # Once every link is wrong alike they agree again, which only maximum likelihood takes for less spread.
    assert (sd[-1, -1] < sd[-2, -1]) == (method == "ml")


@pytest.mark.parametrize("method", ["ml", "ls"])
def test_anaheim_is_as_close_as_the_paper(shared, method):
    scenario = network("Anaheim", shared / "networks/tntp")
    daily, totals = sample_days(scenario, seed=0)
    result = estimate_variability(scenario, daily, method)
    assert result.mean == pytest.approx(totals.mean(), rel=TABLE_5[method][0] / 100)
    assert result.sd == pytest.approx(totals.std(), rel=TABLE_5[method][1] / 100)
