"""Alderford, a made-up town, as the files of a scenario.

A river runs from north to south. The Old Bridge is the short way over it but has one narrow lane, so it
queues in the peak and drivers divert to the two bridges of the ring road.
"""

import csv
import io
import zipfile
from collections.abc import Iterable, Iterator
from itertools import pairwise, permutations
from typing import NamedTuple

import numpy as np

from odnow.model.arrays import Floats

NAME = "alderford"
TIMEZONE = "Europe/London"
PRIOR_PERIOD_S = 900
COMMUTES_VPH = 6200  # at the top of a peak
ERRANDS_VPH = 4600  # in the middle of the day


class Zone(NamedTuple):
    x_km: float
    y_km: float
    junction: str
    homes: float
    jobs: float


class Kind(NamedTuple):
    lanes: int
    speed_kph: int
    capacity_vph: int  # of one lane


RING, AVENUE, STREET, NARROW = Kind(2, 60, 1900), Kind(2, 50, 1500), Kind(1, 45, 1400), Kind(1, 40, 520)

ZONES = {
    "Airport": Zone(10.5, 4.5, "heath", 1, 6),
    "Arena": Zone(9.1, 0.1, "quarry", 1, 3),
    "Centre": Zone(6.1, 3.5, "market", 4, 12),
    "Docks": Zone(5.9, -0.3, "wharf", 1, 7),
    "Eastvale": Zone(10.7, 2.0, "eastgate", 7, 2),
    "Hillside": Zone(1.1, 5.0, "beacon", 10, 1),
    "Northwood": Zone(6.3, 5.9, "pines", 7, 2),
    "Southfield": Zone(1.4, 0.2, "meadow", 9, 2),
    "University": Zone(2.5, 3.4, "college", 4, 6),
    "Westend": Zone(-0.3, 2.5, "westgate", 12, 2),
}
JUNCTIONS_KM = {
    "westgate": (0.7, 2.6), "beacon": (1.8, 4.4), "mill": (4.0, 5.1), "pines": (6.5, 5.1),
    "heath": (9.3, 4.2), "eastgate": (9.7, 2.3), "quarry": (8.4, 0.9), "wharf": (6.0, 0.5),
    "ferry": (3.9, 0.5), "meadow": (1.9, 0.9), "college": (2.3, 2.6), "abbey": (3.9, 2.7),
    "quay": (5.3, 2.6), "market": (6.6, 2.7), "station": (8.1, 2.7),
}  # fmt: skip

QUEUE_DETECTORS = "College Road E", "South Bridge E"  # near the ends of their links, where queues form

# Two-way roads: the ends, the kind, how far it bends to the left, and its name if it has detectors.
ROADS = (
    ("westgate", "beacon", RING, 0.15, "Beacon Way"),
    ("beacon", "mill", RING, 0.1, ""),
    ("mill", "pines", RING, 0.06, "North Bridge"),
    ("pines", "heath", RING, 0.12, "Heath Way"),
    ("heath", "eastgate", RING, 0.2, "East Ring"),
    ("eastgate", "quarry", RING, 0.14, "Quarry Way"),
    ("quarry", "wharf", RING, 0.07, "Wharf Way"),
    ("wharf", "ferry", RING, 0.04, "South Bridge"),
    ("ferry", "meadow", RING, 0.08, ""),
    ("meadow", "westgate", RING, 0.2, "Meadow Way"),
    ("westgate", "college", AVENUE, -0.06, "West Road"),
    ("college", "abbey", AVENUE, 0.06, "College Road"),
    ("abbey", "quay", NARROW, 0.0, "Old Bridge"),
    ("quay", "market", AVENUE, -0.05, ""),
    ("market", "station", AVENUE, 0.05, "High Street"),
    ("station", "eastgate", STREET, 0.08, ""),
    ("mill", "abbey", STREET, -0.12, "Mill Lane"),
    ("abbey", "ferry", STREET, 0.1, ""),
    ("meadow", "college", STREET, -0.1, ""),
    ("pines", "market", AVENUE, 0.14, "Pine Avenue"),
    ("market", "wharf", AVENUE, 0.1, "Dock Road"),
    ("station", "heath", STREET, 0.1, ""),
    ("station", "quarry", STREET, -0.1, "Station Road"),
)
GATED = ("Airport", "Arena", "Centre", "Docks", "Hillside", "Southfield", "Westend")  # counted in and out


def scenario_zip(history_csv: str = "") -> bytes:
    links = list(_links())
    tables: dict[str, Iterable[Iterable[object]]] = {
        "config.csv": [("short_length", "long_length", "speed"), ("m", "km", "km/h")],
        "node.csv": [
            ("node_id", "x_coord", "y_coord", "zone_id", "node_type"),
            *((name, *_place_m(name), "", "") for name in JUNCTIONS_KM),
            *((name, *_place_m(name), name, "centroid") for name in ZONES),
        ],
        "link.csv": [
            "link_id from_node_id to_node_id directed length lanes free_speed capacity geometry name".split(),  # noqa: SIM905
            *(row for row, _ in links),
        ],
        "detector.csv": [
            ("detector_id", "link_id", "position"),
            *((name, row[0], 0.97 if name in QUEUE_DETECTORS else 0.5) for row, name in links if name),
        ],
        "prior.csv": [("o_zone_id", "d_zone_id", "start", "end", "volume"), *_prior()],
    }
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr(
            "scenario.toml",
            f'name = "{NAME}"\ntimezone = "{TIMEZONE}"\nobservation_seconds = 60\ndeparture_seconds = 300\n',
        )
        for name, rows in tables.items():
            csv.writer(text := io.StringIO()).writerows(rows)
            archive.writestr(name, text.getvalue())
        if history_csv:
            archive.writestr("history/morning.csv", history_csv)
    return buffer.getvalue()


def _place_m(node: str) -> Floats:
    return 1000 * np.array(ZONES[node][:2] if node in ZONES else JUNCTIONS_KM[node])


def _links() -> Iterator[tuple[tuple[object, ...], str]]:
    """Each row of link.csv, with the id of its detector."""
    for one, other, kind, bend, name in ROADS:
        for tail, head, left in ((one, other, bend), (other, one, -bend)):
            east, north = _place_m(head) - _place_m(tail)
            bound = "EW"[int(east < 0)] if abs(east) > abs(north) else "NS"[int(north < 0)]
            yield (*_link(tail, head, kind, left), name), name and f"{name} {bound}"
    for name, zone in ZONES.items():
        for tail, head, way in ((zone.junction, name, "in"), (name, zone.junction, "out")):
            row = *_link(tail, head, AVENUE._replace(lanes=3), 0.0), f"{name} gate"
            yield row, f"{name} {way}" if name in GATED else ""


def _link(tail: str, head: str, kind: Kind, bend: float) -> tuple[object, ...]:
    start, (east, north) = _place_m(tail), _place_m(head) - _place_m(tail)
    along = np.linspace(0, 1, 9)[:, None]
    points = start + along * (east, north) + 2 * bend * along * (1 - along) * (-north, east)
    length_km = np.linalg.norm(np.diff(points, axis=0), axis=1).sum() / 1000
    shape = ", ".join(f"{x:.0f} {y:.0f}" for x, y in points)
    return f"{tail}-{head}", tail, head, "true", round(length_km, 3), *kind, f"LINESTRING ({shape})"


def bell(hours: Floats, peak: float, width: float) -> Floats:
    return np.exp(-0.5 * ((hours - peak) / width) ** 2)


def _prior() -> Iterator[tuple[object, ...]]:
    """A gravity model: to work in the morning, home in the evening, and errands in between."""
    pairs = list(permutations(ZONES, 2))
    commutes, returns, errands = np.array([_pulls(ZONES[o], ZONES[d]) for o, d in pairs]).T
    for start, end in pairwise(range(0, 86_400 + 1, PRIOR_PERIOD_S)):
        hour = np.array((start + end) / 7200)
        vph = (
            COMMUTES_VPH * bell(hour, 7.9, 0.8) * commutes / commutes.sum()
            + COMMUTES_VPH * bell(hour, 17.2, 1.0) * returns / returns.sum()
            + ERRANDS_VPH * (0.05 + bell(hour, 13.5, 4.6)) * errands / errands.sum()
        )
        period = [f"{time // 3600:02}:{time // 60 % 60:02}" for time in (start, end)]
        for pair, trips in zip(pairs, vph * PRIOR_PERIOD_S / 3600, strict=True):
            yield *pair, *period, round(trips, 2)


def _pulls(origin: Zone, destination: Zone) -> Floats:
    nearness = np.exp(-np.hypot(origin.x_km - destination.x_km, origin.y_km - destination.y_km) / 7)
    sizes = (origin.homes + origin.jobs) * (destination.homes + destination.jobs)
    return nearness * np.array([origin.homes * destination.jobs, origin.jobs * destination.homes, sizes])
