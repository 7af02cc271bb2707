"""Each source of error against its formula, worked by hand for one step and a size of 1."""

import numpy as np
import pytest
from scipy import sparse

from odnow.estimation.errors import demand, detectors, initial, routes, timing
from odnow.estimation.memory.timeline import Timeline
from odnow.estimation.prior.gravity import toward_gravity
from odnow.estimation.solver.sizes import Sizes
from tests.builders import network_of, road, scenario_of

LEVEL = np.array([[10.0, 20.0, 30.0]])  # of three pairs
COUNTS = np.array([[100.0, 400.0]])  # of two detectors
BY_LINK = sparse.csr_array([[1.0, 0.0], [0.5, 1.0]])  # [detectors, links]
DELAY = np.array([[0.25]])


def covariance(term):
    scale, pattern, _ = term.shape
    moved = scale.T * (np.eye(scale.size) if pattern is None else pattern.toarray())
    return moved @ moved.T


def square(*factors):
    return sum(np.outer(factor, factor) for factor in factors)


CASES = {
    "total": (demand.total(LEVEL), square([10, 20, 30])),
    "origin": (demand.origin(LEVEL, np.array([0, 0, 2])), square([10, 20, 0], [0, 0, 30])),
    "destination": (demand.destination(LEVEL, np.array([1, 0, 1])), square([10, 0, 30], [0, 20, 0])),
    "district": (
        demand.district(LEVEL, np.array([0, 0, 1]), np.array([1, 1, 1])),
        2 * square([10, 20, 0], [0, 0, 30]) + square([10, 20, 30]),
    ),
    # The logs of the times, a minute added, are 1, 2 and 3 more than that of a minute, and their mean 7/3.
    "trip_length": (demand.trip_length(LEVEL, 60 * np.exp([1, 2, 3]) - 60), square([-40 / 3, -20 / 3, 20])),
    # The typical trip is on a pair of 1,400 / 60.
    "pair": (demand.pair(LEVEL), np.diag((LEVEL[0] * (1400 / 60 / LEVEL[0]) ** 0.2) ** 2)),
    "departures": (demand.departures(LEVEL), np.diag([10, 20, 30])),
    "route_choice": (routes.route_choice(COUNTS, BY_LINK), square([100, 200], [0, 400])),
    "diversion": (routes.diversion(COUNTS, BY_LINK, DELAY), square([50, 100], [0, 200])),
    # Two stretches of one road, and one of another. The first road's 25 is shared as 9 to 16.
    "queues": (
        timing.queues(np.array([[3.0, 4.0, 2.0]]), np.array([7, 7, 1]), sparse.csc_array((1, 3))),
        square([9 / 5, 16 / 5, 0], [0, 0, 2]),
    ),
    "queue_places": (timing.queue_places(np.array([[3.0, 4.0]]), sparse.csc_array((1, 2))), np.diag([9, 16])),
    "reaction": (routes.reaction(np.array([[30.0, -20.0]])), square([30, -20])),
    "escape_routes": (
        routes.escape_routes(COUNTS, np.array([0.0, 0.5]), DELAY, np.array([[1.0, 0.0]])),
        np.diag([(100 * 0.5 * 1.75) ** 2, 0]),
    ),
    "local_traffic": (routes.local_traffic(COUNTS, np.array([0.25, 0]), 0.43), np.diag([200**2, 0])),
    "missing_routes": (
        routes.missing_routes(COUNTS, np.array([0.25, 0.25]), np.array([1.0, -0.9])),
        np.diag([(100 * 0.5 * 0.5) ** 2, 0]),
    ),
    # Two routes that are equally likely: what the one gains, the other loses.
    "route_draws": (
        routes.route_draws(
            np.array([[100.0, 100.0]]), sparse.csr_array([[0.5, -0.5], [-0.5, 0.5]]), [np.arange(2)]
        ),
        [[50, -50], [-50, 50]],
    ),
    "running_time": (
        timing.running_time(COUNTS / 100, BY_LINK, np.array([10, 20])),
        square([10, 20], [0, 80]),
    ),
    "stop_and_go": (timing.stop_and_go(COUNTS / 100, np.array([[0.25, 0]])), np.diag([900, 0])),
    "block_edges": (timing.block_edges(COUNTS / 100), np.diag([60, 240])),
    "bias": (detectors.bias(COUNTS, np.array([True, False])), np.diag([10_000, 0])),
    "spreading": (detectors.spreading(COUNTS), np.diag([100, 400])),
    "miscount": (detectors.miscount(COUNTS, np.array([True, True])), np.diag([101, 401])),
    "unexplained": (routes.unexplained(COUNTS, np.array([[-0.1, 0.5]])), np.diag([10**2, 200**2])),
    "roughness": (demand.roughness(LEVEL, np.array([0.1, 0, -0.1])), square([6, 0, -6])),
    "guessed_start": (
        initial.guessed_start(BY_LINK.tocsc(), sparse.csr_array(np.ones((2, 1)))),
        square([1, 1.5]),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_a_source_has_the_covariance_of_its_formula(name):
    term, expected = CASES[name]
    assert term.source.name == name
    assert covariance(term) == pytest.approx(np.array(expected), rel=1e-4, abs=1e-5)


def test_a_source_takes_its_size_from_what_was_learned_and_its_persistence_from_the_timeline():
    line = Timeline([], np.array([0, 60, 3660]), np.zeros(2))
    learned = Sizes({"total.lasting": 3.0}, {"total.lasting": 3 * 0.35**2})
    processes = demand.total(np.ones((2, 3))).error(line.correlation, learned).processes
    assert processes["lasting"].variance == pytest.approx((0.25**2 + 0.35**2) / 2)
    assert processes["day"].variance == pytest.approx(0.1**2)
    assert processes["day"].correlation[0, 1] == pytest.approx(np.exp(-1830 / (6 * 3600)), rel=0.01)


def test_a_prior_s_pairs_are_as_good_as_its_totals_have_proved_on_that_type_of_day():
    """Three degrees of freedom at a quarter of a start that is worth three give their geometric mean."""
    freedom = {"origin.lasting": 3.0, "destination.lasting": 3.0}
    squares = dict.fromkeys(freedom, 3 * 0.15**2 / 4)
    by_day = {
        day: demand.pair.variance("lasting", Sizes(freedom, squares, day))
        for day in ("weekday", "sunday", "")
    }
    assert by_day == pytest.approx({"weekday": 0.22**2 / 2, "sunday": 0.22**2, "": 0.22**2})


@pytest.mark.parametrize("persistence", ["drifting", "waves", "at_edges"])
def test_vehicles_that_are_late_in_one_block_are_counted_in_the_next(persistence):
    """However long the time, its total is off only by those who are late at its two ends."""
    assert Timeline([], np.arange(0, 36_001, 300), np.zeros(120)).correlation[persistence].sum() <= 2


def test_a_long_link_has_more_to_like_or_dislike():
    own = routes.attributes(network_of(road("A", "m", km=1), road("m", "B", km=4))).toarray()[:2, :2]
    assert own == pytest.approx(np.diag([1, 2]))


@pytest.mark.parametrize(("crossing", "part"), [(240, 1.0), (0, 0.3**2 / 0.5)])
def test_the_gravity_model_keeps_the_zones_totals_and_counts_for_less_the_further_the_prior_is(
    crossing, part
):
    """All trips are as long, so it has 300 in each cell. From 600, 0, 0, 600 that is the root of a half."""
    network = network_of(road("A", "m"), road("B", "m"), road("m", "C"), road("m", "D"))
    scenario = scenario_of(
        network, {"AC": 600 - crossing, "AD": crossing, "BC": crossing, "BD": 600 - crossing}
    )
    assert toward_gravity(scenario) == pytest.approx(
        part * (300 - crossing) / 1200 * np.array([-1, 1, 1, -1])
    )
