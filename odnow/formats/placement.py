"""Finds the link of a detector from its coordinates and heading."""

import numpy as np

from odnow.formats.findings import quote
from odnow.formats.gmns.geometry import flatten, in_degrees, shape_of
from odnow.formats.numbers import parse_number
from odnow.formats.table import Table
from odnow.model.arrays import Floats, Ints, offsets_of, ratio
from odnow.model.network import Network

DOUBTFUL_M = 30.0
TOO_FAR_M = 150.0
RIVAL_M = 8.0  # a second link that is at most this much further away makes a match doubtful
BEARING_TOLERANCE = 45.0
COMPASS_TOLERANCE = 85.0  # a "northbound" road may run nearly east
_COMPASS = ("n", "ne", "e", "se", "s", "sw", "w", "nw")


def _heading(cell: str) -> float:
    word = cell.lower().replace("-", "").replace(" ", "").removesuffix("bound").removesuffix("b")
    for name in ("north", "east", "south", "west"):
        word = word.replace(name, name[0])
    if word in _COMPASS:
        return 45.0 * _COMPASS.index(word)
    try:
        return parse_number(cell.removesuffix("°"), ".") % 360
    except ValueError:
        raise ValueError(
            "is not a heading; give degrees clockwise from north, or N, NE, E and so on"
        ) from None


class _Map:
    """The straight pieces of all links, in metres."""

    def __init__(self, network: Network) -> None:
        self.network = network
        nodes, links = network.nodes, network.links
        shapes = [shape_of(network, link) for link in range(len(links.ids))]
        sizes = np.array([len(shape) - 1 for shape in shapes])
        self.link = np.repeat(np.arange(len(shapes)), sizes)
        self.start = np.concatenate([shape[:-1] for shape in shapes])
        self.step = np.concatenate([shape[1:] for shape in shapes]) - self.start
        self.offsets = offsets_of(sizes)
        self.degrees = in_degrees(nodes.x, nodes.y, network.crs)
        drawn = np.bincount(self.link, np.hypot(*self.step.T))
        self.scale = float(np.median(ratio(links.length_m, drawn, 1.0)))
        # Connectors are not real roads, however near they are drawn.
        self.connector = ~(nodes.through[links.tail] & nodes.through[links.head])

    def metres(self, steps: Floats, latitude: float) -> Floats:
        return flatten(steps, latitude) if self.degrees else steps * self.scale

    def match(self, point: Floats, heading: float, tolerance: float) -> tuple[Floats, Floats]:
        """Each link's distance (infinite if it runs another way) and the position nearest the point."""
        to_point, step = self.metres(point - self.start, point[1]), self.metres(self.step, point[1])
        size = np.hypot(*step.T)
        along = np.clip(ratio((to_point * step).sum(axis=1), size**2), 0, 1)
        distance = np.hypot(*(to_point - along[:, None] * step).T)
        turn = abs((np.degrees(np.arctan2(*step.T)) - heading + 180) % 360 - 180)
        distance[turn > tolerance] = np.inf
        nearest = np.lexsort((distance, self.link))[self.offsets[:-1]]
        run = np.concatenate(([0], np.cumsum(size)))
        before = run[nearest] - run[self.offsets[:-1]] + along[nearest] * size[nearest]
        return distance[nearest], np.clip(ratio(before, np.diff(run[self.offsets]), 0.5), 0, 1)


def place_detectors(table: Table, rows: Ints, network: Network) -> tuple[Ints, Floats]:
    """The link (-1 if none is near) and position of some rows of detector.csv."""
    points = np.column_stack([table.numbers("x_coord"), table.numbers("y_coord")])
    table.refuse(
        np.isin(np.arange(len(table)), rows) & np.isnan(points[:, 1]), "y_coord", "is empty; fill it in"
    )
    headings, words = table.parse("heading", _heading), table.text("heading")
    names = table.text("detector_id")
    roads, links = _Map(network), network.links
    link, position = np.full(len(table), -1), np.full(len(table), 0.5)
    for row in rows[~table.bad[rows]]:
        tolerance = COMPASS_TOLERANCE if words[row][:1].isalpha() else BEARING_TOLERANCE
        distance, positions = roads.match(points[row], headings[row], tolerance)
        best = int(np.argmin(distance + RIVAL_M / 2 * roads.connector))
        name, line = quote(names[row]), table.lines[row]
        if distance[best] > TOO_FAR_M:
            why = f"no link within {TOO_FAR_M:.0f} m runs its way; check its coordinates, or give link_id"
            table.findings.warn(f"left out {name}: {why}", table.file, line)
            continue
        link[row], position[row] = best, positions[best]
        # The links just before and after are the same road, so they are no rivals.
        same_road = (links.head == links.tail[best]) != (links.tail == links.head[best])
        rivals = np.flatnonzero((distance <= distance[best] + RIVAL_M) & ~same_road)
        placed = f"placed {name} on link {quote(links.ids[best])}, {distance[best]:.0f} m away"
        if others := [links.ids[rival] for rival in rivals if rival != best]:
            remedy = "give link_id" if words[row] else "give heading or link_id"
            table.findings.warn(
                f"{placed}, but link {quote(others[0])} is as likely; {remedy}", table.file, line
            )
        elif distance[best] > DOUBTFUL_M:
            table.findings.warn(f"{placed}, which is far; check it, or give link_id", table.file, line)
        else:
            table.findings.default(placed, table.file, line)
    return link[rows], position[rows]
