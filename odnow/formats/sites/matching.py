"""Finds the link of one site.

The link must run within 45 degrees of a heading in degrees, or 85 of a compass point, and lie on the stated
side of the junction. The nearest such link with the road's name wins. If none has the name, the road may have
been renamed, so a very near link is taken.
"""

import math
from typing import NamedTuple

import numpy as np
import shapely

from odnow.formats.sites.descriptions import BEARING_TOLERANCE, Site
from odnow.formats.sites.road_map import Nearest, RoadMap
from odnow.formats.sites.road_names import SAME
from odnow.model.arrays import Floats

DOUBTFUL_M = 30.0
TOO_FAR_M = 150.0
RIVAL_M = 8.0  # a second link that is at most this much further away makes a match doubtful
JUNCTION_M = 80.0  # nodes, or a site and a node, this close belong to one junction
STOP_LINE_M = 25.0  # from the middle of a junction
FURTHEST_JUNCTION_M = 2000.0
NAME_M = 100.0  # what the whole of a name is worth against distance
TURN_M = 0.3  # and a degree, where the side of a junction is given


class Match(NamedTuple):
    link: int
    position: float
    distance_m: float  # from the site's coordinates; NaN if it has none
    rival: int | None  # a link that is as likely
    by_name: bool  # the link has the site's road name


def match(site: Site, place: Floats, roads: RoadMap) -> Match | None:
    """The link of a site at `place` (metres, or NaN), or None.

    If no link nearby has the site's road name, the site must be within `DOUBTFUL_M` of another.
    """
    named = roads.named(site.road) if site.road else None
    crossing = _named_crossing(site, place, roads) if named is not None else None
    targets = [place] if not np.isnan(place).any() else []
    junction = (
        crossing if crossing is not None or not targets else _within(roads.junctions, place, 2 * STOP_LINE_M)
    )
    if crossing is not None:
        targets.append(crossing)  # if the coordinates are missing, or far from the road
    if named is not None:
        for target in targets:
            near = _candidates(site, target, junction, site.tolerance, roads)
            if (fits := named[near.link] > 0).any():
                near = near.take(fits)
                return _best(site, place, near, NAME_M * (1 - named[near.link]), roads, by_name=True)
    if np.isnan(place).any():
        return None
    near = _candidates(site, place, junction, site.tolerance if named is None else BEARING_TOLERANCE, roads)
    if named is not None:
        near = _renamed(site, near, roads)
    if not len(near.link):
        return None
    return _best(site, place, near, RIVAL_M / 2 * roads.connector[near.link], roads, by_name=False)


def _renamed(site: Site, near: Nearest, roads: RoadMap) -> Nearest:
    """Nearby links that may be the site's road under a new name, preferably leading to its cross road."""
    links, crossing = roads.network.links, roads.named(site.cross_road) == SAME
    near = near.take((near.distance_m <= DOUBTFUL_M) & ~crossing[near.link] & ~roads.connector[near.link])
    leads_there = np.isin(links.head[near.link], [links.tail[crossing], links.head[crossing]])
    return near.take(leads_there) if leads_there.any() else near


def _within(places: Floats, place: Floats, reach_m: float) -> Floats | None:
    """The nearest of `places`, or None if it is further than `reach_m`."""
    distance = np.hypot(*(places - place).T)
    return places[np.argmin(distance)] if (distance <= reach_m).any() else None


def _named_crossing(site: Site, place: Floats, roads: RoadMap) -> Floats | None:
    """The middle of the junction of a site's two roads. Without coordinates, there must be only one."""
    nodes = roads.crossings(site.road, site.cross_road) if site.cross_road else np.empty((0, 2))
    if not len(nodes):
        return None
    if np.isnan(place).any():
        return nodes.mean(axis=0) if np.hypot(*np.ptp(nodes, axis=0)) <= 2 * JUNCTION_M else None
    if (nearest := _within(nodes, place, FURTHEST_JUNCTION_M)) is None:
        return None
    return nodes[np.hypot(*(nodes - nearest).T) <= STOP_LINE_M].mean(axis=0)


def _candidates(
    site: Site, target: Floats, junction: Floats | None, tolerance: float, roads: RoadMap
) -> Nearest:
    """The links near a target that run the site's way. At a junction, only those on the site's side."""
    if junction is None or math.isnan(site.side) or np.hypot(*(target - junction)) > JUNCTION_M:
        return roads.nearest(target, TOO_FAR_M, site.heading, tolerance)
    outward = np.array([math.sin(math.radians(site.side)), math.cos(math.radians(site.side))])
    target = target + outward * max(STOP_LINE_M - (target - junction) @ outward, 0)
    near = roads.nearest(target, TOO_FAR_M, site.heading, tolerance)
    return near.take((roads.inside(near.link, near.position, STOP_LINE_M) - junction) @ outward > 0)


def _best(
    site: Site, place: Floats, near: Nearest, penalty_m: Floats, roads: RoadMap, *, by_name: bool
) -> Match:
    links = roads.network.links
    cost = near.distance_m + (0 if math.isnan(site.side) else TURN_M * near.turn)
    best = int(np.argmin(cost + penalty_m))
    link, cost = int(near.link[best]), cost + by_name * penalty_m
    # The links just before and after are the same road, so they are no rivals.
    same_road = (links.head[near.link] == links.tail[link]) != (links.tail[near.link] == links.head[link])
    drawn_over = roads.connector[near.link] & ~roads.connector[link] & bool(links.road_class)
    rivals = near.link[(cost <= cost[best] + RIVAL_M) & ~same_road & ~drawn_over & (near.link != link)]
    distance_m = roads.lines[link].distance(shapely.Point(place)) if not np.isnan(place).any() else math.nan
    return Match(
        link, float(near.position[best]), distance_m, int(rivals[0]) if len(rivals) else None, by_name
    )
