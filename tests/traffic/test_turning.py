"""Turns, on a grid of streets 100 m apart."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from odnow.traffic.choice import Choice
from odnow.traffic.routes import route_set
from odnow.traffic.shortest import shortest_routes
from odnow.traffic.turning import TURN_S, sharpness, turns_made
from tests.builders import network_of, pairs_of, road


def streets():
    """Traffic goes east and north, from the corner 00 to the corner 22. All six ways between are as long."""
    east = [road(f"{x}{y}", f"{x + 1}{y}", km=0.1) for x, y in product(range(3), range(4))]
    north = [road(f"{x}{y}", f"{x}{y + 1}", km=0.1) for x, y in product(range(4), range(3))]
    network = network_of(road("A", "00", km=0.1), *east, *north, road("22", "B", km=0.1))
    x, y = np.array([(0, 0) if name in "AB" else tuple(map(int, name)) for name in network.nodes.ids]).T
    return replace(network, nodes=replace(network.nodes, x=1000 + 100.0 * x, y=1000 + 100.0 * y))


def test_the_cheapest_route_turns_once_and_each_further_turn_lowers_a_routes_share():
    network = streets()
    pair = pairs_of(network, "AB")
    best = shortest_routes(network, pair, network.links.free_time_s, TURN_S * sharpness(network))
    assert turns_made(network, best) == pytest.approx([1])

    choice = Choice.among(network, route_set(network, pair, np.array([12])))
    shares = choice.shares(network.links.free_time_s[None])[0]
    once, twice, thrice = (shares[choice.turns == turns].mean() for turns in (1, 2, 3))
    assert once > 2 * twice > 4 * thrice


def test_a_liking_for_turns_can_be_learned():
    network = streets()
    choice = Choice.among(network, route_set(network, pairs_of(network, "AB"), np.array([12])))
    liking = np.append(np.zeros(len(network.links.ids)), 1.0)[None]
    before, after = (choice.shares(network.links.free_time_s[None], each)[0] for each in (None, liking))
    assert after @ choice.turns > before @ choice.turns + 0.1
