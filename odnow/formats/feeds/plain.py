"""odnow's own readings, as CSV, JSON or JSON Lines."""

import json
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from odnow.formats.delimited import MOST_COLUMNS, match_columns, split_lines
from odnow.formats.feeds.collector import LANE_MISSING, Measures, add_lanes, as_readings
from odnow.formats.feeds.parsed import IN_THE_FUTURE, Feed, Parsed, rejections
from odnow.formats.feeds.periods import join_dates, read_ends, read_starts
from odnow.formats.findings import bad_file, some
from odnow.formats.gmns.units import density_metres
from odnow.formats.limits import check_limit
from odnow.formats.table import Table, table_of
from odnow.model.arrays import Floats, Ints
from odnow.model.readings import MEASURES, Readings

VALUES = ("count", "speed", "occupancy", "density", "travel_time")
COLUMNS = ("detector_id", "start", *VALUES, "section_id", "end", "date", "lane")
LISTED_STRANGERS = 20  # more unknown ids than this, and than known ones, make a feed someone else's
_JSON_STRING = re.compile(r'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', re.S)
_JSON_SHAPE = 'send {"readings": [{"detector_id": "D1", "start": "2026-03-10T06:00", "count": 12}]}'


def read_csv(text: str, feed: Feed) -> Parsed:
    spelling = feed.scenario.feeds.spelling
    table = table_of(text, feed.name, (), COLUMNS, feed.findings, spelling, feed.limits)
    value = "travel_time" if "section_id" in table and "detector_id" not in table else "count"
    # Speeds alone are readings too, unless a column that we do not know may be the misnamed count.
    values = ("count", "travel_time") if table.unknown_columns else VALUES
    needs = {"detector_id": ("detector_id", "section_id"), "start": ("start", "date"), value: values}
    if missing := [name for name, columns in needs.items() if not any(each in table for each in columns)]:
        raise table.lacks(missing)
    if table.unknown_columns:
        feed.findings.default(f"ignored column {some(table.unknown_columns)}")
    return _readings(table, feed)


def read_json(text: str, feed: Feed) -> Parsed:
    _check_size(text, feed)
    _check_depth(text, feed)
    try:
        document = _loads(text)
    except json.JSONDecodeError as error:
        if _is_json_lines(text):
            return read_json_lines(text, feed)
        message = f"is not JSON: {error.msg}; {_JSON_SHAPE}"
        raise bad_file(message, feed.name, error.lineno, str(error.colno)) from None
    if isinstance(document, dict):
        found = match_columns(list(document), ("readings", "start"))
        document = list(document.values())[found["readings"]] if "readings" in found else found and [document]
    if not isinstance(document, list):
        raise bad_file(f"has no list of readings; {_JSON_SHAPE}", feed.name)
    return read_objects(document, range(1, len(document) + 1), feed)


def read_json_lines(text: str, feed: Feed) -> Parsed:
    _check_size(text, feed)
    lines = {number: line for number, line in enumerate(split_lines(text, feed.limits), 1) if line.strip()}
    check_limit(len(lines), feed.limits.rows, "rows")
    objects = []
    for line in lines.values():
        try:
            objects.append(_loads(line) if line.count("[") + line.count("{") <= feed.limits.depth else None)
        except json.JSONDecodeError:
            objects.append(None)
    return read_objects(objects, list(lines), feed)


# Numbers stay as written: an id keeps its digits, and one parser serves CSV and JSON.
_loads = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str).decode


def _is_json_lines(text: str) -> bool:
    lines = [line.strip() for line in text[:10_000].splitlines() if line.strip()][:3]
    whole = sum(line[0] + line[-1] == "{}" for line in lines)
    return len(lines) > 1 and whole > 0 and all(line[0] == "{" for line in lines[:2]) and "[" not in lines[0]


def _check_size(text: str, feed: Feed) -> None:
    """Counts before parsing, which takes far more memory than the text."""
    values = text.count(",") + text.count('"') // 3 + 4 * (text.count("{") + text.count("["))
    check_limit(values, feed.limits.cells, "values")


def _check_depth(text: str, feed: Feed) -> None:
    marks = np.frombuffer(_JSON_STRING.sub("", text).encode(errors="replace"), np.uint8) | 0x20  # [ as {
    steps = (marks == ord("{")).view(np.int8) - (marks == ord("}")).view(np.int8)
    if np.cumsum(steps[steps != 0], dtype=np.int32).max(initial=0) > feed.limits.depth:
        raise bad_file(f"is nested more than {feed.limits.depth} deep; {_JSON_SHAPE}", feed.name)


def read_objects(objects: list[Any], rows: Sequence[int], feed: Feed) -> Parsed:
    """Readings from dicts whose values are text or None. `rows` numbers them for messages."""
    check_limit(len(objects), feed.limits.rows, "rows")
    columns: dict[str, list[str]] = {}
    layouts: dict[tuple[str, ...], list[tuple[str, str, list[str]]]] = {}
    faults = []
    for row, item in enumerate(objects):
        if not isinstance(item, dict):
            faults.append((row, "", "is not a JSON object with detector_id, start and count"))
            continue
        if (keys := tuple(item)) not in layouts:
            found = match_columns(keys[:MOST_COLUMNS], COLUMNS)
            columns |= {name: [""] * len(objects) for name in found if name not in columns}
            layouts[keys] = [(keys[place], name, columns[name]) for name, place in found.items()]
        for key, name, cells in layouts[keys]:
            if isinstance(value := item[key], str):
                cells[row] = value
            elif value is not None:
                faults.append((row, name, f"{name} must be a number or a string"))
    table = Table(feed.name, dict(columns), rows, feed.findings, decimal=".")
    for fault in faults:
        table.fault(*fault)
    return _readings(table, feed)


def _readings(table: Table, feed: Feed) -> Parsed:
    units, first_section = feed.scenario.units, len(feed.sources.names) - len(feed.scenario.sections.ids)
    source, foreign = _sources(table, feed)
    if foreign:
        table, source = _without_strangers(table, source)
    if "date" in table:
        join_dates(table)
    if "speed" in table:  # a spreadsheet's mean speed of no vehicles
        table.columns["speed"] = ["" if cell == "#DIV/0!" else cell for cell in table.columns["speed"]]
    start = read_starts(table, source, feed)
    end = read_ends(table, source, start, feed)
    count, travel_time = table.numbers("count"), table.numbers("travel_time")
    table.refuse(count < 0, "count", "is negative; leave out a reading that is missing", garbled=False)
    table.refuse(travel_time <= 0, "travel_time", "is not above 0; give seconds", garbled=False)
    measures = {
        "count": count,
        "speed_mps": _measured(table, "speed", table.numbers("speed"), feed) * units.metres_per_second,
        "occupancy": _measured(table, "occupancy", _occupancy(table, feed), feed),
        "density_vpm": _measured(table, "density", table.numbers("density"), feed) / density_metres(units),
    }
    section, empty = source >= first_section, np.isnan(list(measures.values())).all(axis=0)
    table.refuse(
        section & np.isnan(travel_time), "travel_time", "is empty; a section reports one", garbled=False
    )
    table.refuse(~section & empty, "count", "is empty, so the reading is unknown", garbled=False)
    if feed.not_after is not None:
        table.refuse(start > feed.not_after, "start", IN_THE_FUTURE, garbled=False)
    good = ~table.bad
    used, source = np.unique(source[good], return_inverse=True)
    readings = Readings(
        tuple(feed.sources.names[index] for index in used),
        source,
        start[good].astype(np.int64),
        end[good].astype(np.int64),
        travel_time_s=np.where(section, travel_time, np.nan)[good],
        **{name: np.where(section, np.nan, values)[good] for name, values in measures.items()},
    )
    if "lane" in table:
        readings = _add_up_lanes(readings, np.flatnonzero(good).tolist(), table)
    return Parsed(readings, rejections(table), foreign)


def _add_up_lanes(readings: Readings, rows: list[int], table: Table) -> Readings:
    """Rows that differ only in `lane` are one reading, if it has every lane that its detector has here."""
    names = table.text("lane")
    values = zip(*(getattr(readings, name).tolist() for name in MEASURES), strict=True)
    keys = zip(readings.source.tolist(), readings.start.tolist(), readings.end.tolist(), strict=True)
    groups: dict[tuple[int, int, int], tuple[int, dict[str, Measures]]] = {}
    for row, key, measures in zip(rows, keys, values, strict=True):
        groups.setdefault(key, (row, {}))[1][names[row]] = Measures(*measures)
    lanes_of: dict[str, set[str]] = {}
    detectors = table.text("detector_id")
    for detector, lane in zip(detectors, names, strict=True):
        if lane:
            lanes_of.setdefault(detector, set()).add(lane)
    whole = []
    for (source, start, end), (row, lanes) in groups.items():
        total = lanes.get("")
        if total is None and len(lanes) < len(lanes_of[detectors[row]]):
            table.fault(row, "lane", LANE_MISSING, garbled=False)
        else:
            whole.append((readings.source_ids[source], start, end, total or add_lanes(list(lanes.values()))))
    return as_readings(whole)


def _sources(table: Table, feed: Feed) -> tuple[Ints, int]:
    """Each row's index into `feed.sources`, and the number of foreign sites if they are too many to list."""
    column = "detector_id" if "detector_id" in table or "section_id" not in table else "section_id"
    if "section_id" in table:
        both = zip(table.text("detector_id"), table.text("section_id"), strict=True)
        table.columns[column] = [detector or section for detector, section in both]
    source = table.find(column, feed.sources)
    table.refuse(~table.filled(column), column, "is empty; fill it in")
    strange = np.flatnonzero((source < 0) & ~table.bad)
    names = table.take(strange).text(column)
    if len(set(names)) > max(LISTED_STRANGERS, len(np.unique(source))):
        return source, len(set(names))
    for row, name in zip(strange.tolist(), names, strict=True):
        table.fault(row, column, f"{table.shown(row, column)} {feed.sources.why_not(name)}", garbled=False)
    return source, 0


def _without_strangers(table: Table, source: Ints) -> tuple[Table, Ints]:
    kept = np.flatnonzero((source >= 0) | table.bad)
    ours = table.take(kept)
    for fault in table.faults:
        ours.fault(int(np.searchsorted(kept, fault.row)), fault.column, fault.message)
    return ours, source[kept]


def _measured(table: Table, column: str, values: Floats, feed: Feed) -> Floats:
    """Feeds write -1 for a measure that they lack, which says nothing against the count."""
    if (negative := (values < 0) & ~table.bad).any():
        line = table.lines[int(negative.argmax())]
        feed.findings.default(f"took {negative.sum():,} negative values as missing", line=line, column=column)
    return np.where(negative, np.nan, values)


def _occupancy(table: Table, feed: Feed) -> Floats:
    cells, unit = table.columns.get("occupancy", ()), feed.scenario.feeds.spelling.occupancy_unit
    if any("%" in cell for cell in cells):
        table.columns["occupancy"], unit = [cell.replace("%", "") for cell in cells], "percent"
    values = table.numbers("occupancy")
    if not unit and (values > 1).sum() > (values > 0).sum() / 10:
        unit = "percent"
        feed.findings.warn(
            "took values as percentages; set occupancy_unit in scenario.toml", column="occupancy"
        )
    return values / 100 if unit == "percent" else values
