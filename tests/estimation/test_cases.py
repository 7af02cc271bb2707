"""The bars of the outside cases, by their own scorer."""

import json
from dataclasses import replace

import numpy as np
import pytest

import odnow
from benchmarks.accuracy import CASES, EVERY_BAR, MORE_CASES, read_case, run_spoil, score
from benchmarks.spoils import SPOILS
from odnow.estimation.forecasting.series import COUNT, series, step_seconds
from odnow.formats.findings import Findings
from odnow.formats.scenario.incidents import instant, read_incident_file

pytestmark = pytest.mark.slow
FURTHER_BARS = {
    "freeway": ("times",),
    "grid": ("times",),
    "anaheim": ("times", "alerts"),
    "detour": ("times", "alerts"),
    "crash": ("times", "alerts"),
}


@pytest.mark.parametrize("name", [*CASES, *MORE_CASES])
def test_the_default_method_passes_every_bar(shared, name):
    (scenario, readings), sets = read_case(name, shared), (*EVERY_BAR, *FURTHER_BARS.get(name, ()))
    figures, missed = score(name, scenario, odnow.estimate(scenario, readings), shared, sets)
    assert figures
    assert missed == [], figures


@pytest.mark.parametrize("name", ["cloverleaf", "grid", "bologna"])
def test_without_history_count_forecasts_are_as_good_as_the_last_quarter_hours_count(shared, name):
    scenario, readings = read_case(name, shared)
    estimate = odnow.estimate(replace(scenario, history=odnow.Readings.of()), readings)
    first, ours, as_now = readings.start.min(), [], []
    count = series(scenario, readings, first, readings.end.max())[:, COUNT]
    step = step_seconds(scenario.settings)

    def counted(start, end):
        return count[(start - first) // step : (end - first) // step].sum(axis=0)

    for issued, each in estimate.detector_forecasts:
        if (
            issued >= first + 1800
            and issued % 900 == 0
            and each.end <= min(issued + 1800, readings.end.max())
        ):
            actual = counted(each.start, each.end)
            ours.append(each.count - actual)
            as_now.append(counted(issued - 900, issued) * (each.end - each.start) / 900 - actual)
    known = ~np.isnan(as_now)
    assert np.linalg.norm(np.array(ours)[known]) < np.linalg.norm(np.array(as_now)[known])


@pytest.mark.parametrize("method", ["free", "recursive", "batch", "pathflow"])
def test_every_other_method_beats_the_prior_on_streets_with_a_history(shared, method):
    scenario, readings = read_case("grid", shared)
    assert score("grid", scenario, odnow.estimate(scenario, readings, method), shared)[0]["od"] < 0.9


def test_a_third_of_the_detectors_classifying_beat_the_priors_shares(shared):
    scenario, readings = read_case("junctions+classes", shared)
    scenario = replace(scenario, history=odnow.Readings.of())

    def heavy(classifying):
        known = np.isin(readings.source_ids, classifying)[readings.source, None]
        classes = replace(readings.classes, count=np.where(known, readings.classes.count, np.nan))
        estimate = odnow.estimate(scenario, replace(readings, classes=classes), "batch")
        return score("junctions+classes", scenario, estimate, shared)[0]["heavy"]

    assert heavy(scenario.detectors.ids[::3]) < heavy(())


def test_a_prior_so_large_that_it_would_lock_the_roads_is_not_taken_for_a_gridlock(shared):
    """Release 0.1.0 left 0.35 of its error."""
    assert run_spoil("anaheim", *SPOILS["doubled, no history"](*read_case("anaheim", shared))) < 0.35


def halved_for_half_the_zones(readings, zone_ids):
    trips = readings.trips
    thin = np.isin(trips.zone_ids, zone_ids[::2])[trips.origin]
    return replace(readings, trips=trips.take(~thin | (np.arange(len(trips)) % 2 == 0)))


def test_a_sample_twice_as_thick_for_half_the_zones_still_passes(shared):
    scenario, readings = read_case("detour+sampled", shared)
    history, readings = (
        halved_for_half_the_zones(each, scenario.network.zone_ids) for each in (scenario.history, readings)
    )
    estimate = odnow.estimate(replace(scenario, history=history), readings)
    figures, missed = score("detour+sampled", scenario, estimate, shared)
    assert figures
    assert missed == [], figures


@pytest.mark.parametrize(("name", "by_sumo", "factor"), [("crash", 720, 1.5), ("detour", 1088, 2.0)])
def test_a_what_if_from_an_incidents_start_comes_near_the_delay_that_it_made(shared, name, by_sumo, factor):
    told, readings = read_case(f"{name}+told", shared)
    incident = told.incidents[0].incident
    minutes = (9 * 3600 - told.clock.seconds_of_day(incident.start)) // 60
    result = odnow.what_if(
        replace(told, incidents=()), readings, at=incident.start, minutes=minutes, incidents=[incident]
    )
    assert by_sumo / factor < result.delay_vehicle_hours < by_sumo * factor


@pytest.mark.parametrize("name", ["grid", "anaheim"])
def test_each_plan_is_within_a_factor_of_two_of_its_cost_in_sumo(shared, name):
    (scenario, readings), case, plans = read_case(name, shared), shared / "cases" / name, {}
    by_sumo = json.loads((case / "answer/plans.json").read_text())
    for plan, measure in read_incident_file(case / "plans/plans.csv", scenario, Findings()):
        plans.setdefault(plan, []).append(measure)
    at = instant(by_sumo["at"], scenario.clock)
    found = odnow.compare_plans(scenario, readings, at=at, minutes=by_sumo["minutes"], plans=plans)
    for plan, hours in by_sumo["delay_vehicle_hours"].items():
        slack = 0.01 * found[plan].baseline.vehicle_hours
        assert hours / 2 - slack < found[plan].delay_vehicle_hours < 2 * hours + slack, plan
