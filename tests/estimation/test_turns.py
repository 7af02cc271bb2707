"""Detectors that count turns, or both directions of a road. The counts are worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest

import odnow
from odnow.estimation.simulation import traffic_of
from odnow.model.detectors import Detectors
from odnow.model.methods import METHODS
from tests.builders import network_of, road, scenario_of
from tests.estimation.corridor import SEVEN
from tests.estimation.test_jams import SETTINGS, steady

TRUE_VPH = {"AC": 500, "AD": 100, "BC": 100, "BD": 500}
TURNS = {pair: [(f"{pair[0]}-m", f"m-{pair[1]}")] for pair in TRUE_VPH}


def counting(scenario, movements):
    """With a detector at the stop line for each list of (link, next link or None)."""
    place = {name: at for at, name in enumerate(scenario.network.links.ids)} | {None: -1}
    rows = [(k, place[a], place[b]) for k, parts in enumerate(movements.values()) for a, b in parts]
    link = np.array([place[parts[0][0]] for parts in movements.values()])
    detectors = Detectors(tuple(movements), link, np.ones(len(link)), link * np.nan, movements=np.array(rows))
    return replace(scenario, detectors=detectors)


def junction(exit_vph=1800.0):
    network = network_of(road("A", "m"), road("B", "m"), road("m", "C", vph=exit_vph), road("m", "D"))
    return scenario_of(network, dict.fromkeys(TRUE_VPH, 300.0), **SETTINGS)


def final_vph(scenario, vph, method="fixed"):
    return 12 * odnow.estimate(scenario, steady(vph, windows=12), method).windows[6].volume


@pytest.mark.parametrize("method", METHODS)
def test_turning_counts_alone_recover_the_pairs_of_a_junction_whose_exits_count_the_same(method):
    found = final_vph(counting(junction(), TURNS), TRUE_VPH, method)
    assert found == pytest.approx(list(TRUE_VPH.values()), rel=0.05)


def test_link_counts_at_that_junction_cannot():
    assert final_vph(junction(), dict.fromkeys(junction().detectors.ids, 600)) == pytest.approx(300, rel=0.02)


def test_a_detector_counts_the_sum_of_its_turns_and_links():
    parts = {"two turns": TURNS["AC"] + TURNS["BC"], "two links": [("A-m", None), ("m-D", None)]}
    scenario = counting(junction(), {"one turn": TURNS["AD"]} | parts)
    trips = np.tile([50.0, 20.0, 10.0, 5.0], (4, 1))
    readings = traffic_of(scenario, SEVEN + 300 * np.arange(5), trips)[1]
    assert readings.count[-3:] == pytest.approx([20, 50 + 10, 70 + 25])


def test_both_directions_together_may_count_more_than_one_can_pass():
    scenario = scenario_of(
        network_of(road("A", "B"), road("B", "A")), {"AB": 1000.0, "BA": 1000.0}, **SETTINGS
    )
    scenario = counting(scenario, {"both": [("A-B", None), ("B-A", None)]})
    estimate = odnow.estimate(scenario, steady({"both": 3500}, windows=12))
    assert estimate.last.detectors.health == ("ok",)
    assert 12 * estimate.windows[6].link_count == pytest.approx(1750, rel=0.03)


def test_a_turn_is_forecast_as_a_turn_and_its_link_is_not_called_measured():
    last = odnow.estimate(counting(junction(), TURNS), steady(TRUE_VPH, windows=12)).last
    assert 12 * last.detector_forecast[0].count == pytest.approx(list(TRUE_VPH.values()), rel=0.05)
    assert last.link_basis.tolist() == [1, 1, 1, 1]
