"""A ladder of cases worked by hand from Newell's theory.

Unless a road says otherwise it is 1 km of one lane at 60 km/h, 1,800 veh/h and 150 veh/km: a
minute to drive, 150 vehicles when full, and a backward wave of 15 km/h that takes four minutes.
"""

from dataclasses import replace

import numpy as np
import pytest

from odnow.model.demand import Pairs
from odnow.model.network import Incident, PlannedChange
from odnow.traffic.loading import LIGHT, load, pooled
from odnow.traffic.routes import route_set
from odnow.traffic.supply import Supply, with_changes
from tests.builders import MONDAY, network_of, pairs_of, road, scenario_of


def run(network, vph, demand_s=1800, end_s=3600, step_s=10, supply=None):
    routes = route_set(network, pairs_of(network, *vph), np.ones(len(vph), int))
    supply = supply or Supply.nominal(network.links, 0, end_s, step_s)
    volume = np.array([list(vph.values())]) * demand_s / 3600
    return load(network, routes, supply.start + np.array([0, demand_s]), volume, supply, packet_size=0.05)


def rate_vph(curve, link, start_s, end_s):
    return (curve[end_s // 10, link] - curve[start_s // 10, link]) * 3600 / (end_s - start_s)


def test_in_free_flow_the_exit_curve_is_the_entry_curve_a_running_time_later():
    loading = run(network_of(road("A", "m"), road("m", "B", km=2)), {("A", "B"): 900})
    assert loading.left[18:, 1] == pytest.approx(loading.entered[:-18, 0], abs=1e-6)
    assert loading.time_s[:, :2] == pytest.approx(np.tile([60, 120], (361, 1)))


def test_a_bottleneck_delays_each_vehicle_by_the_backlog_over_its_capacity():
    loading = run(network_of(road("A", "m", km=10), road("m", "B", vph=900)), {("A", "B"): 1350})
    # Whoever enters at t finds 450 t / 3600 waiting, which takes t / 2.
    assert loading.time_s[[60, 120, 180], 0] == pytest.approx([900, 1200, 1500], abs=1.5)
    assert rate_vph(loading.left, 1, 700, 3000) == pytest.approx(900, rel=1e-3)


def test_a_queue_reaches_the_start_of_its_link_when_the_shock_wave_says():
    loading = run(network_of(road("A", "m"), road("m", "B", vph=600)), {("A", "B"): 1200})
    # 1200 t = 600 (t - 300 s) + 150 vehicles, so t = 600 s. The queue holds 150 - 600 / 15 = 110.
    assert rate_vph(loading.entered, 0, 0, 590) == pytest.approx(1200, rel=2e-3)
    assert rate_vph(loading.entered, 0, 610, 1810) == pytest.approx(600, rel=5e-3)
    assert loading.entered[120, 0] - loading.left[120, 0] == pytest.approx(110, abs=0.6)


@pytest.mark.parametrize(
    ("ramp_vph", "expected"), [(1500, (2400, 1200)), (600, (3000, 600))], ids=["both queue", "one queues"]
)
def test_a_merge_is_shared_by_lanes_and_what_one_leaves_the_other_takes(ramp_vph, expected):
    network = network_of(road("A", "m", lanes=2), road("B", "m"), road("m", "C", lanes=2))
    loading = run(network, {("A", "C"): 3400, ("B", "C"): ramp_vph})
    assert [rate_vph(loading.left, link, 300, 1500) for link in (0, 1)] == pytest.approx(expected, rel=2e-3)


def test_a_blocked_exit_holds_up_those_behind_who_go_elsewhere():
    network = network_of(road("A", "m", lanes=2), road("m", "B", vph=300), road("m", "C", lanes=2))
    loading = run(network, {("A", "B"): 600, ("A", "C"): 1800})
    assert [rate_vph(loading.entered, link, 300, 1500) for link in (1, 2)] == pytest.approx(
        [300, 900], rel=2e-3
    )


def test_links_of_no_length_pass_their_capacity_and_take_no_time():
    network = network_of(road("A", "m", km=0), road("m", "n", km=0.001), road("n", "B", km=0))
    loading = run(network, {("A", "B"): 1790})
    assert loading.left[180, 2] == pytest.approx(895, abs=0.1)


def test_a_trickle_is_carried_whole():
    assert run(network_of(road("A", "B")), {("A", "B"): 0.002}).left[-1, 0] == pytest.approx(0.001)


def test_a_closure_stops_the_link_and_its_queue_then_leaves_at_capacity():
    network = network_of(road("A", "B"))
    scenario = scenario_of(network, {("A", "B"): 0})
    supply = with_changes(
        Supply.nominal(network.links, 0, 3600, 10), scenario, [Incident("A-B", 300, 600, 0.0)]
    )
    loading = run(network, {("A", "B"): 900}, supply=supply)
    rates = [rate_vph(loading.left, 0, *period) for period in ((300, 600), (600, 890), (910, 1810))]
    assert rates == pytest.approx([0, 1800, 900], rel=2e-3)


def test_a_planned_change_runs_over_midnight_from_the_days_it_names():
    network = network_of(road("A", "B"))
    works = PlannedChange(0, frozenset({"sunday"}), 23 * 3600, 3600, capacity_vps=0.1, free_speed_mps=10)
    scenario = replace(scenario_of(network, {("A", "B"): 0}), planned=(works,))
    supply = with_changes(Supply.nominal(network.links, MONDAY - 7200, MONDAY + 90_000, 3600), scenario)
    assert np.flatnonzero(supply.capacity_vps == 0.1).tolist() == [1, 2]
    assert supply.run_time_s[:4, 0] == pytest.approx([60, 100, 100, 60])


def test_a_ring_that_locks_is_let_go_and_reported():
    ring = [road(a, b, km=0.1) for a, b in ("ab", "bc", "ca")]
    network = network_of(
        *ring, *(road(n.upper(), n, lanes=3) for n in "abc"), *(road(n, n.upper()) for n in "abc")
    )
    loading = run(network, {("A", "C"): 1800, ("B", "A"): 1800, ("C", "B"): 1800}, 300, 4 * 3600, 60)
    assert loading.gridlocked.sum() > 0
    assert loading.left[-1, 6:9].sum() == pytest.approx(450)


def random_traffic(seed):
    random = np.random.default_rng(seed)
    ends = {(i, (i + 1) % 7) for i in range(7)} | {
        tuple(random.choice(7, 2, replace=False)) for _ in range(9)
    }
    roads = [
        road(
            f"n{a}",
            f"n{b}",
            random.choice([0, 0.02, 0.3, 1.1]),
            random.integers(1, 3),
            vph=random.uniform(500, 1800),
        )
        for a, b in sorted(ends)
    ]
    roads += [
        road(*end, km=0.1, lanes=2) for i in range(4) for end in ((f"Z{i}", f"n{i}"), (f"n{i}", f"Z{i}"))
    ]
    network = network_of(*roads)
    routes = route_set(network, Pairs(*np.nonzero(1 - np.eye(4))), np.full(12, 3))
    return network, routes, 300 * np.arange(7), random.exponential(12, (6, len(routes)))


@pytest.mark.parametrize("seed", range(12))
def test_vehicles_are_conserved_on_random_networks(seed):
    network, routes, edges, volume = random_traffic(seed)
    links = len(network.links.ids)
    loading = load(
        network, routes, edges, volume, Supply.nominal(network.links, 0, 12 * 3600), snapshot_at=900
    )
    by_route = np.repeat(volume.sum(axis=0), np.diff(routes.offsets))
    assert loading.left[-1, :links] == pytest.approx(np.bincount(routes.links, by_route, links))
    assert (loading.left <= loading.arrived + 1e-6).all()
    assert (loading.arrived[1:] <= loading.entered[1:] + 1e-6).all()
    ended = loading.left[15, :links][network.nodes.zone[network.links.head] >= 0].sum()
    assert ended + loading.snapshot.packets.size.sum() == pytest.approx(volume[:3].sum())


@pytest.mark.parametrize("seed", range(12))
def test_loading_through_a_stored_snapshot_equals_loading_straight_through(seed):
    network, routes, edges, volume = random_traffic(seed)
    whole = load(network, routes, edges, volume, Supply.nominal(network.links, 0, 3600))
    first = load(network, routes, edges[:4], volume[:3], Supply.nominal(network.links, 0, 900))
    rest = load(
        network, routes, edges[3:], volume[3:], Supply.nominal(network.links, 900, 3600), first.snapshot
    )
    assert np.diff(rest.left, axis=0) == pytest.approx(np.diff(whole.left[15:], axis=0), abs=1e-6)


def test_pooling_light_routes_keeps_each_slot_s_trips_and_moves_none_far():
    volume = np.random.default_rng(0).lognormal(-3, 2, (3, 10_000))
    few = pooled(volume, 900 * np.arange(4), 2.0)
    grain = LIGHT * 2.0
    assert few.sum(axis=1) == pytest.approx(volume.sum(axis=1), rel=1e-12)
    assert np.abs(np.cumsum(few - volume, axis=1)).max() < grain
    assert (few == volume)[volume >= grain].all()
    assert np.count_nonzero(few) < volume.size / 4
