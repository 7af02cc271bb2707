"""Link shapes and distances between coordinates."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from pyproj import Geod, Transformer

from odnow.formats.gmns.crs import known_crs
from odnow.model.arrays import Floats
from odnow.model.network import Network

EARTH_RADIUS_M = 6_371_009.0
_COMPASS = ("n", "ne", "e", "se", "s", "sw", "w", "nw")


def from_wkt(texts: Sequence[str], kind: str) -> Any:
    """An array of shapes, with None for each text that is not a `kind`, such as POLYGON, or several of it."""
    # Other kinds never reach GEOS, where collections within collections can overflow the stack.
    bare = (text.rpartition(";")[2].strip() for text in texts)  # PostGIS writes `SRID=4326;` first
    wanted = [text if text[:20].upper().startswith((kind, f"MULTI{kind}")) else None for text in bare]
    with np.errstate(all="ignore"):  # of coordinates that are not numbers
        return shapely.from_wkt(np.array(wanted, object), on_invalid="ignore")


def metres_per_unit(crs: str, points: Floats) -> float | None:
    """The scale of a projection in the middle of some points, or None if it is not known."""
    system = known_crs(crs)
    if system is None or not system.is_projected or not len(points):
        return None
    x, y = np.median(points, axis=0).tolist()
    to_degrees = Transformer.from_crs(system, system.geodetic_crs, always_xy=True)
    metres = Geod(ellps="WGS84").line_length(*to_degrees.transform([x, x + 1, x + 1], [y, y, y + 1])) / 2
    return metres if 0 < metres < np.inf else None


def in_degrees(x: Floats, y: Floats, crs: str) -> bool:
    """Whether coordinates are longitude and latitude. Without a crs: if they fit one region of the globe."""
    if not len(x) or abs(x).max() > 180 or abs(y).max() > 90:
        return False
    if system := known_crs(crs):
        return system.is_geographic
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
    if link in network.shapes:
        return network.shapes[link]
    ends = [network.links.tail[link], network.links.head[link]]
    return np.column_stack([network.nodes.x[ends], network.nodes.y[ends]])


def listed_shapes(network: Network, decimals: int) -> list[list[list[float]]]:
    """`shape_of` each link, rounded, as lists."""
    nodes, links = network.nodes, network.links
    shapes = np.column_stack([nodes.x, nodes.y]).round(decimals)[np.c_[links.tail, links.head]].tolist()
    for link, shape in network.shapes.items():
        shapes[link] = shape.round(decimals).tolist()
    return shapes


def bearing_of(text: str) -> float:
    """Degrees clockwise from north of a compass point, such as `E`, `NB` or `southWestBound`; or NaN."""
    letters = re.sub(r"[\W_]|bound$", "", text[:40].lower())
    letters = re.sub(r"(?<=n)orth|(?<=s)outh|(?<=e)ast|(?<=w)est", "", letters).removesuffix("b")
    return 45.0 * _COMPASS.index(letters) if letters in _COMPASS else np.nan


def degrees_apart(first: Any, second: Any) -> Any:
    return abs((first - second + 180) % 360 - 180)
