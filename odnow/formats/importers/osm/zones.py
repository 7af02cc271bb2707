"""Zones inside the map, and the nodes by which their trips reach the main roads.

A zone is a square of the UTM grid, enlarged until there are few enough. Its size comes from the length of its
streets. It has connectors to the six nodes that serve most of them, and to each road that ends in it.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.spatial import KDTree

from odnow.formats.findings import Findings
from odnow.formats.importers.areas import Area
from odnow.formats.importers.draft import ZoneRow
from odnow.formats.importers.osm.network import Roads
from odnow.formats.importers.osm.streets import Streets, by_end
from odnow.formats.importers.zones import FURTHEST_M, MOST_CONNECTORS, main_part, report_far
from odnow.model.arrays import Floats, Ints

SMALLEST_CELL_M = 500.0
LEAST_SHARE = 0.25  # of the streets of a usual cell; a cell with fewer joins its neighbour
PEAK_VPH_PER_KM = 150.0  # trip ends, typical of a kilometre of street; only to compare zones with gates

Places = NDArray[np.complexfloating[Any, Any]]


class InnerZone(NamedTuple):
    row: ZoneRow
    centre: complex
    access: tuple[int, ...]  # nodes


@dataclass(frozen=True, eq=False)
class Frontage:
    """The pieces of street along which trips start and end."""

    middle: Places
    length_m: Floats
    names: list[str]
    access: Ints  # the node by which each reaches the main roads
    dead_ends: list[int]  # nodes that no trip could reach, or leave, without a connector
    nodes: list[int]  # all that can take a connector
    core: dict[int, complex]  # those from and to which most of the network can be reached


def frontage_of(streets: Streets, roads: Roads, gate_nodes: Collection[int]) -> Frontage | None:
    """The streets where trips start and end, or None if there are none, as on a motorway.

    Trips join the main roads between junctions where possible, so that they pass the junctions' detectors.
    """
    neighbours, closed = defaultdict(set), set(gate_nodes)
    for link in roads.links:
        tail, head = roads.ends(link)
        neighbours[tail].add(head)
        neighbours[head].add(tail)
        if link.kind.startswith("motorway"):
            closed.update((tail, head))
    usable = sorted(neighbours.keys() - closed)
    side_street_ends = by_end(roads.side_streets)
    dead_ends = [node for node in usable if node in roads.loose_ends]
    between = [node for node in usable if len(neighbours[node]) <= 2 and node in side_street_ends]
    nodes = sorted({*between, *dead_ends}) if 4 * len(between) >= len(usable) else usable
    pieces = [
        piece for piece in streets.pieces if piece.road.rank > 1 and not piece.road.kind.endswith("_link")
    ]
    if not nodes or not pieces:
        return None
    middle = np.array(
        [(streets.place[piece.nodes[0]] + streets.place[piece.nodes[-1]]) / 2 for piece in pieces]
    )
    access = np.array(nodes)[_nearest(middle, np.array([roads.place[node] for node in nodes]))]
    length_m = np.array([max(piece.length_m, 1.0) for piece in pieces])
    core = {node: roads.place[node] for node in sorted(_core(roads).intersection(usable))}
    return Frontage(middle, length_m, [piece.road.name for piece in pieces], access, dead_ends, nodes, core)


def _core(roads: Roads) -> set[int]:
    """The nodes of the largest set of links in which each leads to every other."""
    turns = ((link, onto) for link in roads.links for onto in roads.turns[link])
    largest = main_part(list(roads.links), turns, "strong")
    return {node for link in largest for node in roads.ends(link)} if len(largest) > 1 else set()


def _xy(places: Places) -> Floats:
    return np.column_stack([places.real, places.imag])


def _nearest(places: Places, others: Places) -> Ints:
    return KDTree(_xy(others)).query(_xy(places))[1]


def _totals(keys: Sequence[Any], weights: Floats) -> list[Any]:
    """The distinct keys, the weightiest first."""
    distinct, which = np.unique(keys, return_inverse=True)
    return distinct[np.argsort(-np.bincount(which, weights), kind="stable")].tolist()


def grid_zones(streets: Streets, roads: Roads, frontage: Frontage, most: int) -> list[InnerZone]:
    """Zones that are squares of the UTM grid. Unlike clusters, they do not move when the map changes."""
    # Zones that share all their nodes cannot be told apart. The bound is rounded so that it seldom moves.
    side_m, most = SMALLEST_CELL_M, min(most, max(1 << (len(frontage.nodes) - 1).bit_length(), 4))
    while True:
        squares = np.floor(frontage.middle.real / side_m) + 1j * np.floor(frontage.middle.imag / side_m)
        cells, cell = np.unique(squares, return_inverse=True)
        length_m = np.bincount(cell, frontage.length_m)
        full = length_m >= LEAST_SHARE * np.average(length_m, weights=length_m)
        if full.sum() <= most:
            break
        side_m *= np.sqrt(2)
    cells = cells[full]
    middles = (cells + 0.5 + 0.5j) * side_m
    zone_of_piece = _nearest(frontage.middle, middles)
    zone_of_end = _nearest(np.array([roads.place[node] for node in frontage.dead_ends], complex), middles)
    places = streets.extract.places
    at = np.array([streets.metres(place.point) for place in places], complex)
    zone_of_place = np.where(np.abs(at - middles[_nearest(at, middles)]) < side_m, _nearest(at, middles), -1)
    zones = []
    for zone, square in enumerate(cells.tolist()):
        own = np.flatnonzero(zone_of_piece == zone)
        centre = complex(np.average(frontage.middle[own], weights=frontage.length_m[own]))
        by_length = _totals([frontage.names[piece] for piece in own], frontage.length_m[own])
        parts = [next(filter(None, by_length), "")]
        if len(inside := np.flatnonzero(zone_of_place == zone)):
            parts = [places[inside[0]].name]
        elif places and np.abs(at - centre).min() < 2 * max(side_m, 1000):
            parts.append(places[np.argmin(np.abs(at - centre))].name)
        row = ZoneRow(
            f"area-{side_m:.0f}-{square.real:.0f}-{square.imag:.0f}",
            ", ".join(filter(None, parts)),
            size=round(PEAK_VPH_PER_KM * frontage.length_m[own].sum() / 1000),
        )
        ends = [frontage.dead_ends[end] for end in np.flatnonzero(zone_of_end == zone)]
        zones.append(InnerZone(row, centre, _access(frontage, own, ends)))
    return zones


def _access(frontage: Frontage, pieces: Ints, dead_ends: list[int]) -> tuple[int, ...]:
    """The nodes that serve most of these streets. If none is in the network's core, the nearest that is."""
    busiest = _totals(frontage.access[pieces].tolist(), frontage.length_m[pieces])[:MOST_CONNECTORS]
    nodes = {*busiest, *dead_ends}
    if frontage.core and nodes.isdisjoint(frontage.core):
        centre = frontage.middle[pieces].mean()
        nodes.add(min(frontage.core, key=lambda node: abs(frontage.core[node] - centre)))
    return tuple(sorted(nodes))


def given_zones(
    streets: Streets, roads: Roads, frontage: Frontage, areas: list[Area], findings: Findings, file: str
) -> list[InnerZone]:
    """The user's zones. One without streets of its own is joined to the nearest road."""
    polygons = shapely.transform(
        [area.polygon for area in areas],
        lambda points: np.column_stack(streets.to_metres.transform(*points.T.tolist())),
    )
    tree = shapely.STRtree(polygons)
    piece, zone_of_piece = tree.query(shapely.points(_xy(frontage.middle)), "intersects")
    dead_ends = shapely.points(_xy(np.array([roads.place[node] for node in frontage.dead_ends], complex)))
    end, zone_of_end = tree.query_nearest(dead_ends, max_distance=SMALLEST_CELL_M, all_matches=False)
    nodes = shapely.STRtree(shapely.points(_xy(np.array([roads.place[node] for node in frontage.nodes]))))
    zones, far = [], []
    for zone, (area, polygon) in enumerate(zip(areas, polygons, strict=True)):
        own = piece[zone_of_piece == zone]
        ends = [frontage.dead_ends[each] for each in end[zone_of_end == zone]]
        if len(own):
            centre = complex(np.average(frontage.middle[own], weights=frontage.length_m[own]))
            zones.append(InnerZone(area.zone, centre, _access(frontage, own, ends)))
        elif len(near := nodes.query_nearest(polygon, max_distance=FURTHEST_M, all_matches=False)):
            centre = complex(*polygon.representative_point().coords[0][:2])
            zones.append(InnerZone(area.zone, centre, tuple(sorted({frontage.nodes[near[0]], *ends}))))
        else:
            far.append(area.zone.zone_id)
    report_far(far, findings, file)
    return zones
