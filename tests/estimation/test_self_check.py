"""Detectors predicted as if they had never been there, and what link counts take from that."""

from dataclasses import replace

import numpy as np
import pytest

import odnow
from odnow.estimation.memory.record import KNOTS, ROOT_WORTH, Record, at_knots
from odnow.estimation.publishing.kriging import Kriging
from odnow.estimation.routes.neighbours import by_neighbours, neighbours
from odnow.estimation.stages.rolling import roll
from odnow.estimation.stages.stage import start
from odnow.formats.checks.sizing import question_size
from odnow.formats.findings import Findings
from odnow.model.clock import DAY_S
from odnow.model.readings import Readings
from tests.builders import network_of, road, scenario_of
from tests.estimation.test_sound_counts import EVEN, SEVEN, steady, town
from tests.estimation.test_turns import junction

SETTINGS = {"observation_seconds": 300, "departure_seconds": 900}


def test_detectors_that_check_each_other_are_predicted_well_and_lone_ones_only_as_the_prior_has_them():
    together = odnow.estimate(town(500, 700), steady(EVEN)).last.self_check
    alone = odnow.estimate(town(500, 700, ["m-B", "m-C"]), steady({"m-B": 600, "m-C": 600})).last.self_check
    assert together.left_out_error < 0.01
    assert 100 / 600 < alone.left_out_error < 200 / 600  # each is also misled by the other, up to all the way


def test_the_blend_is_that_of_least_squares():
    """Independent errors with variances 9 and 16 are best weighted 16 to 9, which leaves 144 / 25."""
    record = Record(counts=10, vehicles=100, products=np.diag([90.0, 160.0]))
    assert record.share_of_rule == pytest.approx(9 / 25)
    assert (record.error(0), record.error(9 / 25)) == pytest.approx((0.3, 0.24))


def test_the_neighbours_of_a_link_are_the_nearest_other_detectors_of_its_class():
    network = network_of(
        road("A", "a"), road("a", "b"), road("b", "c", lanes=2), road("c", "d"), road("d", "B", lanes=3)
    )
    scenario = scenario_of(network, {"AB": 100}, ["A-a", "a-b", "b-c"])
    found = by_neighbours(neighbours(scenario), np.array([[10.0, 20.0, 99.0]]))[0]
    assert found == pytest.approx([20, 10, np.nan, (20 / 2 + 10 / 3) / (1 / 2 + 1 / 3), np.nan], nan_ok=True)


def test_the_interval_of_a_link_is_wide_where_no_detector_shares_its_traffic():
    scenario = scenario_of(
        network_of(road("A", "B"), road("C", "D"), road("E", "F")),
        dict.fromkeys(["AB", "CD", "EF"], 600),
        ["A-B", "C-D"],
        **SETTINGS,
    )
    window = odnow.estimate(scenario, steady({"A-B": 480, "C-D": 720})).windows[5]
    width = window.link_upper - window.link_lower
    assert ((window.link_lower < window.link_count) & (window.link_count < window.link_upper)).all()
    assert width[2] > 2 * width[:2].max()


def test_a_network_that_will_not_fit_or_keep_up_is_told_so_with_advice():
    scenario, quiet, warned = town(), Findings(), Findings()
    assert question_size(scenario, quiet, megabytes=8000) == "a stage will take about 0.1 s and 0.3 GB"
    many = replace(scenario, detectors=replace(scenario.detectors, ids=("d",) * 100_000))
    question_size(many, warned, megabytes=8000)
    assert list(quiet) == []
    memory, roll = map(str, warned)
    assert "but this machine has 8.0. Fewer zones" in memory
    assert 'more than roll_seconds (300). Set methods = ["fixed"]' in roll


@pytest.mark.slow
def test_the_verdict_says_what_the_split_among_pairs_rests_on_and_what_would_help():
    counted = odnow.estimate(town(500, 700), steady(EVEN)).last.self_check
    open_split = odnow.estimate(
        junction(), steady(dict.fromkeys(junction().detectors.ids, 600))
    ).last.self_check
    entry_only = odnow.estimate(town(600, 600, ["A-m"]), steady({"A-m": 1200})).last.self_check
    assert entry_only.evidence < open_split.evidence < counted.evidence
    assert "the rest comes from your prior matrix" in entry_only.verdict
    assert "sampled trips" in entry_only.verdict
    assert counted.cover == 1


def test_the_scaled_prior_is_scored_beside_the_estimate():
    """Each of two counts of 600 scales the other's prior: to 500 / 700 and 700 / 500 of it."""
    check = odnow.estimate(town(500, 700, ["m-B", "m-C"]), steady({"m-B": 600, "m-C": 600})).last.self_check
    assert check.prior_error == pytest.approx(np.sqrt(((2 / 7) ** 2 + (2 / 5) ** 2) / 2), rel=1e-3)


def two_exits_uncounted():
    network = network_of(road("A", "m", lanes=3), road("m", "n", lanes=3), road("n", "B"), road("n", "C"))
    return scenario_of(network, {"AB": 300, "AC": 900}, ["A-m"], **SETTINGS)


def test_the_unexplained_share_is_that_of_a_count_given_the_others():
    """A part p of a Poisson count has the variance p (1 - p) given the whole, which is 1 - p of its own."""
    scenario, readings = two_exits_uncounted(), steady({"A-m": 1200})
    state = start(scenario, "fixed", SEVEN + 900)
    kriging = Kriging.of(
        roll(scenario, state, readings, SEVEN + 1800, state.final_until).fit.inputs, np.ones(1, bool)
    )
    assert kriging.unexplained_on_links() == pytest.approx([0, 0, 0.75, 0.25], abs=0.01)
    assert kriging.unexplained_at_detectors() == pytest.approx([1])


@pytest.mark.parametrize(("squares", "expected"), [([1, 1], [1, 1]), ([1, 3], [0.5, 1.5]), ([3, 1], [1, 1])])
def test_errors_grow_with_the_unexplained_share_as_far_as_the_record_shows_and_never_fall(squares, expected):
    """Half the vehicles are at detectors with a share of 0, and half with 1."""
    shares = np.array([0.0, 1.0])
    record = Record(vehicles_at=np.ones(2) @ at_knots(shares), squares_at=squares @ at_knots(shares))
    assert record.growth(shares) == pytest.approx(expected, abs=len(KNOTS) * ROOT_WORTH)


def test_what_earlier_days_taught_of_a_guessed_matrix_is_not_held_against_counts_that_conservation_fixes():
    """The seed sends two thirds to B, which gets a sixth. Any two of the counts give the third exactly."""
    counts = {"A-m": 1200, "m-B": 200, "m-C": 1000}
    history = Readings.join([steady(counts, SEVEN - days * DAY_S) for days in range(4, 7)])
    check = odnow.estimate(replace(town(), prior=None, history=history), steady(counts)).last.self_check
    assert check.holdout_error < 0.03


def test_the_self_check_is_given_by_class_of_road_and_names_those_without_a_detector():
    check = odnow.estimate(two_exits_uncounted(), steady({"A-m": 1300})).last.self_check
    narrow, wide = check.by_class
    assert [(each.road_class, each.detectors) for each in (narrow, wide)] == [("1-lane", 0), ("3-lane", 1)]
    assert wide.error < narrow.error / 2
    assert f"no detector to judge by, and may be off by more: 1-lane ({narrow.error:.0%})." in check.verdict
