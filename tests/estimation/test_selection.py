"""The search for rare events, against every set of them tried with dense algebra."""

from itertools import combinations

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from odnow.estimation.faults.causes import ODDS, Faults
from odnow.estimation.solver.selection import Events

ROWS, EVENTS = 12, 6


def planted(sizes):
    random = np.random.default_rng(0)
    directions = 5 * random.normal(size=(EVENTS, ROWS))
    residual = np.array(sizes) @ directions + random.normal(size=ROWS)
    free = np.full(EVENTS, np.inf)
    events = Events(
        directions @ residual, directions @ directions.T, np.full(EVENTS, -4.0), -free, free, np.zeros(EVENTS)
    )
    return events, directions, residual


def test_the_log_odds_are_those_of_the_marginal_likelihood():
    events, directions, residual = planted([0, 2, 0, 0, -1, 0])
    with_both = (
        np.eye(ROWS) + 4 * np.outer(directions[1], directions[1]) + np.outer(directions[4], directions[4])
    )
    ratio = multivariate_normal(cov=with_both).logpdf(residual) - multivariate_normal(
        cov=np.eye(ROWS)
    ).logpdf(residual)
    assert events.log_odds({1: 4.0, 4: 1.0}) == pytest.approx(ratio - 8 - np.log(4) / 2)


@pytest.mark.parametrize("sizes", [[0] * 6, [0, 0, 300, 0, 0, 0], [1, 0, 0, -1, 0, 0.8]])
def test_the_story_found_is_the_planted_one_and_the_likeliest_of_all(sizes):
    events, _, _ = planted(sizes)
    story = events.likeliest({}, np.ones(EVENTS, bool))
    every = [
        {event: max(sizes[event] ** 2, 1.0) for event in some}
        for n in range(EVENTS)
        for some in combinations(range(EVENTS), n)
    ]
    assert story.keys() == max(every, key=events.log_odds).keys() == set(np.flatnonzero(sizes))
    assert events.sizes(story) == pytest.approx(sizes, abs=0.15)


def test_a_detector_that_was_dead_needs_no_evidence_to_stay_so_while_it_counts_nothing():
    expected, counted = np.full((1, 3), 20.0), np.array([[0.0, 0.0, 10.0]])
    was_dead, was_faulty = np.array([True, False, True]), np.zeros(3, bool)
    none = np.zeros(3, bool)
    faults = Faults(np.ones((1, 1)), expected, counted, np.eye(3) / 20, 1.0, none, was_dead, was_faulty, none)
    odds = {cause.group: np.exp(cause.log_prior) for cause in faults.suspects((counted - expected)[0] / 20)}
    assert odds[0] > 1
    assert (odds[1], odds[2]) == pytest.approx((ODDS.dead, ODDS.faulty))


def test_a_fault_that_goes_on_is_likelier_than_one_that_begins():
    whole, second_half = profiles = np.array([[1.0, 1.0], [0.0, 1.0]])
    expected, counted = np.full((2, 3), 100.0), 100 + 100 * np.column_stack((whole, whole, second_half))
    was_dead, was_faulty = np.zeros(3, bool), np.array([True, False, True])
    none = np.zeros(3, bool)
    faults = Faults(profiles, expected, counted, np.eye(6) / 100, 1.0, none, was_dead, was_faulty, none)
    suspects = faults.suspects((counted - expected).ravel() / 100)
    odds = {(cause.group, cause.profile): np.exp(cause.log_prior) for cause in suspects}
    assert (odds[0, 0], odds[1, 0], odds[2, 1]) == pytest.approx(
        (ODDS.still_faulty, ODDS.faulty, ODDS.faulty)
    )
