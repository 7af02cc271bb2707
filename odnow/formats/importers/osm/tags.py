"""Interprets the tags of a way for cars: directions, lanes and speed limits."""

import re
from typing import NamedTuple

from odnow.formats.importers.hours import Hours
from odnow.formats.importers.osm.access import access_of, is_closed, is_impassable
from odnow.formats.importers.osm.conditions import Tags, through_the_week
from odnow.formats.importers.osm.lanes import SHARED, car_lanes, has_lost_bus_lane
from odnow.formats.importers.osm.speeds import Limit, limit_of
from odnow.formats.importers.osm.unapplied import Tag, unapplied_of

# From the greatest to the least. A ramp or slip road, such as `primary_link`, ranks with its road.
CLASSES = ("motorway", "trunk", "primary", "secondary", "tertiary", "unclassified", "residential")
KINDS = (*CLASSES, *(f"{kind}_link" for kind in CLASSES[:5]), "living_street", "road")

_FOR_CARS = (":motorcar", ":motor_vehicle", ":vehicle", "")  # the first that is tagged decides
_NAME_KEYS = ("name", "alt_name", "official_name", "old_name", "short_name", "loc_name", "name:en", "ref")
_LIMIT_KEYS = {
    way: [
        *(f"maxspeed{mode}{end}" for mode in _FOR_CARS for end in (f":{way}", f":lanes:{way}", "", ":lanes")),
        *("maxspeed:type", "source:maxspeed", "zone:maxspeed", "zone:traffic"),
    ]
    for way in ("forward", "backward")
}
_RESERVES_A_LANE = re.compile("bus|psv|(?:access|vehicle|motorcar|taxi):lanes")
_ONE_WAY = {"yes": "forward", "true": "forward", "1": "forward", "-1": "backward", "reverse": "backward"}
_NOT_AT_JUNCTIONS = re.compile(r"pedestrian|crossing|cyclist|ramp_meter|emergency|blink|tram_priority")


class Side(NamedTuple):
    """One direction of a way. A field is None if it is not tagged."""

    lanes: float | None
    speed_kmh: float | None
    timed: "tuple[tuple[Hours, Side | None], ...]" = ()  # where it differs; None while it is closed

    def during(self, hours: Hours) -> "Side | None":
        return next((side for own, side in self.timed if own & hours), self)


class Road(NamedTuple):
    kind: str  # of `KINDS`
    names: tuple[str, ...]  # the usual one first; a road without a name goes by its number
    forward: Side | None  # None if cars may never go that way
    backward: Side | None
    roundabout: bool
    signed_in_mph: bool
    unapplied: frozenset[Tag]

    @property
    def name(self) -> str:
        return self.names[0] if self.names else ""

    @property
    def rank(self) -> int:
        """0 for a motorway, and higher for lesser roads."""
        kind = self.kind.removesuffix("_link")
        return CLASSES.index(kind) if kind in CLASSES else len(CLASSES) - 1


def road_of(tags: Tags) -> Road | None:
    """The road that the tags describe, or None if the way is always closed to cars."""
    if tags.get("area") == "yes" or is_impassable(tags):
        return None
    week = through_the_week(tags)
    forward, backward = (_all_week(week, direction) for direction in ("forward", "backward"))
    if not forward and not backward:
        return None
    unapplied = unapplied_of(tags)
    reserving = {tag for tag in tags.items() if _RESERVES_A_LANE.search(tag[0])}
    if reserving and any(has_lost_bus_lane(then, two_way=_oneway(then) not in _ONE_WAY) for _, then in week):
        unapplied |= reserving
    names = (name.strip() for key in _NAME_KEYS if key in tags for name in tags[key].split(";"))
    limit = _limit(tags, "forward" if forward else "backward")
    return Road(
        kind=tags["highway"],
        names=tuple(dict.fromkeys(filter(None, names))),
        forward=forward,
        backward=backward,
        roundabout=_is_roundabout(tags),
        signed_in_mph=bool(limit and limit.in_mph),
        unapplied=unapplied,
    )


def is_junction_signal(tags: Tags) -> bool:
    purpose = tags.get("traffic_signals", "")
    return tags.get("highway") == "traffic_signals" and not _NOT_AT_JUNCTIONS.search(purpose)


def _all_week(week: list[tuple[Hours, Tags]], direction: str) -> Side | None:
    """One direction with its timed rules. Its usual values are those of the first hours that it is open."""
    sides = [(hours, _side(tags, direction)) for hours, tags in week]
    usual = next((side for _, side in sides if side), None)
    return usual and usual._replace(timed=tuple((hours, side) for hours, side in sides if side != usual))


def _side(tags: Tags, direction: str) -> Side | None:
    oneway = _oneway(tags)
    if _ONE_WAY.get(oneway, direction) != direction or is_closed(access_of(tags, direction)):
        return None
    # A reversible road gives all its lanes to one direction at a time.
    lanes = car_lanes(tags, direction, 1 if oneway in _ONE_WAY or oneway == "reversible" else 2)
    limit = _limit(tags, direction)
    return Side(SHARED if oneway == "alternating" else lanes, limit.kmh if limit else None)


def _is_roundabout(tags: Tags) -> bool:
    return tags.get("junction") in ("roundabout", "circular")


def _oneway(tags: Tags) -> str:
    usual = "yes" if _is_roundabout(tags) or tags["highway"] == "motorway" else "no"
    return next((tags[key] for mode in _FOR_CARS if (key := f"oneway{mode}") in tags), usual)


def _limit(tags: Tags, direction: str) -> Limit | None:
    return next(filter(None, (limit_of(tags[key]) for key in _LIMIT_KEYS[direction] if key in tags)), None)
