"""A corridor with two entries and two exits, and seeded readings of it.

The readings come from odnow's own loading, so tests on them prove consistency, not accuracy.
"""

from dataclasses import replace

import numpy as np

from odnow.estimation.simulation import traffic_of
from tests.builders import MONDAY, network_of, road, scenario_of

SEVEN = MONDAY + 7 * 3600
VPH = {("A", "C"): 500.0, ("A", "D"): 1000.0, ("B", "C"): 300.0, ("B", "D"): 600.0}
USUAL = np.array(list(VPH.values())) / 12  # trips in a five-minute window


def corridor(exit_vph=1800.0, detectors=None, **settings):
    network = network_of(
        road("A", "m", lanes=2), road("B", "m", lanes=2),
        road("m", "n", km=3, lanes=3), road("n", "o", km=2, lanes=3),
        road("o", "C", lanes=2), road("o", "D", lanes=2, vph=exit_vph),
    )  # fmt: skip
    return scenario_of(network, VPH, detectors, **{"observation_seconds": 300, "lag_seconds": 900} | settings)


def day(scenario, factor=1.0, windows=18, start=SEVEN, seed=0, incidents=()):
    """The trips made, as [windows, pairs], and their readings in whole vehicles."""
    trips = np.random.default_rng(seed).poisson(np.broadcast_to(factor * USUAL, (windows, 4))).astype(float)
    _, readings = traffic_of(scenario, start + 300 * np.arange(windows + 1), trips, incidents)
    return trips, replace(readings, count=readings.count.round())


def spoil(readings, detector, first, last, change):
    """Apply `change` to one detector's counts from one window up to another."""
    window = (readings.start - readings.start.min()) // 300
    rows = (readings.source == readings.source_ids.index(detector)) & (first <= window) & (window < last)
    return replace(readings, count=np.where(rows, change(readings.count), readings.count))


def volumes(estimate):
    return np.array([window.volume for window in estimate.windows])


def error(estimate, trips, windows=slice(3, -3)):
    """The RMSE as a share of the prior's."""
    return np.linalg.norm((volumes(estimate) - trips)[windows]) / np.linalg.norm((USUAL - trips)[windows])
