"""Clocks, feeds and priors that are legal but awkward. The trips must still match the entries."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import odnow
from odnow.model.demand import Prior
from tests.estimation.corridor import SEVEN, corridor, day, volumes

FINE = corridor(observation_seconds=20)
METHODS = ("fixed", "free", "recursive", "batch")


@pytest.fixture(scope="module")
def morning():
    return day(FINE, 1.3, 24)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "clock",
    [
        {"observation_seconds": 20, "departure_seconds": 100, "roll_seconds": 420},
        {"observation_seconds": 60, "departure_seconds": 1800, "forecast_seconds": 0, "roll_seconds": 600},
        {"observation_seconds": 900, "departure_seconds": 3600, "roll_seconds": 900, "lag_seconds": None},
        {"observation_seconds": 300, "departure_seconds": 300, "lag_seconds": 0},
    ],
    ids=["odd roll", "no forecast", "hourly", "no lag"],
)
def test_any_clock_serves_readings_that_end_inside_an_interval(morning, clock, method):
    trips, readings = morning
    windows = odnow.estimate(corridor(**clock), readings.take(readings.end <= SEVEN + 4500), method).windows
    first_hour = sum(window.volume.sum() for window in windows if SEVEN <= window.start < SEVEN + 3600)
    assert first_hour == pytest.approx(trips[:12].sum(), rel=0.05)


@pytest.mark.parametrize(
    ("method", "factor"), [*product(METHODS, [0.0, 0.1, 4.0]), *product(METHODS[:3], [10.0])]
)
def test_a_prior_that_is_wildly_off_gives_way_to_the_counts(morning, factor, method):
    trips, readings = morning
    scenario, profile = corridor(), FINE.prior.profile("monday")
    scenario = replace(scenario, prior=Prior({"": replace(profile, volume=factor * profile.volume)}))
    assert volumes(odnow.estimate(scenario, readings, method))[6:20].sum() == pytest.approx(
        trips[6:20].sum(), rel=0.1
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("prior", [FINE.prior, None], ids=["prior", "no prior"])
def test_empty_roads_give_next_to_no_trips(morning, prior, method):
    readings = morning[1].take(morning[1].end <= SEVEN + 3600)
    empty = replace(readings, count=0 * readings.count, speed_mps=np.full(len(readings), np.nan))
    volume = volumes(odnow.estimate(replace(corridor(), prior=prior), empty, method))
    assert 0 <= volume.min() <= volume[3:].sum(axis=1).max() < 5
