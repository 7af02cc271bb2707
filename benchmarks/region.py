"""Regions to time stages on: a TNTP network with detectors, a planted change of demand, and its counts.

The counts come from odnow's own loading, so recovering the change shows consistency, not accuracy.
"""

from dataclasses import replace

import numpy as np

from odnow.estimation.simulation import traffic_of
from odnow.model.clock import DAY_S, Clock
from odnow.model.demand import ANY_DAY, DayProfile, Pairs, Prior
from odnow.model.detectors import Detectors
from odnow.model.network import Links
from odnow.model.scenario import Settings

START = 1_767_682_800  # a Tuesday, 07:00 UTC


def hourly_trips(scenario):
    return scenario.prior.profile("tuesday").volume.sum(axis=0)


def watched(scenario, every=4, pairs=slice(None), share=1.0):
    """With a steady prior, 5-minute readings, and a detector on every so many links."""
    link, trips = np.arange(0, len(scenario.network.links.ids), every), hourly_trips(scenario)
    kept = share * trips[pairs] * trips.sum() / trips[pairs].sum()
    return replace(
        scenario,
        settings=Settings(observation_seconds=300, departure_seconds=900),
        clock=Clock("UTC"),
        detectors=Detectors(tuple(map(str, link)), link, np.full(len(link), 0.5), np.full(len(link), np.nan)),
        pairs=Pairs(scenario.pairs.origin[pairs], scenario.pairs.destination[pairs]),
        prior=Prior({ANY_DAY: DayProfile(np.array([0, DAY_S]), np.array([True]), 24 * kept[None])}),
    )


def cut(scenario, pieces):
    """The same roads, each link in so many pieces."""
    nodes, links = scenario.network.nodes, scenario.network.links
    count, joints = len(links.ids), len(links.ids) * (pieces - 1)
    inner = len(nodes.ids) + np.arange(joints).reshape(count, pieces - 1)
    measures = (
        name
        for name, values in vars(links).items()
        if name in Links.__dataclass_fields__ and isinstance(values, np.ndarray)
    )
    columns = {
        name: np.repeat(getattr(links, name), pieces) for name in measures if name not in ("tail", "head")
    }
    columns["length_m"] /= pieces
    ends = np.c_[links.tail, inner].ravel(), np.c_[inner, links.head].ravel()
    fill = {"x": 0.0, "y": 0.0, "zone": -1, "through": True}
    nodes = replace(
        nodes,
        signal=np.zeros(0, bool),
        ids=tuple(map(str, range(len(nodes.ids) + joints))),
        **{name: np.append(getattr(nodes, name), np.full(joints, value)) for name, value in fill.items()},
    )
    network = replace(
        scenario.network, nodes=nodes, links=Links(tuple(map(str, range(count * pieces))), *ends, **columns)
    )
    detectors = replace(scenario.detectors, link=scenario.detectors.link * pieces + pieces // 2)
    return replace(scenario, network=network, detectors=detectors)


def widened(scenario):
    """With room for all its trips, which the capacities on file do not have."""
    links = scenario.network.links
    links = replace(links, capacity_vps=10 * links.capacity_vps, jam_density_vpm=10 * links.jam_density_vpm)
    return replace(scenario, network=replace(scenario.network, links=links))


def planted(scenario, intervals=7, seed=0):
    """[intervals, pairs] of trips, each origin and destination off by a fifth, and their readings."""
    random, pairs = np.random.default_rng(seed), scenario.pairs
    origin, destination = random.lognormal(-0.02, 0.2, (2, len(scenario.network.zone_ids)))
    mean = hourly_trips(scenario) / 96 * origin[pairs.origin] * destination[pairs.destination]
    trips = random.poisson(np.tile(mean, (intervals, 1))).astype(float)
    _, readings = traffic_of(scenario, START + 900 * np.arange(intervals + 1), trips)
    return trips, replace(readings, count=readings.count.round())
