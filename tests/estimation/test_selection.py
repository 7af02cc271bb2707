"""The search for rare events, against every set of them tried with dense algebra."""

from itertools import combinations

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from odnow.estimation.faults.causes import ODDS
from odnow.estimation.faults.detectors import Faults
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


def test_an_event_that_cannot_be_as_large_as_the_residual_still_explains_part_of_it():
    def story(lowest):
        """A residual of ten standard deviations, which a size of -2 would explain."""
        events = Events(*np.array([[-50.0]]), np.array([[25.0]]), *np.array([[-10], [lowest], [0], [0]]))
        return events.likeliest({}, np.ones(1, bool))

    assert story(-1.2).keys() == {0}
    assert story(-0.1) == {}


def suspects(expected, counted, step_s=600, **flags):
    """The steady faults of independent Poisson counts, with their odds, by detector and steps."""
    none = np.zeros(expected.shape[1], bool)
    flags = dict.fromkeys(("closed", "queued", "was_dead", "was_faulty", "chronic"), none) | flags
    precision = np.diag(1 / expected.ravel())
    faults = Faults(step_s * np.arange(len(expected) + 1), expected, counted, precision, 1.0, **flags)
    return {
        (cause.group, faults.steps(cause).start, faults.steps(cause).stop): np.exp(cause.log_prior)
        for cause in faults.suspects(precision @ (counted - expected).ravel(), ())
        if cause.grouping == "detector" and cause.course is None
    }


def test_a_detector_that_was_dead_needs_no_evidence_to_stay_so_while_it_counts_nothing():
    expected, counted = np.full((1, 9), 20.0), np.array([[0.0, 0.0, 10.0, *[20.0] * 6]])
    odds = suspects(expected, counted, was_dead=np.isin(range(9), (0, 2)))
    assert odds[0, 0, 1] > 1
    assert (odds[1, 0, 1], odds[2, 0, 1]) == pytest.approx((ODDS.dead, ODDS.faulty))


def test_a_fault_that_goes_on_is_likelier_than_one_that_begins():
    expected, counted = np.full((2, 2, 9), 100.0)
    counted[:, :2] = counted[1, 2] = 200
    odds = suspects(expected, counted, was_faulty=np.isin(range(9), (0, 2)))
    assert (odds[0, 0, 2], odds[1, 0, 2], odds[2, 1, 2]) == pytest.approx(
        (ODDS.still_faulty, ODDS.faulty, ODDS.faulty)
    )


def test_a_silence_of_many_vehicles_is_a_run_of_its_own():
    expected, counted = np.full((2, 45, 9), 50.0)
    counted[13:16, 4] = 0
    assert (4, 13, 16) in suspects(expected, counted, step_s=60)
