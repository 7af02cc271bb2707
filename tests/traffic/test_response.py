import numpy as np
import pytest

from odnow.traffic.loading import load
from odnow.traffic.response import Points, carried_response, response, tracer
from odnow.traffic.routes import route_set
from odnow.traffic.supply import Supply
from tests.builders import network_of, pairs_of, road

EDGES = 300 * np.arange(9)


def corridor(exit_vph, trips):
    network = network_of(road("A", "m", km=4), road("m", "B", km=4, vph=exit_vph))
    routes = route_set(network, pairs_of(network, ("A", "B")), np.array([1]))
    volume = np.array(trips, float)[:, None]

    def run(first=0, start=None):
        supply = Supply.nominal(network.links, EDGES[first], 3600, 10)
        return load(
            network, routes, EDGES[first:], volume[first:], supply, start, snapshot_at=900, packet_size=0.05
        )

    return routes, volume, run


def test_an_empty_cell_has_the_response_of_its_free_flow_lag():
    routes, _, run = corridor(1800, [0] * 8)
    trace = tracer(run(), routes, Points(np.array([1]), np.array([0.5])), EDGES)
    # The point is 6 minutes away, so four fifths of a 5-minute slot pass in the next one.
    assert response(trace, routes.pair, EDGES, np.ones((8, 1))).toarray()[:4, 0] == pytest.approx(
        [0, 0.8, 0.2, 0]
    )


def test_in_a_queue_the_response_gives_back_the_simulated_counts():
    routes, volume, run = corridor(900, [50, 120, 140, 100, 20, 10, 60, 0])
    loading = run()
    trace = tracer(loading, routes, Points(np.array([1]), np.array([0.0])), EDGES)
    counted = response(trace, routes.pair, EDGES, np.ones((8, 1))) @ volume.ravel()
    assert counted == pytest.approx(loading.link_counts(EDGES)[:, 1], abs=0.5)


@pytest.mark.parametrize(("exit_vph", "spread"), [(1800, 0.0), (1800, 0.15), (900, 0.0)])
def test_vehicles_of_a_snapshot_are_counted_as_their_departures_would_be(exit_vph, spread):
    routes, volume, run = corridor(exit_vph, [100] * 8)
    points, whole = Points(np.array([0, 1]), np.array([0.6, 0.7])), run()
    earlier = volume * (EDGES[:-1, None] < 900)
    straight = response(tracer(whole, routes, points, EDGES[3:], spread), routes.pair, EDGES, np.ones((8, 1)))
    rest, packets = run(3, whole.snapshot), whole.snapshot.packets
    trace = tracer(rest, routes, points, EDGES[3:], spread)
    carried = carried_response(trace, rest, points, packets, packets.route, 1).toarray().ravel()
    assert carried == pytest.approx(straight @ earlier.ravel(), abs=1.5)


def test_a_point_is_slow_only_once_the_queue_has_reached_it():
    _, _, run = corridor(600, [150] * 8)
    _, speed = Points(np.array([0]), np.array([0.5])).passage(run())
    # In the queue 600 veh/h move at 150 - 600 / 15 = 110 veh/km.
    assert speed[[10, 100], 0] * 3.6 == pytest.approx([60, 600 / 110], rel=0.01)
