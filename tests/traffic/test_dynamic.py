from dataclasses import replace

import numpy as np
import pytest

from odnow.model.demand import Pairs
from odnow.traffic.chains import trip_times
from odnow.traffic.dynamic import Trips, equilibrate_dynamically
from odnow.traffic.routes import route_set
from odnow.traffic.supply import Supply
from odnow.traffic.timed import timed_routes
from tests.builders import network_of, pairs_of, road

EDGES = 300 * np.arange(13)


def two_roads(vph=1500, toll_s=0.0, **options):
    """Five minutes and 1,000 veh/h one way, ten minutes and plenty of room the other; one is known."""
    network = network_of(
        road("A", "m", km=4, lanes=2), road("m", "B", vph=1000), road("A", "n", km=5), road("n", "B", km=5)
    )
    network = replace(network, links=replace(network.links, toll_s=np.array([toll_s, 0, 0, 0])))
    pairs = pairs_of(network, ("A", "B"))
    routes = route_set(network, pairs, np.array([1]), network.links.free_time_s)
    trips = Trips(network, pairs, EDGES, Supply.nominal(network.links, 0, 7200, 30), 0.2)
    return equilibrate_dynamically(trips, routes, np.full((12, 1), vph / 12), **options)


def test_selfish_drivers_queue_until_the_detour_is_as_quick_and_then_share_the_roads():
    found = two_roads(gap=0.002)
    assert found.converged
    # The wait grows by half a minute a minute, so it is five minutes after ten.
    assert found.flow[0] * 12 == pytest.approx([1500, 0])
    assert found.flow[4:] * 12 == pytest.approx(np.tile([1000, 500], (8, 1)), abs=50)
    assert found.loading.link_times(EDGES)[4:, :2].sum(axis=1) == pytest.approx([600] * 8, rel=0.04)


def test_the_gap_is_what_drivers_would_save_on_a_route_not_yet_in_the_set():
    found = two_roads(max_iterations=1)
    taken = 300 + (EDGES[:-1] + 225) / 2  # late in each slot
    assert not found.converged
    assert found.gap == pytest.approx(taken.sum() / np.minimum(taken, 600).sum() - 1, rel=0.01)


def test_the_system_optimum_keeps_the_bottleneck_full_without_a_queue_and_a_mix_lies_between():
    selfish, mixed, guided = (two_roads(guided=share).total_time_s for share in (0, 0.25, 1))
    # The excess takes the detour, save in the last five minutes, when a short queue costs less.
    assert guided == pytest.approx(1000 * 300 + 500 * 600, rel=0.03)
    assert guided < mixed < selfish


def test_a_toll_turns_selfish_drivers_away_though_it_takes_no_time():
    found = two_roads(vph=600, toll_s=400.0, gap=1e-3)
    assert found.flow[:, 1].sum() == pytest.approx(600, rel=0.01)


def test_timed_routes_are_the_quickest_of_all_routes_when_times_vary():
    names = [["A", "b", "c"], ["d", "e", "f"], ["g", "h", "I"]]
    ends = [(row[i], row[i + 1]) for grid in (names, np.transpose(names)) for row in grid for i in (0, 1)]
    network = network_of(*(road(str(a), str(b)) for a, b in ends))
    every = route_set(network, pairs_of(network, ("A", "I")), np.array([20]))
    time = 200 + np.cumsum(np.random.default_rng(0).uniform(-25, 25, (24, 60)), axis=1).clip(-190)
    starts = np.arange(0, 2000, 100.0)
    found = timed_routes(network, Pairs(np.zeros(20, int), np.ones(20, int)), time, time, 60, starts)
    assert len(every) == 6
    assert len({tuple(found[route]) for route in range(20)}) > 1
    assert trip_times(found, time, 60, starts).diagonal() == pytest.approx(
        trip_times(every, time, 60, starts).min(axis=1)
    )
