"""Link shapes and distances between coordinates."""

import re

import numpy as np

from odnow.model.arrays import Floats
from odnow.model.network import Network

EARTH_RADIUS_M = 6_371_009.0
_LINE = re.compile(r"(?:srid=\d+;)?\s*(?:multi)?linestring\s*(?:z|m|zm)?\s*\((.*)\)", re.I | re.S)


def parse_line(text: str) -> Floats | None:
    """The [points, (x, y)] of a WKT line, or None if it is not one."""
    match = _LINE.fullmatch(text)
    if not match:
        return None
    try:
        points = np.array([part.strip("() ").split()[:2] for part in match[1].split(",")], float)
    except ValueError:
        return None
    return points if points.shape[1:] == (2,) and len(points) > 1 and (abs(points) < 1e15).all() else None


def in_degrees(x: Floats, y: Floats, crs: str) -> bool:
    """Whether coordinates are longitude and latitude. Without a crs: if they fit one region of the globe."""
    if not len(x) or abs(x).max() > 180 or abs(y).max() > 90:
        return False
    if crs:
        return bool(re.search(r"\b4[0-9]{3}\b|wgs ?84|crs84", crs, re.I))
    return bool(0 < max(np.ptp(x), np.ptp(y)) < 8 and (x % 0.5 != 0).any() and np.hypot(x, y).min() > 4)


def flatten(points: Floats, latitude: Floats | float) -> Floats:
    """Degrees as metres east and north, true near a latitude."""
    east = points[..., 0] * np.cos(np.radians(latitude))
    return np.radians(np.stack([east, points[..., 1]], axis=-1)) * EARTH_RADIUS_M


def distances(start: Floats, end: Floats, degrees: bool) -> Floats:
    """Metres if the points are in degrees, else in their own unit."""
    step = flatten(end - start, (start[:, 1] + end[:, 1]) / 2) if degrees else end - start
    return np.hypot(step[:, 0], step[:, 1])


def shape_of(network: Network, link: int) -> Floats:
    ends = [network.links.tail[link], network.links.head[link]]
    return network.shapes.get(link, np.column_stack([network.nodes.x[ends], network.nodes.y[ends]]))
