"""DATEX II MeasuredDataPublication, versions 2 and 3."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple
from xml.etree.ElementTree import Element
from zoneinfo import ZoneInfo

from odnow.formats.feeds import datex_sites
from odnow.formats.feeds.collector import Collector, Measures, Unusable, add_lanes, amount
from odnow.formats.feeds.datex_sites import index_of, vehicle_class
from odnow.formats.feeds.parsed import Feed, Parsed
from odnow.formats.findings import bad_file, quote
from odnow.formats.times import instants, parse_moment
from odnow.formats.xml import Record, text_at
from odnow.model.feeds import Channel, Site

ROOTS = ("Envelope", "d2LogicalModel", "payload", "messageContainer", "payloadPublication")
TAGS = ("siteMeasurements", *datex_sites.TAGS)
# Where each of `Measures` is within basicData, and its factor to SI. Flow is still per second.
_PLACES = (
    ("vehicleFlow", "vehicleFlowRate", 1 / 3600),
    ("averageVehicleSpeed", "speed", 1 / 3.6),
    ("occupancy", "percentage", 1 / 100),
    ("concentration", "concentrationOfVehicles", 1 / 1000),
    ("travelTime", "duration", 1.0),
)
_FLOW = 0
_BEFORE = {"start": 0.0, "beginTime": 0.0, "middleTime": 0.5, "end": 1.0, "endTime": 1.0}  # of the period
_NEEDS_TABLE = "put the current site table in the scenario as sites.xml"


class _Value(NamedTuple):
    measure: int  # index into `Measures`
    value: float  # NaN if it is flagged as an error
    channel: Channel
    time: Element | None


def read_measurements(records: Iterable[Record], feed: Feed) -> Parsed:
    collector = Collector(feed)
    with collector.until_broken():
        for element, line in records:
            if element.tag in datex_sites.TAGS:
                raise bad_file(
                    "is a site table, not readings; put it in the scenario as sites.xml", feed.name
                )
            reference = element.find("measurementSiteReference")
            name, version = (
                reference.get(key, "") if reference is not None else "" for key in ("id", "version")
            )
            if source := collector.source(name):
                with collector.record(line, source):
                    _read_site(element, source, version, collector)
    return collector.parsed()


def _read_site(element: Element, source: str, version: str, collector: Collector) -> None:
    feed = collector.feed
    site = feed.scenario.feeds.sites.get(source)
    site = site if site and site.channels else None
    values = _values(element, site)
    if site and version != site.version:
        feed.findings.warn(f"some sites have a version that sites.xml lacks; {_NEEDS_TABLE}")
    if not values:
        raise Unusable("it has no flow, speed, occupancy or travel time")
    # A site may give the same thing over several periods; the shortest tells the most.
    lead = min(values, key=lambda each: (each.measure, each.channel.period_s or math.inf))
    values = [each for each in values if each.channel.period_s in (lead.channel.period_s, 0)]
    start, end = _period(lead, element.find("measurementTimeDefault"), source, feed)
    measures = _combine(values)
    collector.add(source, start, end, measures._replace(vehicles=round(measures.vehicles * (end - start), 9)))


def _values(element: Element, site: Site | None) -> list[_Value]:
    values, listed = [], dict(site.channels) if site else {}
    for outer in (child for child in element if child.tag in ("measuredValue", "physicalQuantity")):
        data = outer.find(".//basicData")
        if data is None or text_at(outer, ".//forecast") in ("true", "1"):
            continue
        index = index_of(outer)
        faulty = any(
            part.tag in ("measurementEquipmentFault", "physicalQuantityFault") for part in outer.iter()
        )
        for measure, (holder_tag, tag, factor) in enumerate(_PLACES):
            if (holder := data.find(holder_tag)) is None:
                continue
            channel = site.channels.get(index) if site else Channel()
            if site and measure == _FLOW:
                if channel is None or not channel.flow:
                    raise Unusable(f"sites.xml has no flow at index {index}; {_NEEDS_TABLE}")
                listed.pop(index, None)
            if channel is not None:
                wrong = faulty or text_at(holder, "dataError").lower() in ("true", "1")
                value = math.nan if wrong else amount(holder.findtext(tag), tag) * factor
                values.append(
                    _Value(
                        measure, value, _as_stated(channel, data), data.find("measurementOrCalculationTime")
                    )
                )
    # A flow that the table lists and the message lacks is missing, not absent from the road.
    return values + [_Value(_FLOW, math.nan, channel, None) for channel in listed.values() if channel.flow]


def _as_stated(channel: Channel, data: Element) -> Channel:
    """What a value says of itself overrides the table."""
    if (vehicles := data.find("forVehiclesWithCharacteristicsOf")) is not None:
        channel = replace(channel, vehicles=vehicle_class(vehicles))
    if (period := amount(data.findtext("measurementOrCalculationPeriod"), "period")) > 0:
        channel = replace(channel, period_s=round(period))
    return channel


def _combine(values: list[_Value]) -> Measures:
    """Lanes add up. Classes add up only where a lane has no figure for all vehicles."""
    lanes: dict[str, dict[str, dict[int, float]]] = {}
    for each in values:
        found = lanes.setdefault(each.channel.lane, {}).setdefault(each.channel.vehicles, {})
        if each.measure == _FLOW and _FLOW in found:
            raise Unusable(f"nothing tells its flows apart, as lanes or as classes; {_NEEDS_TABLE}")
        found[each.measure] = math.nan if each.measure in found else each.value
    by_lane = {lane: _of_all_vehicles(classes) for lane, classes in lanes.items()}
    whole = by_lane.pop("", Measures())
    return _either(whole, add_lanes(list(by_lane.values()))) if by_lane else whole


def _of_all_vehicles(classes: dict[str, dict[int, float]]) -> Measures:
    def measures(found: dict[int, float]) -> Measures:
        return Measures(*(found.get(measure, math.nan) for measure in range(len(_PLACES))))

    every = classes.get("", {})
    parts = [measures(found) for name, found in classes.items() if name and _FLOW in found]
    if _FLOW in every or not parts:
        return measures(every)
    return _either(measures(every), Measures(*add_lanes(parts)[:2]))


def _either(first: Measures, second: Measures) -> Measures:
    return Measures(*(b if math.isnan(a) else a for a, b in zip(first, second, strict=True)))


def _period(lead: _Value, default: Element | None, source: str, feed: Feed) -> tuple[float, float]:
    times = [time for time in (lead.time, default) if time is not None]

    def stated(path: str) -> str:
        return next(filter(None, (text_at(time, path) for time in times)), "")

    if (start := stated("period/startOfPeriod")) and (end := stated("period/endOfPeriod")):
        return _instant(start, feed.zone), _instant(end, feed.zone)
    length = lead.channel.period_s or feed.scenario.feeds.period_s.get(source, 0)
    if not length:
        length = feed.scenario.settings.observation_seconds
        feed.findings.warn(f"took sites that state no period to measure for {length} s; {_NEEDS_TABLE}")
    meaning = stated("timeMeaning") or feed.scenario.feeds.datex_time
    if meaning not in _BEFORE:
        feed.findings.default('took times as the start of the period; datex_time = "end" changes this')
    begin = _instant(stated("timeValue") or stated("."), feed.zone) - length * _BEFORE.get(meaning, 0.0)
    return begin, begin + length


@lru_cache(maxsize=16)
def _instant(text: str, zone: ZoneInfo) -> int:
    try:
        first, second = instants(parse_moment(text), zone)
    except ValueError as error:
        raise ValueError(f"time {quote(text)} {error}") from None
    if first != second:
        raise Unusable(f"time {quote(text)} falls in a clock change; add the UTC offset")
    return first
