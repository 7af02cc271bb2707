from dataclasses import replace

import numpy as np

from odnow.model.districts import districts_of
from tests.builders import network_of, road


def zones_at(points, **fields):
    network = network_of(*(road(f"Z{zone:03}", "hub") for zone in range(len(points))))
    x, y = np.vstack([points, [0, 0]]).T.astype(float)
    return replace(network, nodes=replace(network.nodes, x=x, y=y), **fields)


def test_few_zones_are_each_their_own_district():
    network = zones_at([(zone, 0) for zone in range(12)])
    districts = districts_of(network)
    assert districts.ids == network.zone_ids
    assert districts.of_zone.tolist() == list(range(12))


def test_villages_become_districts_named_after_their_middle_zones():
    middles = [(1000 * east, 1000 * north) for east in range(4) for north in range(3)]
    around = [(0, 0), (50, 0), (-50, 0), (0, 50), (0, -50)]
    points = [np.add(middle, step) for middle in middles for step in around]
    districts = districts_of(zones_at(points, zone_names=tuple(f"Place {zone}" for zone in range(60))))
    assert [districts.ids[each] for each in districts.of_zone] == [
        f"Around Place {zone // 5 * 5}" for zone in range(60)
    ]


def test_zones_all_in_one_place_still_fill_every_district():
    districts = districts_of(zones_at([(0, 0)] * 48))
    assert np.bincount(districts.of_zone).tolist() == [4] * 12
    assert len(set(districts.ids)) == 12


def test_the_users_districts_are_kept_and_a_zone_without_one_joins_the_nearest():
    network = zones_at([(0, 0), (10, 0), (9, 0), (1, 0)], zone_districts=("West", "East", "", "West"))
    districts = districts_of(network)
    assert districts.ids == ("West", "East")
    assert districts.of_zone.tolist() == [0, 1, 1, 0]
