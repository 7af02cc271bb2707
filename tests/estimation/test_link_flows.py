"""Published link flows add up at every node, and agree with sound detectors."""

import shutil
from dataclasses import replace
from itertools import permutations, product

import numpy as np
import pytest

import odnow
from odnow.estimation import horizon
from odnow.estimation.publishing.conservation import conserved
from tests.builders import network_of, road, scenario_of
from tests.estimation.corridor import SEVEN
from tests.estimation.test_jams import steady

GATES = {"A": "00", "B": "02", "C": "22", "D": "20"}
FORK = network_of(road("A", "m"), road("m", "B"), road("m", "C"))


def flows(count, variance, held=(0, 0, 0), of_held=(0, 0, 0)):
    order = np.argsort([FORK.links.index_of(name) for name in ("A-m", "m-B", "m-C")])
    count, variance, held, of_held = (
        np.array(each, float)[order] for each in (count, variance, held, of_held)
    )
    return conserved(FORK, count[None], variance, held[None], of_held)[0][np.argsort(order)]


def test_a_shortfall_is_shared_in_proportion_to_the_variances():
    assert flows([100, 30, 40], [1, 2, 3]) == pytest.approx([95, 40, 55], abs=1e-3)


def test_vehicles_that_a_link_takes_up_need_not_leave_it():
    assert flows([100, 30, 40], [1, 2, 3], held=[30, 0, 0]) == pytest.approx([100, 30, 40], abs=1e-3)
    assert flows([100, 30, 40], [1, 2, 3], of_held=[24, 0, 0]) == pytest.approx([99, 32, 43], abs=1e-3)


def test_a_flow_that_would_be_negative_is_none_and_the_rest_make_up_for_it():
    assert flows([100, 5, 155], [1, 10, 1]) == pytest.approx([127.5, 0, 127.5], abs=0.1)


@pytest.mark.parametrize(("seed", "with_prior"), list(product([1, 2], [True, False])))
def test_steady_flows_add_up_at_every_node_and_match_the_detectors(seed, with_prior):
    """Each car takes a random shortest way over a grid, which neither the prior nor the logit knows."""
    random, corners = np.random.default_rng(seed), [f"{row}{column}" for row, column in product("012", "012")]
    streets = [(a, b) for a, b in permutations(corners, 2) if abs(int(a) - int(b)) in (1, 10)]
    gates = [way for gate in GATES.items() for way in (gate, gate[::-1])]
    network = network_of(*(road(*way, km=0.3, lanes=2) for way in (*streets, *gates)))
    vph = dict.fromkeys(network.links.ids, 0.0)
    for (origin, destination), _ in product(permutations(GATES, 2), range(3)):
        way, cars = [origin, GATES[origin]], random.uniform(20, 80)
        while way[-1] != (end := GATES[destination]):
            nearer = [b for a, b in streets if a == way[-1] and apart(b, end) < apart(a, end)]
            way.append(random.choice(nearer))
        for a, b in zip(way, [*way[1:], destination], strict=True):
            vph[f"{a}-{b}"] += cars
    watched = sorted(random.permutation(network.links.ids)[:12].tolist())
    scenario = scenario_of(
        network,
        dict.fromkeys(permutations(GATES, 2), 150.0),
        watched,
        observation_seconds=300,
        lag_seconds=900,
    )
    scenario = scenario if with_prior else replace(scenario, prior=None)
    windows = odnow.estimate(scenario, steady({name: vph[name] for name in watched})).windows
    # Over a quarter hour, as the vehicles that are on a link at its ends have entered it and not left.
    count = np.mean([window.link_count for window in windows[2:5]], axis=0)

    links, nodes = network.links, len(network.nodes.ids)
    entering, leaving = (np.bincount(end, count, nodes) for end in (links.head, links.tail))
    junction = network.nodes.zone < 0
    assert entering[junction] == pytest.approx(leaving[junction], rel=0.02)
    published = {name: 12 * count[links.index_of(name)] for name in watched}
    assert published == pytest.approx({name: vph[name] for name in watched}, rel=0.02, abs=6)


def test_counts_that_are_fitted_in_long_blocks_still_give_each_quarter_hour_its_flow_and_its_check(
    monkeypatch,
):
    """Two roads take turns to carry 100 and 200, which no total of half an hour shows or foretells."""
    monkeypatch.setattr(horizon, "MOST_ROWS", 1)
    network = network_of(road("A", "B", km=0.2), road("C", "D", km=0.2))
    scenario = scenario_of(network, {"AB": 600, "CD": 600}, observation_seconds=900, departure_seconds=900)
    begins, count = np.repeat(SEVEN + 900 * np.arange(8), 2), np.tile([100.0, 200, 200, 100], 4)
    estimate = odnow.estimate(
        scenario, odnow.Readings.of(["A-B", "C-D"] * 8, begins, begins + 900, count=count)
    )
    assert np.ravel([window.link_count for window in estimate.windows]) == pytest.approx(count, rel=0.03)
    assert estimate.last.self_check.holdout_error > 0.25


def test_withheld_sites_of_a_town_with_few_counts_and_no_prior_beat_the_mean_of_the_others(shared, tmp_path):
    """Real two-hour totals in Wildau. Both ways of a street are withheld together."""
    folder = shared / "reports/links/wildau"
    heading, *rows = (folder / "counts.csv").read_text().splitlines()
    link = [row.split(",")[0][1:] for row in rows]
    site = np.array([name.lstrip("-").split("#")[0].replace("gneE3", "7365262") for name in link])
    count, ours, by_mean = np.array([float(row.split(",")[-1]) for row in rows]), [], []
    shutil.copytree(folder / "sc", tmp_path / "sc", copy_function=shutil.copyfile)
    for withheld in np.unique(site):
        kept = np.flatnonzero(site != withheld)
        detectors = ["detector_id,link_id", *(f"e{link[k]},{link[k]}" for k in kept)]
        (tmp_path / "sc/detector.csv").write_text("\n".join(detectors))
        (tmp_path / "counts.csv").write_text("\n".join([heading, *(rows[k] for k in kept)]))
        scenario = odnow.load_scenario(tmp_path / "sc")
        windows = odnow.estimate(scenario, odnow.read_readings([tmp_path / "counts.csv"], scenario)).windows
        total = sum(window.link_count for window in windows)
        for k in np.flatnonzero(site == withheld):
            ours.append(total[scenario.network.links.index_of(link[k])] - count[k])
            by_mean.append(count[kept].mean() - count[k])
    assert np.linalg.norm(ours) < np.linalg.norm(by_mean)


def apart(a, b):
    return sum(abs(int(x) - int(y)) for x, y in zip(a, b, strict=True))
