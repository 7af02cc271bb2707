from dataclasses import replace

import numpy as np
import pytest

from benchmarks.papers.lu import TABLES
from odnow.estimation.errors.demand import groups
from odnow.estimation.pathflow import lagrangian
from odnow.estimation.pathflow.target import Target
from odnow.estimation.run import estimate
from odnow.estimation.simulation import equilibrium_of
from odnow.estimation.solver.errors import Error, Process, times
from odnow.model.demand import KnownTotal
from odnow.model.detectors import Sections
from odnow.model.readings import Readings
from odnow.traffic.chains import chain_times
from tests.builders import MONDAY, network_of, road, scenario_of

EDGES = MONDAY + 300 * np.arange(9)
BLOCKS = MONDAY + 60 * np.arange(41)


@pytest.mark.parametrize("name", [*list(TABLES)[:1], *list(TABLES)[3:]])
def test_lus_corridor_comes_out_within_one_percent_and_the_bounds_meet(name):
    corridor, paper = TABLES[name]
    found = lagrangian.solve(corridor)
    assert found.paths.flow[0] == pytest.approx(paper, rel=0.01)
    assert found.lower == pytest.approx(found.upper, rel=0.01, abs=1e-3)


def test_with_one_count_the_corridor_has_the_optimum_worked_by_hand():
    # In equilibrium r2 = 2 r1 / 3 - 1000, so the least of (5 r1 / 3 - 8000)^2 + (r1 - 5500)^2 is at:
    found = lagrangian.solve(TABLES["Table 2, count on path 1"][0])
    assert found.paths.flow[0, 0] == pytest.approx((40_000 / 3 + 5500) * 9 / 34, abs=1)


def test_the_distance_from_the_target_is_that_of_the_dense_covariance():
    random = np.random.default_rng(0)
    level, noise, apart = random.uniform(1, 2, (3, 3, 4))
    in_time = {"hour": Process(1.0, 0.5 ** np.abs(np.subtract.outer(range(3), range(3))))}
    errors = [
        Error(level, in_time),
        Error.independent(noise),
        Error(level, in_time, groups(np.array([0, 0, 1, 1]))),
    ]
    dense = times(errors, np.eye(12))
    distance, gradient = Target(np.zeros((3, 4)), errors).distance(apart)
    assert gradient.ravel() == pytest.approx(2 * np.linalg.solve(dense, apart.ravel()), abs=1e-5)
    assert distance == pytest.approx(gradient.ravel() @ apart.ravel() / 2)


def planted(scenario, vph):
    _, readings, truth = equilibrium_of(scenario, EDGES, np.tile(vph, (8, 1)) / 12, gap=0.003)
    return replace(readings, speed_mps=np.full(len(readings), np.nan)), truth


def hourly(result, part=slice(2, 6)):
    return 12 * np.mean([window.volume for window in result.windows[part]], axis=0)


def test_planted_path_flows_are_recovered_on_two_roads_in_equilibrium():
    network = network_of(
        *(road("A", "a", lanes=2), road("a", "m", km=2, lanes=2), road("m", "B", vph=1000)),
        *(road("a", "n", km=2), road("n", "B", km=3)),
    )
    scenario = scenario_of(network, {("A", "B"): 1200}, ["A-a", "m-B", "n-B"])
    readings, truth = planted(scenario, [1600])
    result = estimate(scenario, readings, "pathflow")
    assert hourly(result) == pytest.approx([1600], rel=0.03)
    detour = np.mean([window.paths.through(3, 1) for window in result.windows[2:6]])
    assert detour == pytest.approx(truth.flow[2:6, 1].mean(), rel=0.1)
    for window in result.windows:
        assert window.paths.volume.sum() == pytest.approx(window.volume.sum())
        assert window.lower <= window.volume <= window.upper
    assert any("lower bound" in note for note in result.notes)


@pytest.fixture(scope="module")
def lane_drop():
    """Only the bottleneck is counted, which passes 900 veh/h of 1,200 whatever the demand."""
    network = network_of(road("A", "m", km=3), road("m", "B", vph=900))
    scenario = scenario_of(network, {("A", "B"): 1000}, ["m-B"])
    scenario = replace(scenario, sections=Sections(("S",), (np.array([0, 1]),)))
    return scenario, *planted(scenario, [1200])


def test_counts_at_a_bottleneck_do_not_tell_the_demand_but_travel_times_do(lane_drop):
    scenario, counts, truth = lane_drop
    taken = chain_times(truth.loading, scenario.sections.links, BLOCKS, by_exit=True).ravel()
    times = Readings.of(["S"] * 40, BLOCKS[:-1], BLOCKS[1:], travel_time_s=taken)
    assert hourly(estimate(scenario, counts, "pathflow")) < 1080
    found = estimate(scenario, Readings.join([counts, times]), "pathflow")
    assert hourly(found, slice(1, 5)) == pytest.approx([1200], rel=0.06)


def test_densities_tell_the_demand_too_even_from_a_prior_that_makes_no_queue(lane_drop):
    scenario, counts, truth = lane_drop
    scenario = scenario_of(scenario.network, {("A", "B"): 800})
    on_link = (truth.loading.entered - truth.loading.left)[:41, 0]
    density = (on_link[:-1] + on_link[1:]) / 2 / 3000
    densities = Readings.of(["A-m"] * 40, BLOCKS[:-1], BLOCKS[1:], density_vpm=density)
    found = estimate(scenario, Readings.join([counts, densities]), "pathflow")
    assert hourly(found) == pytest.approx([1200], rel=0.06)


def test_a_known_total_is_kept(lane_drop):
    scenario, counts, _ = lane_drop
    known = replace(scenario, known=(KnownTotal(np.array([0]), 900, 1200, 111.0, 0.0),))
    assert estimate(known, counts, "pathflow").windows[3].volume == pytest.approx([111], abs=0.5)
