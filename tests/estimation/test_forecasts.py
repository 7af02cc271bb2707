"""Forecasts at detectors, events and what-if, on a corridor."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import odnow
from odnow.estimation.forecasting.blend import Blend
from odnow.estimation.forecasting.nearby import Nearby
from odnow.estimation.forecasting.rules import rules_of_thumb
from odnow.estimation.forecasting.series import Usual
from odnow.estimation.state.dynamics import filled
from odnow.formats.findings import Findings
from odnow.formats.scenario import load_scenario
from odnow.formats.scenario.incidents import read_incident_file
from odnow.model.clock import DAY_S
from odnow.model.detectors import Sections
from odnow.model.readings import Readings
from odnow.model.scenario import ReportedIncident
from odnow.traffic.supply import Supply
from odnow_cli.demo import story
from tests.builders import network_of, road, scenario_of
from tests.estimation.corridor import SEVEN, USUAL, corridor, day, spoil
from tests.estimation.test_jams import SETTINGS, steady

CRASH = odnow.Incident("m-n", SEVEN + 2400, SEVEN + 3900, 0.2)


@pytest.fixture(scope="module")
def scenario():
    plain = corridor()
    return replace(plain, history=day(plain, windows=12, start=SEVEN - 3 * DAY_S, seed=1)[1])


def incidents_found(scenario, readings):
    return [each for each in odnow.estimate(scenario, readings).events if each[1].kind == "incident"]


def test_todays_difference_fades_by_a_fifth_each_quarter_hour():
    usual = Usual(*(np.full((6, 2, 1), each) for each in (100.0, 5.0, 100.0)))
    rules = rules_of_thumb(np.full((4, 2, 1), 150.0), usual, Nearby(*[sparse.eye_array(1)] * 2), 900)
    assert rules.fading[:, 0, 0] == pytest.approx([140, 132])


@pytest.mark.parametrize(("noise", "weight"), [(0.0, 0.5 * 10 / 11), (10.0, 0.5 * 10 / 111)])
def test_a_weight_follows_its_record_as_far_as_that_has_saved_more_than_a_steps_error(noise, weight):
    """Twenty steps with a weight of 1, and a start that is worth as many, give the ridge estimate 1/2.

    That saves 10. One step's squared error is 1, or 101 with the noise at a second detector.
    """
    alternatives = np.broadcast_to([[1.0], [0.0]], (1, 2, 2, 1))
    step = Blend.untried(1, 1).scored(alternatives, np.broadcast_to([1.0, noise], (1, 2, 2)))
    record = Blend(20 * step.products, 20 * step.steps)
    assert record.correction(alternatives, np.zeros(1), worth=20)[0, 0, 0] == pytest.approx(weight, rel=0.05)


def test_most_counts_fall_in_their_forecast_intervals(scenario):
    readings = day(scenario, windows=12)[1]
    estimate = odnow.estimate(scenario, readings)
    inside = [
        (each.count_lower <= count) & (count <= each.count_upper)
        for issued, each in estimate.detector_forecasts
        if issued >= SEVEN + 900 and len(count := readings.count[readings.start == each.start])
    ]
    assert np.mean(inside) > 0.8
    assert estimate.last.forecast_score.counts < 1.1


def test_an_incident_is_raised_once_unless_it_was_reported(scenario):
    readings = day(scenario, windows=12, incidents=[CRASH])[1]
    [(issued, event)] = incidents_found(scenario, readings)
    assert event.link_id == "m-n"
    assert CRASH.start < issued <= CRASH.start + 900
    assert incidents_found(replace(scenario, incidents=(ReportedIncident(CRASH),)), readings) == []


def test_an_event_lasts_until_its_last_sign_and_a_sign_half_an_hour_later_is_a_new_one(scenario):
    """A detector is silent once it has sent nothing for a quarter of an hour."""
    readings = day(scenario, windows=24)[1]
    for first, last in ((2, 8), (16, 21)):
        readings = spoil(readings, "m-n", first, last, lambda count: np.nan)
    events = odnow.estimate(scenario, readings).events
    assert [((issued - SEVEN) / 300, (each.until - SEVEN) / 300) for issued, each in events] == [
        (5, 8),
        (19, 21),
    ]


def test_a_dead_detector_is_a_fault_and_no_incident(scenario):
    readings = spoil(day(scenario, windows=12)[1], scenario.detectors.ids[3], 6, 12, lambda count: 0 * count)
    assert {event.kind for _, event in odnow.estimate(scenario, readings).events} == {"detector_fault"}


def forecast_counts(estimate):
    """[forecasts, (value, lower, upper), detectors]"""
    return np.array([[f.count, f.count_lower, f.count_upper] for _, f in estimate.detector_forecasts])


@pytest.mark.parametrize("when", ["today", "in the history"])
def test_an_impossible_count_is_to_the_forecast_a_missing_one(scenario, when):
    def forecasts(count):
        def spoiled(readings):
            return spoil(readings, scenario.detectors.ids[3], 6, 7, lambda _: count)

        readings = day(scenario, windows=12)[1]
        if when == "today":
            return forecast_counts(odnow.estimate(scenario, spoiled(readings)))
        return forecast_counts(odnow.estimate(replace(scenario, history=spoiled(scenario.history)), readings))

    assert forecasts(9999) == pytest.approx(forecasts(np.nan), abs=1)


@pytest.mark.parametrize("factor", [0, 2])
def test_the_road_of_a_broken_detector_is_forecast_to_carry_the_usual(scenario, factor):
    detector, usual = scenario.detectors.ids.index("m-n"), USUAL.sum()
    readings = spoil(day(scenario, windows=12)[1], "m-n", 6, 12, lambda count: factor * count)
    last = odnow.estimate(scenario, readings).last
    assert (last.detector_forecast[0].count[detector] == 0) == (factor == 0)
    assert last.forecast[0].link_count[scenario.detectors.link[detector]] == pytest.approx(usual, rel=0.15)


def test_a_crawl_where_speeds_have_hardly_varied_is_no_ground_for_wild_counts(scenario):
    readings = day(scenario, windows=12)[1]
    late = (readings.source == readings.source_ids.index("m-n")) & (readings.start >= SEVEN + 1800)
    estimate = odnow.estimate(scenario, replace(readings, speed_mps=np.where(late, 0.3, readings.speed_mps)))
    entering = forecast_counts(estimate)[:, 0, scenario.detectors.ids.index("B-m")]
    assert entering == pytest.approx(900 / 12, rel=0.5)


def test_no_stage_knows_of_an_incident_before_its_report(scenario):
    told = replace(scenario, incidents=(ReportedIncident(CRASH, SEVEN),))
    assert told.incidents_known(SEVEN - 1) == ()
    assert told.incidents_known(SEVEN) == (CRASH,)


def test_a_file_of_incidents_is_read_and_checked(scenario, tmp_path):
    path, iso = tmp_path / "Crash.csv", scenario.clock.iso
    path.write_text(f"link_id,start,end,capacity_factor\nm-n,{iso(CRASH.start)},{iso(CRASH.end)},0.2\n")
    assert read_incident_file(path, scenario, Findings()) == [("", CRASH)]
    path.write_text(path.read_text().replace("m-n", "nowhere"))
    with pytest.raises(odnow.InputError, match="nowhere"):
        read_incident_file(path, scenario, Findings())


def test_the_delay_of_an_incident_is_that_of_a_deterministic_queue():
    # 2,400 veh/h meet 1,080 for 25 minutes. The 550 held then leave at 5,400 veh/h at most.
    plain = corridor()
    found = odnow.what_if(plain, day(plain, windows=8)[1], at=CRASH.start, minutes=90, incidents=[CRASH])
    assert found.delay_vehicle_hours == pytest.approx(550 / 2 * (25 / 60 + 550 / 3000), rel=0.35)


def test_a_queue_behind_a_reported_incident_stands_until_it_ends_and_then_clears_at_capacity():
    """2,400 veh/h meet 1,080 for 25 minutes. The 550 held then pass at 5,400 veh/h, for 11 minutes."""
    plain = corridor(detectors=["A-m", "B-m", "m-n", "o-C", "o-D"], forecast_seconds=2400)
    told = replace(plain, incidents=(ReportedIncident(CRASH),))
    last = odnow.estimate(told, day(told, windows=11, incidents=[CRASH])[1]).last
    modelled = [12 * window.link_count[told.network.links.ids.index("n-o")] for window in last.forecast]
    assert modelled[:2] == pytest.approx([1080, 1080], rel=0.15)
    assert sum(modelled[2:6]) / 12 - 2400 / 3 == pytest.approx(550, rel=0.25)
    assert modelled[-1] == pytest.approx(2400, rel=0.15)


@pytest.mark.slow
def test_the_count_at_a_blocked_bridge_is_forecast_to_recover_steadily_from_what_now_passes():
    """In the demo's town drivers have other bridges, and nobody has reported the crash."""
    town = load_scenario(story.town_zip(), Findings())
    morning = story.day_in(town, story.FIRST_DAY)
    now, link = int(morning.edges[0]) + 9000, town.network.links.index_of(story.CRASH_LINK)
    estimate = odnow.estimate(town, morning.readings.ending(now - 3600, now))
    detector = town.detectors.link.tolist().index(link)
    ahead = np.array(
        [each.count[detector] / (each.end - each.start) for each in estimate.last.detector_forecast]
    )
    passing = story.CRASH_FACTOR * town.network.links.capacity_vps[link]
    assert ahead[0] > passing / 2
    assert (np.diff(ahead[:4]) > 0).all()  # later the queue may be gone


def test_a_full_link_has_the_storage_at_which_newell_lets_no_more_in():
    """It holds 110, passes 0.5 a second of its 1.5, and takes 40 s: S = 110 + 0.5 (S / 1.5 - 40)."""
    each = np.ones(2)
    supply = Supply(0, 60, 40 * each[None], 1.5 * each[None], 360 * each, 1.5 * each, 200 * each)
    found = filled(supply, np.array([True, False]), 110 * each, 0.5 * each)
    assert found.storage == pytest.approx([135, 360])
    assert found.wave_s == pytest.approx([50, 200])


def test_links_have_intervals_ahead_and_a_counted_one_has_its_detectors_forecast():
    scenario = corridor(detectors=["A-m", "B-m", "o-C"])
    last = odnow.estimate(scenario, day(scenario, windows=8)[1]).last
    window, at_detectors = last.forecast[1], last.detector_forecast[1]
    assert window.link_count[scenario.detectors.link] == pytest.approx(at_detectors.count)
    assert window.link_lower[2] < 2400 / 12 < window.link_upper[2] < 1.5 * 2400 / 12
    assert 3.6 * window.link_speed_lower_mps[2] < 60 < 3.6 * window.link_speed_upper_mps[2]


def test_a_section_is_forecast_to_take_as_long_as_it_has_been_taking():
    network = network_of(road("A", "m"), road("m", "n", km=2), road("n", "B"))
    scenario = scenario_of(network, {"AB": 600.0}, ["A-m"], **SETTINGS)
    scenario = replace(scenario, sections=Sections(("on",), (np.array([1, 2]),)))
    begins = SEVEN + 300 * np.arange(8)
    timed = Readings.of(["on"] * 8, begins, begins + 300, travel_time_s=np.full(8, 270.0))
    ahead = odnow.estimate(scenario, Readings.join([steady({"A-m": 600}), timed])).last.section_forecast[0]
    assert ahead.lower_s < ahead.travel_time_s < ahead.upper_s
    assert ahead.travel_time_s == pytest.approx([270], rel=0.05)
