"""Groups of zones, for results that can be read and for errors that neighbours share."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from odnow.model.arrays import Floats, Ints, ratio
from odnow.model.derived import derived
from odnow.model.network import Network

MOST_DISTRICTS = 12  # of those made automatically
MOST_ROUNDS = 50


@dataclass(frozen=True, eq=False)
class Districts:
    ids: tuple[str, ...]
    of_zone: Ints  # [zones] index into `ids`


@derived
def districts_of(network: Network) -> Districts:
    """The user's districts, or else compact groups of zones. Where zones are few, each is its own."""
    count = len(network.zone_ids)
    if any(network.zone_districts):
        return _as_given(network)
    if count <= MOST_DISTRICTS:
        return Districts(network.zone_ids, np.arange(count))
    points = _true_to_scale(zone_points(network), network.crs)
    groups = _compact_groups(points, min(MOST_DISTRICTS, count // 2))
    return Districts(_names(network, points, groups), groups)


def zone_points(network: Network) -> Floats:
    """[zones, (x, y)] the mean place of each zone's nodes."""
    nodes = network.nodes
    zoned = nodes.zone >= 0
    return _centres(np.column_stack([nodes.x, nodes.y])[zoned], nodes.zone[zoned], len(network.zone_ids))


def _true_to_scale(points: Floats, crs: str) -> Floats:
    """A degree of longitude is shorter than one of latitude."""
    if crs and (np.abs(points) <= (180, 90)).all():
        return points * (np.cos(np.radians(points[:, 1].mean())), 1.0)
    return points


def _centres(points: Floats, groups: Ints, count: int) -> Floats:
    sums = np.column_stack([np.bincount(groups, axis, count) for axis in points.T])
    return ratio(sums, np.bincount(groups, minlength=count)[:, None])


def _nearest(points: Floats, centres: Floats) -> Ints:
    return np.argmin(((points[:, None] - centres) ** 2).sum(axis=2), axis=1)


def _as_given(network: Network) -> Districts:
    """In the order of their first zones. A zone without a district joins the nearest."""
    ids = tuple(dict.fromkeys(filter(None, network.zone_districts)))
    index = {name: district for district, name in enumerate(ids)}
    of_zone = np.array([index.get(name, -1) for name in network.zone_districts], np.int64)
    points, given = _true_to_scale(zone_points(network), network.crs), of_zone >= 0
    of_zone[~given] = _nearest(points[~given], _centres(points[given], of_zone[given], len(ids)))
    return Districts(ids, of_zone)


def _compact_groups(points: Floats, count: int) -> Ints:
    """k-means by Lloyd's rounds, from an even split, so that no seed is needed and no group is empty."""
    groups = even_split(points, count)
    for _ in range(MOST_ROUNDS):
        nearest = _nearest(points, _centres(points, groups, count))
        if (nearest == groups).all() or len(np.unique(nearest)) < count:
            break
        groups = nearest
    return groups


def even_split(points: Floats, count: int) -> Ints:
    """Groups of equal size, by cutting across the longer side again and again."""
    groups = np.zeros(len(points), np.int64)
    if count > 1:
        order = np.argsort(points[:, np.argmax(points.var(axis=0))], kind="stable")
        half = count // 2
        first, second = np.split(order, [len(points) * half // count])
        groups[first] = even_split(points[first], half)
        groups[second] = half + even_split(points[second], count - half)
    return groups


def _names(network: Network, points: Floats, groups: Ints) -> tuple[str, ...]:
    """Each group is named after a zone at its heart: of the nearer half, the one with the plainest name."""
    count = int(groups.max()) + 1
    distance = np.hypot(*(points - _centres(points, groups, count)[groups]).T)
    words = [len(name.split()) or np.inf for name in network.zone_names or ("",) * len(groups)]
    hearts = []
    for group in range(count):
        zones = sorted(np.flatnonzero(groups == group).tolist(), key=distance.__getitem__)
        hearts.append(min(zones[: (len(zones) + 1) // 2], key=words.__getitem__))
    ids = [network.zone_ids[zone] for zone in hearts]
    names = [network.zone_names[zone] if network.zone_names else "" for zone in hearts]
    uses = Counter(names + ids)
    return tuple(
        f"Around {name if name and uses[name] == 1 else zone}" for name, zone in zip(names, ids, strict=True)
    )
