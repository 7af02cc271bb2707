from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.sparse import csgraph

from benchmarks.networks import best_known_flows, network
from odnow.estimation.static.assignment import assign
from odnow.model.demand import Pairs
from odnow.traffic.bpr import Bpr
from odnow.traffic.entropy import most_likely
from odnow.traffic.equilibrium import equilibrate
from odnow.traffic.routes import incidence
from odnow.traffic.strategic import TotalDemand, equilibrate_strategically
from tests.builders import network_of, pairs_of, road


def solve(net, trips, **options):
    pairs, bpr = pairs_of(net, *trips), Bpr.of(net.links, 3600)
    return equilibrate(net, pairs, np.array(list(trips.values()), float), bpr, **{"gap": 1e-12} | options)


def with_links(net, **columns):
    return replace(net, links=replace(net.links, **{k: np.array(v, float) for k, v in columns.items()}))


def two_roads():
    return network_of(road("A", "B", km=10, vph=1000), road("A", "B", km=12, vph=2000))


def random_grid(seed, side=5):
    random = np.random.default_rng(seed)
    cells = [(x, y) for x in range(side) for y in range(side)]
    ends = [(a, b) for a in cells for b in cells if abs(a[0] - b[0]) + abs(a[1] - b[1]) == 1]
    roads = [road(f"n{a}", f"n{b}", km=random.uniform(1, 3), vph=random.uniform(500, 2000)) for a, b in ends]
    for zone, cell in zip("ABCD", random.permutation(len(cells)), strict=False):
        roads += [road(zone, f"n{cells[cell]}", km=0), road(f"n{cells[cell]}", zone, km=0)]
    net = with_links(network_of(*roads), bpr_power=random.choice([0.5, 1, 2, 4, 6.5], len(roads)))
    return net, {(o, d): random.uniform(0, 1500) for o in "ABCD" for d in "ABCD" if o != d}


def test_braess_gives_two_vehicles_and_92_on_each_route():
    net = network_of(road("A", "x"), road("A", "y"), road("x", "B"), road("y", "B"), road("x", "y"))
    one = np.ones(5)
    bpr = Bpr(np.array([0.0, 50, 50, 0, 10]), np.array([10.0, 1, 1, 10, 1]), one, one, 0 * one)
    result = equilibrate(net, pairs_of(net, "AB"), np.array([6.0]), bpr, gap=1e-12)
    assert result.flow == pytest.approx([2, 2, 2])
    assert incidence(result.routes, 5) @ result.time_s == pytest.approx([92, 92, 92])


@pytest.mark.parametrize("power", [(4, 4), (1, 6.5), (0.5, 0.5), (4, 0)])
def test_parallel_links_take_equal_times_each_with_its_own_power(power):
    net = with_links(two_roads(), bpr_power=power, bpr_alpha=[0.5, 0.2])

    def difference(x):
        return 600 * (1 + 0.5 * (x / 1000) ** power[0]) - 720 * (1 + 0.2 * ((4000 - x) / 2000) ** power[1])

    assert solve(net, {"AB": 4000}).volume[0] == pytest.approx(brentq(difference, 0, 4000))


def test_a_toll_turns_drivers_away_but_takes_no_time():
    result = solve(with_links(two_roads(), toll_s=[500, 0]), {"AB": 1000})
    assert result.volume.tolist() == [0, 1000]
    assert result.time_s[0] == pytest.approx(600)


def test_no_route_passes_through_a_centroid():
    net = network_of(road("A", "B"), road("B", "C"), road("A", "C", km=50))
    assert solve(net, {"AC": 100}).volume.tolist() == [0, 0, 100]


def test_no_route_takes_a_banned_turn():
    net = network_of(road("A", "x"), road("x", "B"), road("x", "y"), road("y", "B"))
    net = replace(net, banned_turns=np.array([[0, 1]]))
    assert solve(net, {"AB": 9000}).volume.tolist() == [9000, 0, 9000, 9000]


def test_a_zone_on_two_nodes_spreads_its_trips_over_both():
    net = network_of(road("A1", "B"), road("A2", "B"))
    net = replace(net, nodes=replace(net.nodes, zone=np.array([0, 0, 1])), zone_ids=("A", "B"))
    assert solve(net, {"AB": 3000}).volume == pytest.approx([1500, 1500])


def test_a_pair_without_trips_gets_its_cheapest_route():
    net = network_of(road("A", "x"), road("C", "x"), road("x", "B"), road("C", "B", km=3))
    result = solve(net, {"AB": 6000, "CB": 0})
    assert [result.routes[route].tolist() for route in range(2)] == [[0, 2], [3]]
    assert result.share.tolist() == [1, 1]
    assert solve(net, {"AB": 0, "CB": 0}).converged


@pytest.mark.parametrize("seed", range(10))
def test_every_used_route_is_a_cheapest_by_an_independent_search(seed):
    net, trips = random_grid(seed)
    result = solve(net, trips)
    time = np.full((len(net.nodes.ids),) * 2, np.inf)
    time[net.links.tail, net.links.head] = result.time_s
    least = csgraph.dijkstra(csgraph.csgraph_from_dense(time, null_value=np.inf))
    best = np.array([least[net.nodes.ids.index(o), net.nodes.ids.index(d)] for o, d in trips])
    uses, used = incidence(result.routes, len(net.links.ids)), result.flow > 1e-3
    assert (uses @ result.time_s)[used] == pytest.approx(best[result.routes.pair[used]], rel=1e-6)
    assert np.bincount(result.routes.pair, result.flow) == pytest.approx(list(trips.values()))
    assert result.flow @ uses == pytest.approx(result.volume)


def test_a_warm_start_reaches_the_same_flows_sooner_and_is_left_as_it_was():
    net, trips = random_grid(0)
    before, more = solve(net, trips), {pair: 1.02 * volume for pair, volume in trips.items()}
    flow = before.flow.copy()
    cold, warm = solve(net, more), solve(net, more, start=before)
    assert warm.volume == pytest.approx(cold.volume, abs=1e-3)
    assert warm.iterations < cold.iterations
    assert np.array_equal(before.flow, flow)


def test_running_out_of_iterations_is_reported():
    result = solve(*random_grid(0), max_iterations=1)
    assert not result.converged
    assert result.gap > 1e-12


def test_strategic_routes_have_equal_times_on_average_over_sampled_days():
    net, demand = two_roads(), TotalDemand(4000, 800)
    bpr, pairs = Bpr.of(net.links, 3600), Pairs(np.array([0]), np.array([1]))
    result = equilibrate_strategically(net, pairs, np.array([1.0]), demand, bpr)
    spread = np.sqrt(np.log(1.04))
    totals = 4000 * np.random.default_rng(0).lognormal(-(spread**2) / 2, spread, 1_000_000)
    volumes = np.outer(totals, result.share)
    times = bpr.time(volumes)
    assert times[:, 0].mean() == pytest.approx(times[:, 1].mean(), rel=1e-3)
    assert result.time_mean_s == pytest.approx(times.mean(axis=0), rel=3e-3)
    assert result.time_sd_s == pytest.approx(times.std(axis=0), rel=1e-2)
    assert result.volume_sd == pytest.approx(volumes.std(axis=0), rel=3e-3)


@pytest.mark.parametrize(
    "name", ["SiouxFalls", "Anaheim", pytest.param("Chicago-Sketch", marks=pytest.mark.slow)]
)
def test_the_best_known_flows_are_met_within_one_vehicle(shared, name):
    result = assign(network(name, shared / "networks/tntp"), 1e-10)
    assert result.gap <= 1e-10
    assert result.volume == pytest.approx(best_known_flows(name, shared / "networks/tntp"), abs=1)


@pytest.mark.parametrize(
    ("name", "trips"),
    [("Eastern-Massachusetts", 65576.375), ("Berlin-Friedrichshain", 11205.1), ("Braess-Example", 6)],
)
def test_other_public_networks_import_and_converge(shared, name, trips):
    result = assign(network(name, shared / "networks/tntp"), 1e-10)
    assert result.gap <= 1e-10
    assert result.flow.sum() == pytest.approx(trips)


def test_the_most_likely_flows_split_all_pairs_alike_at_a_common_choice():
    net = network_of(road("A", "x"), road("B", "x"), road("x", "C", vph=1000), road("x", "C", vph=3000))
    trips = {"AC": 1000, "BC": 3000}
    result = most_likely(net, pairs_of(net, *trips), solve(net, trips))
    on_narrow_road = result.flow * incidence(result.routes, 4).toarray()[:, 2]
    assert np.bincount(result.routes.pair, on_narrow_road) == pytest.approx([250, 750], abs=1)
