"""Crashes, closures and bad sensors. The days come from a simulator that shares no code with odnow's."""

from dataclasses import replace

import numpy as np
import pytest

import odnow
from odnow.estimation.horizon import Horizon
from odnow.estimation.stages.rolling import restarted, roll
from odnow.estimation.stages.stage import start
from odnow.estimation.state.stretches import stretches_of
from odnow.estimation.state.traffic import QUEUED_SPEED, Traffic, is_queued
from odnow.model.detectors import Sections
from odnow.model.network import Incident
from odnow.model.readings import Readings
from tests.estimation.days import END, KPH, ONSET, ROADS, SEVEN, Day, motorway, trips

pytestmark = pytest.mark.slow
PLAIN = motorway()
CRASH = {"c-d": 2300.0}  # of some 3,300 an hour. The queue stops short of the detector


def reported(link, factor, end=END):
    return [Incident(link, SEVEN + ONSET, SEVEN + end, factor)]


def assert_right(day, estimate, scenario=PLAIN, zones="ABCD"):
    """Each zone's trips, in the quarter hour from the onset and in the next, within 10% or 25 trips."""
    for zone in zones:
        for span in ((6, 9), (9, 12)):
            made = day.trips(zone, *span)
            assert trips(scenario, estimate, zone, *span) == pytest.approx(made, rel=0.1, abs=25), (
                zone,
                span,
            )


def blamed(estimate):
    return {event.detector_id for _, event in estimate.events if event.kind == "detector_fault"}


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("told", [False, True])
def test_a_queue_between_two_detectors_is_not_a_loss_of_demand(seed, told):
    day = Day(seed, blocked=CRASH)
    estimate = odnow.estimate(PLAIN, day.readings, incidents=reported("c-d", 2300 / 6000) * told)
    assert_right(day, estimate)
    assert blamed(estimate) == set()


@pytest.mark.parametrize(("kph", "place"), [(50, 0.0), (10, 1.0)])
@pytest.mark.parametrize("begins", [0, ONSET])
def test_a_reported_obstacle_is_beyond_a_detector_only_if_that_is_in_its_queue(kph, place, begins):
    """A queue that passes 2,200 vehicles an hour on three lanes moves at under 10 km/h."""
    day = Day(blocked={"b-c": 2760.0})
    readings = day.misread("c-d", speed_mps=lambda speed: speed * kph / KPH)
    state, time = restarted(start(PLAIN, "fixed", SEVEN + 300), SEVEN + begins), SEVEN + END
    fit = roll(PLAIN, state, readings, time, time, incidents=reported("c-d", 2200 / 6000)).fit
    assert fit.solution.problem.incidents.places == {PLAIN.network.links.index_of("c-d"): place}


def test_a_queue_that_reaches_no_detector_is_put_behind_the_bottleneck_on_file():
    narrow = {"d-D": 3000.0}
    day, scenario = Day(narrow={"c-d": 3000.0}), motorway(narrow=narrow)
    estimate = odnow.estimate(scenario, day.readings)
    assert_right(day, estimate, scenario)
    speed = zip(scenario.network.links.ids, estimate.windows[6].link_speed_mps, strict=True)
    assert [link for link, mps in speed if mps < QUEUED_SPEED * KPH / 3.6] == ["c-d"]


def test_a_ramp_that_is_held_and_released_keeps_its_demand():
    day = Day(blocked={"B-b": 0.0})
    assert_right(day, odnow.estimate(PLAIN, day.readings))


@pytest.mark.parametrize(("exiting", "told"), [(0.0, False), (0.0, True), (2.5, False)])
def test_drivers_who_change_their_exit_are_believed(exiting, told):
    day = Day(exiting=exiting)
    estimate = odnow.estimate(PLAIN, day.readings, incidents=reported("c-C", 0.0, 7200) * told)
    assert_right(day, estimate, zones="AB")
    assert trips(PLAIN, estimate, "C", 9, 15) == pytest.approx(day.trips("C", 9, 15), rel=0.1, abs=25)


def test_the_counts_overrule_a_false_report_and_the_operator_is_told():
    day = Day()
    estimate = odnow.estimate(PLAIN, day.readings, incidents=reported("b-c", 0.2, 7200))
    assert_right(day, estimate)
    assert any("link b-c" in note and "overruled" in note for note in estimate.notes)
    assert estimate.windows[9].travel_time_s.max() < 1.2 * 360


def test_a_speed_that_no_flow_allows_does_not_cost_the_detector_its_counts():
    day = Day()
    estimate = odnow.estimate(PLAIN, day.misread("a-b", speed_mps=lambda speed: 0.8 + speed / 1000))
    assert_right(day, estimate)
    assert blamed(estimate) == set()
    assert any("left out at a-b" in note for note in estimate.notes)


def test_a_queue_that_only_a_speed_shows_is_given_up_and_the_operator_is_told():
    day = Day()
    estimate = odnow.estimate(PLAIN, day.misread("a-b", speed_mps=lambda speed: speed / 5))
    assert_right(day, estimate)
    assert any("left out at a-b" in note and "rule out" in note for note in estimate.notes)
    for window in estimate.windows[8:]:
        assert window.travel_time_s == pytest.approx(36 * np.array([6.5, 10, 3, 6.5]), rel=0.1)


def test_traffic_released_from_a_crash_queues_at_a_bottleneck_that_demand_alone_would_pass():
    day, scenario = Day(blocked={"a-b": 1000.0}, narrow={"c-d": 4100.0}), motorway(narrow={"d-D": 4100.0})
    estimate = odnow.estimate(scenario, day.readings)
    link = scenario.network.links.index_of("c-d")
    for window in (8, 11, 12, 13, 16):
        taken_s = 2000 / estimate.windows[window].link_speed_mps[link]
        assert is_queued(taken_s, 72) == is_queued(day.time_s("c-d", window), 72) == (8 < window < 16)
    assert blamed(estimate) == set()


def test_a_link_s_speed_is_of_the_vehicles_on_it_and_not_of_those_that_will_be():
    """Two kilometres take 72 s. Those who enter in the fifth minute leave with a delay of 600 s."""
    stretches, links = stretches_of(PLAIN), PLAIN.network.links
    edges, link = 60 * np.arange(30), links.index_of("c-d")
    queue_s = np.zeros((len(edges), len(stretches)))
    queue_s[:, link] = np.clip(edges - 300, 0, 600)
    run_s = np.tile(stretches.spread(links.free_time_s), (len(edges), 1))
    traffic, minute = Traffic(stretches, edges, run_s, np.zeros(len(links.ids)), queue_s), edges[4:6]
    assert traffic.link_times(minute)[0, link] == pytest.approx(672)
    assert traffic.link_speeds_mps(minute, links)[0, link] == pytest.approx(2000 / ((672 + 72) / 2))


@pytest.mark.parametrize(("wrong_s", "lasting_s"), [(9999.0, 300), (1200.0, 3600)])
def test_a_travel_time_that_has_jumped_is_not_believed_against_the_counts(wrong_s, lasting_s):
    day, starts = Day(), SEVEN + 300 * np.arange(18)
    chain = np.array([PLAIN.network.links.index_of(name) for name in ("a-b", "b-c", "c-d")])
    scenario = replace(PLAIN, sections=Sections(("probe",), (chain,)))
    time_s = np.where((starts >= SEVEN + ONSET) & (starts < SEVEN + ONSET + lasting_s), wrong_s, 216.0)
    times = Readings.of(["probe"] * 18, starts, starts + 300, travel_time_s=time_s)
    estimate = odnow.estimate(scenario, Readings.join([day.readings, times]))
    assert_right(day, estimate)
    for window in estimate.windows[6:]:
        assert window.section_time_s == pytest.approx([216], rel=0.05)


def test_a_travel_time_that_grows_with_a_queue_is_believed():
    day, starts = Day(blocked={"b-c": 1500.0}), SEVEN + 300 * np.arange(18)
    scenario = replace(
        PLAIN, sections=Sections(("probe",), (np.array([PLAIN.network.links.index_of("b-c")]),))
    )
    entered, taken_s = day.times_s["b-c"]
    time_s = np.array([taken_s[(entered + taken_s) // 300 == window].mean() for window in range(18)])
    times = Readings.of(["probe"] * 18, starts, starts + 300, travel_time_s=time_s)
    estimate = odnow.estimate(scenario, Readings.join([day.readings, times]))
    assert time_s.max() > 6 * time_s.min()
    assert not any("probe" in note for note in estimate.notes)


def test_a_stage_that_finalizes_nothing_adds_up_older_counts_and_keeps_its_slots():
    """Trips spread evenly over a long slot would lack the chance variation that the newer blocks see."""
    scenario, time = motorway(departure_seconds=900), SEVEN + 3000
    final, provisional = (Horizon.of(scenario, 60, SEVEN, SEVEN + each, time, 0) for each in (900, 0))
    assert ((final.blocks - SEVEN) // 60).tolist() == [*range(51)]
    assert ((provisional.blocks - SEVEN) // 60).tolist() == [0, 15, 30, *range(35, 51)]
    assert provisional.slots.tolist() == final.slots.tolist()


def test_a_detector_that_doubles_is_blamed_alone():
    day = Day()
    estimate = odnow.estimate(PLAIN, day.misread("b-c", count=lambda count: 1.5 * count))
    assert_right(day, estimate)
    assert blamed(estimate) == {"b-c"}


def during(readings, seconds, detectors=tuple(ROADS)):
    """The rows of these detectors, for so long from a minute after the onset."""
    since = readings.start - (SEVEN + ONSET + 60)
    return (
        np.isin(np.array(readings.source_ids)[readings.source], detectors) & (since >= 0) & (since < seconds)
    )


@pytest.mark.parametrize("seed", [1, 2])
def test_a_burst_of_counts_from_nothing_makes_no_trips(seed):
    day = Day(seed)
    count = day.readings.count + 28 * during(day.readings, 180, ["c-C"])
    estimate = odnow.estimate(PLAIN, replace(day.readings, count=count))
    assert_right(day, estimate)
    assert blamed(estimate) <= {"c-C"}


@pytest.mark.parametrize("seed", [1, 2])
def test_a_ramp_s_detector_that_misses_half_is_not_a_fall_in_its_demand(seed):
    day = Day(seed)
    estimate = odnow.estimate(PLAIN, day.misread("B-b", count=lambda count: np.round(count / 2)))
    assert_right(day, estimate)
    assert blamed(estimate) == {"B-b"}


def test_a_feed_that_falls_silent_is_one_event():
    readings = Day().readings
    estimate = odnow.estimate(PLAIN, readings.take(~during(readings, 1200)))
    reasons = [event.reason for _, event in estimate.events]
    assert reasons == ["has sent no count lately; the same at 6 other detectors"]


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("departure_s", [300, 900])
def test_a_dead_last_detector_is_not_a_closed_road(seed, departure_s):
    day, scenario = Day(seed), motorway(departure_seconds=departure_s, lag_seconds=1800)
    readings = day.readings
    dead = (readings.source == readings.source_ids.index("d-D")) & (readings.start >= SEVEN + ONSET + 120)
    estimate = odnow.estimate(
        scenario,
        replace(readings, count=readings.count * ~dead, speed_mps=np.where(dead, np.nan, readings.speed_mps)),
    )
    assert [(event.kind, event.detector_id) for _, event in estimate.events] == [("detector_fault", "d-D")]
    for window in estimate.windows[1:]:
        assert window.travel_time_s == pytest.approx(36 * np.array([6.5, 10, 3, 6.5]), rel=0.1)


def test_a_found_queue_that_has_outgrown_its_road_unseen_is_given_up():
    """Both detectors beyond the fork die, which counts alone cannot tell from a closure."""
    readings = Day().readings
    beyond = np.isin(readings.source, [readings.source_ids.index(name) for name in ("c-d", "d-D")])
    count = np.where(beyond & (readings.start >= SEVEN + 900), np.ceil(0.02 * readings.count), readings.count)
    estimate = odnow.estimate(PLAIN, replace(readings, count=count))
    assert estimate.windows[16].travel_time_s == pytest.approx(36 * np.array([6.5, 10, 3, 6.5]), rel=0.15)
    health = dict(zip(ROADS, estimate.last.detectors.health, strict=True))
    assert {name for name in ROADS if health[name] != "ok"} == {"c-d", "d-D"}


def test_journey_times_are_the_sum_of_the_links_in_free_flow():
    window = odnow.estimate(PLAIN, Day().readings).windows[8]
    assert window.travel_time_s == pytest.approx(36 * np.array([6.5, 10, 3, 6.5]), rel=0.04)


@pytest.mark.parametrize("seed", [1, 2])
def test_neither_the_drawing_nor_other_roads_change_a_zone_s_total(seed):
    narrow = {"d-D": 3100.0}
    day, totals = Day(seed, narrow={"c-d": 3100.0}), []
    for drawing in ({}, {"pieces": 2 * seed + 3}, {"spare_roads": 20}):
        scenario = motorway(narrow=narrow, **drawing)
        assert scenario.detectors.ids == tuple(ROADS)
        estimate = odnow.estimate(scenario, day.readings)
        totals.append([trips(scenario, estimate, zone, 3, 15) for zone in "ABCD"])
    assert totals[1] == pytest.approx(totals[0], rel=0.02)
    assert totals[2] == pytest.approx(totals[0], rel=0.02)


def test_a_short_unseen_queue_that_has_cleared_keeps_its_vehicles():
    day, scenario = Day(blocked={"b-c": 3200.0}), motorway(lag_seconds=1800)
    estimate = odnow.estimate(scenario, day.readings)
    assert_right(day, estimate, scenario)
    assert blamed(estimate) == set()


def test_vehicles_that_have_left_by_an_unknown_way_do_not_queue_for_ever():
    readings = Day().readings
    beyond = np.isin(readings.source, [readings.source_ids.index(name) for name in ("c-d", "d-D")])
    during = (readings.start >= SEVEN + 900) & (readings.start < SEVEN + 1500)
    count = np.where(beyond & during, np.ceil(0.02 * readings.count), readings.count)
    estimate = odnow.estimate(PLAIN, replace(readings, count=count))
    assert estimate.windows[14].travel_time_s == pytest.approx(36 * np.array([6.5, 10, 3, 6.5]), rel=0.15)
