"""Scenarios small enough to work out by hand."""

from datetime import UTC, datetime

import numpy as np

from odnow.model.clock import DAY_S, Clock
from odnow.model.demand import ANY_DAY, DayProfile, Pairs, Prior
from odnow.model.detectors import Detectors
from odnow.model.network import Links, Network, Nodes
from odnow.model.scenario import Scenario, Settings

MONDAY = int(datetime(2026, 1, 5, tzinfo=UTC).timestamp())


def road(tail, head, km=1.0, lanes=1, kph=60.0, vph=1800.0, jam_vpkm=150.0):
    """A link named "tail-head". Capacity and jam density are per lane."""
    return tail, head, km * 1000, lanes, kph / 3.6, lanes * vph / 3600, lanes * jam_vpkm / 1000


def network_of(*roads):
    """Nodes whose name starts with a capital are zones, and no route passes through them."""
    tail, head, *columns = zip(*roads, strict=True)
    names = tuple(sorted({*tail, *head}))
    zones = tuple(name for name in names if name[0].isupper())
    zone = np.array([zones.index(name) if name in zones else -1 for name in names])
    nodes = Nodes(names, np.arange(len(names), dtype=float), np.zeros(len(names)), zone, zone < 0)
    ends = (np.array([names.index(name) for name in end]) for end in (tail, head))
    ids = tuple(f"{a}-{b}" for a, b in zip(tail, head, strict=True))
    bpr_and_toll = (np.full(len(ids), value) for value in (0.15, 4.0, 0.0))
    return Network(nodes, Links(ids, *ends, *(np.array(c, float) for c in columns), *bpr_and_toll), zones)


def pairs_of(network, *pairs):
    """From (origin, destination) names, given in the order of their origins."""
    return Pairs(*(np.array([network.zone_ids.index(pair[end]) for pair in pairs]) for end in (0, 1)))


def scenario_of(network, vph, detectors=None, **settings):
    """A scenario in UTC with a steady prior of `vph[origin, destination]` and mid-link detectors."""
    watched = tuple(network.links.ids if detectors is None else detectors)
    link = np.array([network.links.ids.index(name) for name in watched], np.int64)
    names = sorted(vph)
    day = DayProfile(np.array([0, DAY_S]), np.array([True]), 24.0 * np.array([[vph[n] for n in names]]))
    return Scenario(
        "test",
        Settings(**{"observation_seconds": 60, "departure_seconds": 300} | settings),
        Clock("UTC"),
        network,
        Detectors(watched, link, np.full(len(link), 0.5), np.full(len(link), np.nan)),
        pairs_of(network, *names),
        Prior({ANY_DAY: day}),
    )
