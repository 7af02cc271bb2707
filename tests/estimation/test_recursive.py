from dataclasses import replace

import numpy as np
import pytest

from odnow.estimation.recursive import steps
from odnow.estimation.recursive.entries import Origins, entry_detectors
from odnow.estimation.routes.route_set import first_routes
from odnow.estimation.run import estimate
from odnow.estimation.stages.stage import State, run_stage, start
from odnow.model.readings import Readings
from odnow.store.codec import decode, encode
from tests.builders import MONDAY, network_of, road, scenario_of

BEGIN = MONDAY + 6 * 3600
# From A it is 12 minutes to the detectors at the exits, and from B it is 2.
CROSS = network_of(
    *(road("A", "a", km=0.1), road("a", "x", km=11.4), road("B", "x", km=1.5), road("x", "C"), road("x", "D"))
)
EVEN = dict.fromkeys(["AC", "AD", "BC", "BD"], 300)
WATCHED = ("A-a", "B-x", "x-C", "x-D")


def cross(detectors=WATCHED, **settings):
    return scenario_of(CROSS, EVEN, detectors, observation_seconds=300, **settings)


def planted(steps=36):
    """Readings by hand, and their [steps, pairs] of trips. A sends 80% to C, and B sends 30%."""
    random = np.random.default_rng(0)
    a, b = (
        50 + 25 * np.sin(np.arange(steps + 3) / pace) + random.normal(0, 2, steps + 3) for pace in (2, 3.3)
    )
    late_a, late_b = 0.6 * a[1:-2] + 0.4 * a[:-3], 0.6 * b[3:] + 0.4 * b[2:-1]
    a, b = a[3:], b[3:]
    count = np.concatenate((a, b, 0.8 * late_a + 0.3 * late_b, 0.2 * late_a + 0.7 * late_b))
    begins = np.tile(BEGIN + 300 * np.arange(steps), 4)
    readings = Readings.of(np.repeat(WATCHED, steps).tolist(), begins, begins + 300, count=count)
    return readings, np.column_stack((0.8 * a, 0.2 * a, 0.3 * b, 0.7 * b))


@pytest.fixture(scope="module")
def day():
    readings, trips = planted()
    return estimate(cross(memory_factor=1.0), readings, "recursive"), trips


def volumes(result):
    return np.array([window.volume for window in result.windows])


def test_lagged_counts_reveal_proportions_that_no_single_step_could(day):
    result, trips = day
    even = trips.reshape(-1, 2, 2).mean(axis=2).repeat(2, axis=1)
    assert abs(volumes(result) - trips)[-12:].mean() < 0.4 * abs(even - trips)[-12:].mean()


def test_published_trips_add_up_to_the_entering_count(day):
    result, trips = day
    assert volumes(result).reshape(-1, 2, 2).sum(axis=2) == pytest.approx(trips.reshape(-1, 2, 2).sum(axis=2))
    assert not any("entry detector" in note for note in result.notes)


def test_intervals_and_paths_go_with_the_published_trips(day):
    for window in day[0].windows:
        assert ((window.lower <= window.volume) & (window.volume <= window.upper)).all()
        by_pair = np.bincount(window.paths.routes.pair, window.paths.volume)
        assert by_pair == pytest.approx(window.volume, rel=1e-4)


def test_cutting_off_the_end_changes_no_final_window(day):
    readings, _ = planted()
    cut = estimate(cross(memory_factor=1.0), readings.take(readings.end <= BEGIN + 3600), "recursive")
    final = [window.volume for window in cut.windows if window.finalized]
    assert len(final) > 3
    assert np.array_equal(final, volumes(day[0])[: len(final)])


def test_a_stored_state_goes_on_as_the_one_in_memory():
    scenario, (readings, _) = cross(), planted(9)
    state, _ = run_stage(scenario, start(scenario, "recursive", BEGIN + 300), readings, BEGIN + 2100)
    kept, stored = (
        run_stage(scenario, each, readings, BEGIN + 2700)[1] for each in (state, decode(State, encode(state)))
    )
    assert state.estimator.recursion.until > BEGIN
    assert np.array_equal(kept.finalized[0].volume, stored.finalized[0].volume)


def test_an_origin_without_an_entry_detector_takes_the_rolling_total_and_says_so():
    scenario, (readings, _) = cross(WATCHED[1:]), planted(3)
    fixed, recursive = (
        run_stage(scenario, start(scenario, method, BEGIN + 300), readings, BEGIN + 900)[1]
        for method in ("fixed", "recursive")
    )
    for theirs, ours in zip(fixed.nowcast, recursive.nowcast, strict=True):
        assert ours.volume[:2].sum() == pytest.approx(theirs.volume[:2].sum())
    assert any("1 of 2 origins have no entry detector (A)" in note for note in recursive.notes)


def test_a_silent_entry_detector_is_not_taken_for_no_trips():
    readings, _ = planted(9)
    result = estimate(
        cross(), readings.take((readings.source > 0) | (readings.start < BEGIN + 900)), "recursive"
    )
    assert (volumes(result)[:, :2].sum(axis=1) > 20).all()
    assert any("silent or faulty" in note for note in result.notes)


def test_the_recursion_goes_on_after_a_gap_of_days():
    readings, trips = planted(8)
    later = replace(readings, start=readings.start + 2 * 86_400, end=readings.end + 2 * 86_400)
    result = estimate(cross(), Readings.join([readings, later]), "recursive")
    assert volumes(result).sum(axis=1) == pytest.approx(np.tile(trips.sum(axis=1), 2))


@pytest.mark.parametrize(
    ("watched", "expected"),
    [
        (("A-x", "A-y", "B-x"), [[1, 1, 0], [0, 0, 1]]),
        (("A-x", "B-x"), [[0, 0], [0, 1]]),  # A's trips by y would be missed
        (("x-C", "A-y"), [[0, 0], [0, 0]]),  # x-C mixes A's with B's
        (("A-x", "A-y", "y-D"), [[1, 1, 0], [0, 0, 0]]),  # none is counted twice
    ],
)
def test_entry_detectors_count_all_of_one_origin_once(watched, expected):
    network = network_of(*(road(*ends, km=0.2) for ends in ("Ax", "Ay", "Bx", "xC", "yD")))
    scenario = scenario_of(network, {"AC": 100, "AD": 100, "BC": 100}, watched)
    assert entry_detectors(scenario, first_routes(scenario)).toarray()[:2].tolist() == expected


def test_what_a_bound_holds_back_goes_to_the_origins_other_pairs():
    highest = np.array([10, np.inf, 1, 1])
    trips = Origins(cross()).split(
        np.array([100.0, 50, 0, 0]), np.array([0.4, 0.4, 1, 1]), np.zeros(4), highest
    )
    assert trips == pytest.approx([10, 90, 1, 1])


def test_a_large_network_seeks_routes_only_at_first_and_for_final_windows(monkeypatch):
    scenario, readings = cross(memory_factor=1.0, departure_seconds=900), planted()[0]
    as_small = estimate(scenario, readings, "recursive")
    searches, search = [], steps.most_likely
    monkeypatch.setattr(steps, "MANY_PAIRS", 0)
    monkeypatch.setattr(steps, "most_likely", lambda *given: searches.append(given) or search(*given))
    found = estimate(scenario, readings, "recursive")
    assert len(searches) == 1 + sum(bool(window.finalized) for window in found.windows)
    for window, other in zip(found.windows, as_small.windows, strict=True):
        assert window.volume == pytest.approx(other.volume, rel=0.01)
