from dataclasses import replace

import numpy as np
import pytest

from odnow.traffic.choice import Choice
from odnow.traffic.routes import ROUTE_BUDGET, allowance, merge, route_set, select
from odnow.traffic.shortest import shortest_routes
from tests.builders import network_of, pairs_of, road

DIAMOND = network_of(
    road("A", "a"), road("a", "b"), road("a", "c", km=1.2), road("b", "d"), road("c", "d"), road("d", "B"),
    road("a", "C", km=0.1), road("C", "d", km=0.1),
)  # fmt: skip
PAIR = pairs_of(DIAMOND, ("A", "B"))


def test_no_route_passes_through_a_centroid():
    assert shortest_routes(DIAMOND, PAIR, DIAMOND.links.free_time_s)[0].tolist() == [0, 1, 3, 5]


def test_a_banned_turn_is_not_taken():
    network = replace(DIAMOND, banned_turns=np.array([[1, 3]]))
    assert shortest_routes(network, PAIR, network.links.free_time_s)[0].tolist() == [0, 2, 4, 5]


def test_a_route_set_holds_each_reasonable_route_once():
    routes = route_set(DIAMOND, PAIR, np.array([5]))
    assert [routes[i].tolist() for i in range(len(routes))] == [[0, 1, 3, 5], [0, 2, 4, 5]]


def test_merging_says_where_each_route_went():
    routes = route_set(DIAMOND, PAIR, np.array([5]))
    merged, index = merge(select(routes, np.array([1])), routes)
    assert (len(merged), index.tolist()) == (2, [0, 1, 0])


def test_drivers_leave_a_route_in_the_slots_when_it_is_slow():
    choice = Choice.among(DIAMOND, route_set(DIAMOND, PAIR, np.array([5])))
    times = np.tile(DIAMOND.links.free_time_s, (2, 1))
    times[1, 1] += 600
    shares = choice.shares(times)
    assert shares.sum(axis=1) == pytest.approx(1)
    assert 0.5 < shares[0, 0] < 0.7
    assert shares[1, 0] < 0.01


def test_a_large_network_spends_its_routes_on_the_heavy_pairs():
    allowed = allowance(np.r_[np.full(100, 500.0), np.full(50_000, 0.5)], 12)
    assert allowed.sum() <= len(allowed) + ROUTE_BUDGET
    assert (allowed[0], allowed[-1]) == (12, 1)
