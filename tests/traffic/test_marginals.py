"""Marginals against central differences of the loading itself."""

from functools import cache, cached_property

import numpy as np
import pytest

from odnow.traffic.chains import chain_times, trip_times
from odnow.traffic.loading import load
from odnow.traffic.marginals import marginals
from odnow.traffic.response import Points, response, tracer
from odnow.traffic.routes import route_set, route_sums
from odnow.traffic.snapshot import Snapshot
from odnow.traffic.supply import Supply
from tests.builders import network_of, pairs_of, road

SLOTS, END = 300 * np.arange(11), 3600
PEAK = np.array([0.5, 1, 1, 1, 0.3, 0.3, 0.3, 0.3, 0.3, 0.3]) / 12
NUDGE = 2.0

# name: roads, and veh/h at the peak
CASES = {
    "queue": ([road("A", "m", km=4), road("m", "B", vph=900)], {("A", "B"): 1300}),
    "queues in series": (
        [road("A", "m", km=3), road("m", "n", km=4, vph=1200), road("n", "B", vph=900), road("n", "C")],
        {("A", "B"): 1350, ("A", "C"): 150},
    ),
    "merge with one queue": (
        [road("A", "m", km=4, lanes=2), road("B", "m"), road("m", "C", lanes=2)],
        {("A", "C"): 3200, ("B", "C"): 800},
    ),
    "merge with two queues": (
        [road("A", "m", km=4, lanes=2), road("B", "m", km=4), road("m", "C")],
        {("A", "C"): 1500, ("B", "C"): 950},
    ),
    "spillback over an exit": (
        [
            *(road("A", "m", km=4, lanes=2), road("m", "n", km=0.3), road("n", "B", vph=600)),
            road("m", "C", lanes=2),
        ],
        {("A", "B"): 1000, ("A", "C"): 1500},
    ),
    "spillback to the origin": (
        [road("A", "m", km=0.4), road("m", "n", km=0), road("n", "B", vph=900), road("n", "C")],
        {("A", "B"): 1300, ("A", "C"): 300},
    ),
}


class Case:
    """Points are at the start and the middle of every link; chains are the routes."""

    def __init__(self, roads, vph, first=0):
        self.network = network_of(*roads)
        self.routes = route_set(self.network, pairs_of(self.network, *vph), np.ones(len(vph), int))
        self.chains = [self.routes[route] for route in range(len(vph))]
        self.points = Points(np.repeat(np.arange(len(roads)), 2), np.tile([0.0, 0.5], len(roads)))
        volume = np.outer(PEAK, list(vph.values()))
        self.edges, self.start = SLOTS, Snapshot(0)
        self.start = self.load(volume, SLOTS[first]).snapshot
        self.edges, self.volume = SLOTS[first:], volume[first:]
        self.blocks = np.arange(SLOTS[first], SLOTS[-1] + 1, 300)
        self.loading = self.load(self.volume)
        cells = self.routes.pair, np.ones_like(self.volume)
        self.marginals = marginals(
            self.loading, self.routes, self.edges, self.volume, self.start.packets, *cells, most_knots=180
        )
        trace = tracer(self.loading, self.routes, self.points, self.blocks)
        self.direct = response(trace, cells[0], self.edges - SLOTS[first], cells[1])

    def load(self, volume, pause=None):
        supply = Supply.nominal(self.network.links, self.edges[0], END, 10)
        return load(
            self.network, self.routes, self.edges, volume, supply, self.start,
            snapshot_at=pause, packet_size=0.05,
        )  # fmt: skip

    def counts(self, loading):
        """Newell's three-detector rule on the curves."""
        links, supply, columns = self.network.links, loading.supply, []
        for link, x in zip(self.points.link, self.points.position, strict=True):
            wave = (1 - x) * supply.wave_s[link]
            came = np.interp(
                self.blocks - x * links.free_time_s[link], supply.edges, loading.entered[:, link]
            )
            room = np.interp(self.blocks - wave, supply.edges, loading.left[:, link])
            columns.append(np.diff(np.minimum(came, room + (1 - x) * supply.storage[link])))
        return np.array(columns).T

    def differences(self, measure):
        changes = [np.nan_to_num(measure(more) - measure(less)).ravel() for more, less in self.nudged]
        return np.array(changes).T / (2 * NUDGE)

    @cached_property
    def nudged(self):
        cells = NUDGE * np.eye(self.volume.size).reshape(-1, *self.volume.T.shape)
        return [(self.load(self.volume + cell.T), self.load(self.volume - cell.T)) for cell in cells]


@cache
def named(name):
    return Case(*CASES[name])


def error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def test_in_free_flow_there_are_no_marginals_and_the_proportional_response_is_the_true_one():
    case = Case(CASES["queue"][0], {("A", "B"): 700})
    assert case.marginals is None
    assert error(case.direct.toarray(), case.differences(case.counts)) < 0.02


@pytest.mark.parametrize("name", CASES)
def test_derivatives_of_counts_match_finite_differences_where_proportions_do_not(name):
    case = named(name)
    expected = case.differences(case.counts)
    found = case.marginals.counts(case.points, case.blocks, case.direct).matrix().toarray()
    assert error(found, expected) < 0.1
    assert error(case.direct.toarray(), expected) > 0.5


@pytest.mark.parametrize("by_exit", [False, True])
@pytest.mark.parametrize("name", CASES)
def test_derivatives_of_travel_times_match_finite_differences(name, by_exit):
    case = named(name)
    expected = case.differences(lambda run: chain_times(run, case.chains, case.blocks, by_exit=by_exit))
    found = case.marginals.times(case.chains, case.blocks, by_exit=by_exit).matrix().toarray()
    assert error(found, expected) < 0.1


@pytest.mark.parametrize("name", CASES)
def test_the_delay_to_others_matches_the_change_in_all_waiting(name):
    case = named(name)
    expected = case.differences(lambda run: 10 * (run.arrived - run.left).sum())[0]
    moments = np.linspace(case.edges[:-1], case.edges[1:], 41)[1::2]
    taken = trip_times(case.routes, case.loading.time_s.T, 10, moments.ravel()).reshape(*moments.shape, -1)
    waited = taken.mean(axis=0) - route_sums(case.routes, case.network.links.free_time_s)
    assert error(case.marginals.delay_to_others() + waited.T.ravel(), expected) < 0.05


def test_vehicles_of_a_snapshot_are_delayed_by_those_who_set_off_after_them():
    roads = [road("A", "m", km=8, lanes=2), road("B", "m"), road("m", "n", lanes=2), road("n", "C", lanes=2)]
    case = Case([*roads, road("n", "D", lanes=2)], {("A", "C"): 3300, ("B", "D"): 900}, first=3)
    found = case.marginals.counts(case.points, case.blocks, case.direct).matrix().toarray()
    assert error(found, case.differences(case.counts)) < 0.1
    # In the first block 3 of the ramp's 5 minutes reach the fork, each in place of an earlier trip to C.
    assert found[[6, 8], len(case.volume)] == pytest.approx([-0.6, 0.6], abs=0.03)


def test_the_factors_give_the_products_of_the_matrix():
    case = named("spillback over an exit")
    jacobian = case.marginals.counts(case.points, case.blocks, case.direct)
    matrix = jacobian.matrix(1e-12).toarray()
    assert jacobian @ np.eye(jacobian.shape[1]) == pytest.approx(matrix)
    assert jacobian.transposed(np.eye(jacobian.shape[0])) == pytest.approx(matrix.T)
