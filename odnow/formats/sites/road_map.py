"""The network as lines on a plane in metres, with an index for finding those near a place."""

import re
from collections import defaultdict
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely

from odnow.formats.gmns.geometry import degrees_apart, flatten, shape_of
from odnow.formats.sites.road_names import NEARLY, RoadName, likeness, road_name
from odnow.model.arrays import Flags, Floats, Ints, offsets_of, ratio
from odnow.model.network import Network

MARGIN_M = 2000.0  # around the roads, within which a point is on the map


class Nearest(NamedTuple):
    """For some links, the point of each that is nearest a place."""

    link: Ints
    distance_m: Floats
    position: Floats  # 0 at the start of the link, 1 at its end
    turn: Floats  # degrees between the link there and the heading asked for; 0 without one

    def take(self, which: Flags | Ints) -> "Nearest":
        return Nearest._make(column[which] for column in self)


class RoadMap:
    def __init__(self, network: Network) -> None:
        self.network = network
        nodes, links = network.nodes, network.links
        shapes = [shape_of(network, link) for link in range(len(links.ids))]
        sizes = np.array([len(shape) - 1 for shape in shapes])
        self.link = np.repeat(np.arange(len(shapes)), sizes)  # of each straight segment
        self.offsets = offsets_of(sizes)
        starts, ends = (np.concatenate([shape[part] for shape in shapes]) for part in (np.s_[:-1], np.s_[1:]))
        if network.in_degrees:
            self.scale = flatten(np.ones(2), float(np.median(nodes.y)))  # metres for a unit of x and of y
        else:
            drawn = np.bincount(self.link, np.hypot(*(ends - starts).T))
            self.scale = np.full(2, np.median(ratio(links.length_m, drawn, 1.0)) or 1.0)
        self.start, self.step = starts * self.scale, (ends - starts) * self.scale
        self.size = np.hypot(*self.step.T)
        self.run = np.concatenate(([0], np.cumsum(self.size)))
        self.bearing = np.degrees(np.arctan2(*self.step.T))
        self.segments = shapely.linestrings(np.stack([self.start, self.start + self.step], axis=1))
        self.lines = shapely.multilinestrings(self.segments, indices=self.link)
        self.tree = shapely.STRtree(self.segments)
        self.node_places = np.column_stack([nodes.x, nodes.y]) * self.scale
        self._box = self.node_places.min(axis=0) - MARGIN_M, self.node_places.max(axis=0) + MARGIN_M
        # Connectors are not real roads, however near they are drawn.
        self.connector = ~(nodes.through[links.tail] & nodes.through[links.head])
        self._alike: dict[str, list[tuple[list[int], float]]] = {}

    def covers(self, points: Floats) -> Flags:
        """Which points, in the network's coordinates, are within `MARGIN_M` of its bounding box."""
        low, high = self._box
        return ((points * self.scale >= low) & (points * self.scale <= high)).all(axis=1)

    def segments_near(
        self, place: Floats, reach_m: float, heading: float, tolerance: float
    ) -> tuple[Ints, Floats]:
        """The segments within reach that run along a heading, and their angles to it in degrees."""
        segments = np.sort(self.tree.query(shapely.Point(place), "dwithin", reach_m))
        turn = np.nan_to_num(degrees_apart(self.bearing[segments], heading))
        return segments[turn <= tolerance], turn[turn <= tolerance]

    def nearest(self, place: Floats, reach_m: float, heading: float, tolerance: float) -> Nearest:
        segments, turn = self.segments_near(place, reach_m, heading, tolerance)
        to_place, step, size = place - self.start[segments], self.step[segments], self.size[segments]
        along = np.clip(ratio((to_place * step).sum(axis=1), size**2), 0, 1)
        distance = np.hypot(*(to_place - along[:, None] * step).T)
        link = self.link[segments]
        begin, end = self.run[self.offsets[link]], self.run[self.offsets[link + 1]]
        position = np.clip(ratio(self.run[segments] + along * size - begin, end - begin, 0.5), 0, 1)
        order = np.lexsort((distance, link))
        return Nearest(link, distance, position, turn).take(order[np.diff(link[order], prepend=-1) > 0])

    def inside(self, links: Ints, position: Floats, margin_m: float) -> Floats:
        """[links, (x, y)] the place at a position on each, kept `margin_m` from its ends."""
        length = shapely.length(self.lines[links])
        margin = np.minimum(margin_m, length / 2)
        run = np.clip(position * length, margin, length - margin)
        return shapely.get_coordinates(shapely.line_interpolate_point(self.lines[links], run))

    @cached_property
    def _links_by_name(self) -> dict[str, dict[RoadName, list[int]]]:
        """The links of each road name, grouped by first letter so that few names need comparing."""
        links = self.network.links
        found: dict[str, dict[RoadName, list[int]]] = defaultdict(dict)
        for link, names in (*enumerate(links.names), *enumerate(links.other_names)):
            for name in map(road_name, filter(None, names.split(";"))):
                found[name.stem[:1]].setdefault(name, []).append(link)
        return found

    @cached_property
    def _ramps(self) -> Flags:
        kinds = self.network.links.road_class or ("",) * len(self.connector)
        return np.array([bool(re.search("ramp|_link", kind)) for kind in kinds])

    def named(self, road: str) -> Floats:
        """[links] how well each goes by a name: 1, `NEARLY` or 0. Ramps seldom have names of their own."""
        wanted, score = road_name(road), np.zeros(len(self.connector))
        if road not in self._alike:
            self._alike[road] = [
                (links, alike)
                for name, links in self._links_by_name[wanted.stem[:1]].items()
                if (wanted.ramp or not name.ramp) and (alike := likeness(wanted, name))
            ]
        for links, alike in self._alike[road]:
            score[links] = np.maximum(score[links], alike)
        return np.maximum(score, NEARLY) * self._ramps if wanted.ramp else score

    def crossings(self, road: str, cross_road: str) -> Floats:
        """[nodes, (x, y)] where two roads meet. Of names that are only alike, those that fit best count."""
        links = self.network.links
        first, second = self.named(road), self.named(cross_road)
        fit = np.zeros((2, len(self.node_places)))
        for which, score in enumerate((first * (first >= second), second * (second > first))):
            for end in (links.tail, links.head):
                np.maximum.at(fit[which], end, score)
        both = fit.prod(axis=0)
        return self.node_places[(both > 0) & (both == both.max())]

    @cached_property
    def junctions(self) -> Floats:
        """[nodes, (x, y)] where three roads or more meet, or there is a signal."""
        links, nodes = self.network.links, self.network.nodes
        joined = np.unique(np.sort(np.column_stack([links.tail, links.head])[~self.connector]), axis=0)
        busy = np.bincount(joined.ravel(), minlength=len(nodes.ids)) > 2
        return self.node_places[busy | nodes.signal if len(nodes.signal) else busy]
