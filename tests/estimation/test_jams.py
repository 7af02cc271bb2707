"""Jams, false and real, must not pass for changes of demand. The counts are worked out by hand."""

import numpy as np
import pytest

import odnow
from odnow.estimation.horizon import Horizon, block_seconds
from odnow.estimation.simulation import traffic_of
from odnow.estimation.stages.prepare import prepare
from odnow.estimation.stages.stage import start
from odnow.model.plans import Plan
from odnow.model.readings import Readings
from tests.builders import network_of, road, scenario_of
from tests.estimation.corridor import SEVEN, VPH, corridor, day

SETTINGS = {"observation_seconds": 300, "lag_seconds": 900}
ROADS = range(24)


def steady(vph, windows=8, kph=np.nan):
    """Readings of so many vehicles an hour at each detector."""
    begins = np.repeat(SEVEN + 300 * np.arange(windows), len(vph))
    count = np.tile(list(vph.values()), windows) / 12 + 1e-3  # no whole count repeats, as if stuck
    return Readings.of(
        tuple(vph) * windows, begins, begins + 300, count=count, speed_mps=np.full(len(count), kph / 3.6)
    )


def bottlenecks(prior_vph):
    """Roads apart, each with a lane that passes 1,200 vehicles an hour and a detector beyond it."""
    roads = [
        link
        for k in ROADS
        for link in (
            road(f"A{k}", f"m{k}", lanes=3),
            road(f"m{k}", f"n{k}", vph=1200.0),
            road(f"n{k}", f"B{k}", lanes=3),
        )
    ]
    demand = {(f"A{k}", f"B{k}"): prior_vph for k in ROADS}
    return scenario_of(network_of(*roads), demand, [f"n{k}-B{k}" for k in ROADS], **SETTINGS)


def final_vph(scenario, readings):
    return 12 * np.mean([w.volume for w in odnow.estimate(scenario, readings).windows if w.finalized][1:])


@pytest.mark.parametrize("kph", [60.0, np.nan], ids=["speeds", "counts alone"])
def test_counts_at_capacity_behind_unseen_queues_do_not_pull_demand_down_to_it(kph):
    scenario = bottlenecks(1700.0)
    assert final_vph(scenario, steady(dict.fromkeys(scenario.detectors.ids, 1200), kph=kph)) > 1450


def test_counts_over_the_capacities_on_file_do_not_drive_demand_up_and_up():
    scenario = bottlenecks(1700.0)
    assert final_vph(scenario, steady(dict.fromkeys(scenario.detectors.ids, 1700))) == pytest.approx(
        1700, 0.02
    )


def test_a_prior_far_too_high_is_not_taken_for_a_jam():
    scenario = bottlenecks(4000.0)
    assert final_vph(scenario, steady(dict.fromkeys(scenario.detectors.ids, 800))) == pytest.approx(800, 0.1)


def first_stage(scenario, readings, seconds=300):
    state = start(scenario, "fixed", SEVEN + seconds)
    horizon = Horizon.of(scenario, block_seconds(scenario, state.lag_s), SEVEN, SEVEN, SEVEN + seconds, 0)
    return prepare(scenario, state, readings, horizon, Plan(), None)


def on_the_road(scenario, readings):
    return first_stage(scenario, readings).initial.snapshot.packets.size.sum()


@pytest.mark.parametrize("kph", [60.0, np.nan], ids=["speeds", "counts alone"])
@pytest.mark.parametrize(("counted", "capacity"), [(1000, 1200), (1200, 1200), (1260, 1260), (1500, 1500)])
def test_a_capacity_on_file_stands_until_more_has_passed(counted, capacity, kph):
    network = network_of(road("A", "m", lanes=2), road("m", "n", vph=1200.0), road("n", "B", lanes=2))
    scenario = scenario_of(network, {"AB": 1100.0}, ["n-B"], **SETTINGS)
    links = first_stage(scenario, steady({"n-B": counted}, kph=kph), seconds=600).links
    assert 3600 * links.capacity_vps[1] == pytest.approx(capacity, abs=1)


def test_a_cold_start_has_as_many_on_the_road_as_the_first_counts_show():
    """Every trip of the corridor takes seven minutes."""
    scenario, usual = corridor(), sum(VPH.values()) * 7 / 60
    flowing = {"A-m": 1500, "B-m": 900, "m-n": 2400, "n-o": 2400, "o-C": 800, "o-D": 1600}
    assert on_the_road(scenario, steady(flowing)) == pytest.approx(usual, 0.05)
    assert on_the_road(scenario, day(scenario, windows=1)[1]) < 0.15 * usual


def test_link_flows_follow_drivers_onto_a_route_that_the_model_thought_too_slow():
    network = network_of(
        road("A", "m", lanes=2), road("m", "f", km=2), road("f", "n"),
        road("m", "s", km=2.6), road("s", "n"), road("n", "B", lanes=2),
    )  # fmt: skip
    scenario = scenario_of(network, {("A", "B"): 1500.0}, ["A-m", "m-f", "m-s"], **SETTINGS)
    window = odnow.estimate(scenario, steady({"A-m": 1500, "m-f": 750, "m-s": 750})).windows[4]
    assert 12 * window.volume[0] == pytest.approx(1500, 0.02)
    assert 12 * window.link_count[network.links.ids.index("s-n")] == pytest.approx(750, 0.1)


def test_a_queue_between_two_detectors_is_shown_though_both_read_full_speed():
    """1,500 veh/h meet a lane that passes 1,200. Who comes t after the first waits t / 4."""
    network = network_of(
        road("A", "m", lanes=2),
        road("m", "n", km=4, lanes=2),
        road("n", "o", vph=1200.0),
        road("o", "B", lanes=2),
    )
    scenario = scenario_of(network, {"AB": 1500.0}, ["A-m", "o-B"], **SETTINGS)
    windows = odnow.estimate(scenario, steady({"A-m": 1500, "o-B": 1200}, windows=10, kph=60.0)).windows
    time_s = np.array([4000 / window.link_speed_mps[1] for window in windows])
    assert time_s[6] - time_s[2] == pytest.approx(1200 / 4, rel=0.25)
    assert 12 * np.mean([window.volume for window in windows[2:7]]) == pytest.approx(1500, rel=0.03)


def test_roads_that_are_still_filling_at_the_first_counts_do_not_scale_the_prior_down():
    network = network_of(road("A", "m", km=12), road("m", "n", km=6), road("n", "B", km=2))
    scenario = scenario_of(network, {"AB": 1200.0}, ["m-n", "n-B"], **SETTINGS | {"lag_seconds": 1800})
    _, readings = traffic_of(scenario, SEVEN + 300 * np.arange(13), np.full((12, 1), 100.0))
    estimate = odnow.estimate(scenario, readings)
    assert [window.prior[0] for window in estimate.windows] == pytest.approx([100] * 12)
