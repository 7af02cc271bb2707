"""Adds up the rows that are parts of one reading: its lanes, its classes, and whatever `add_up` names."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from odnow.formats.findings import counted, quote, some
from odnow.formats.readings.collector import LANE_MISSING
from odnow.formats.readings.headings import is_total
from odnow.formats.readings.measures import with_absent_measures
from odnow.formats.readings.parsed import Feed
from odnow.formats.readings.posted import class_columns, labelled
from odnow.formats.tables.frames import blocks, factorized, groups_of, occurring, order_by, sums_by
from odnow.formats.tables.ids import clean_id, loosely
from odnow.formats.tables.table import Table, has_id
from odnow.model.arrays import Flags, Floats, Ints, ratio
from odnow.model.classes import ByClass, with_absent_classes
from odnow.model.parts import Labels, Measures, Part
from odnow.model.readings import MEASURES, Readings

# A part that always equals the sum of the others is their total. These rule out a coincidence.
LEAST_VEHICLES, FEWEST_SUMS = 20, 3


class _Parts(NamedTuple):
    """A row for each part, or for each sum of parts."""

    row: Ints  # one of the table's that it comes from
    keys: list[Ints]  # its reading, then its label in each column that has not been added up yet
    known: Flags
    values: dict[str, Floats]  # the count, and the other measures that the table has
    classes: Floats  # [parts, classes]


def part_columns(table: Table, feed: Feed) -> list[str]:
    own = [column for column in ("lane", "vehicle_class") if column in table]
    return own + [f":{heading}" for heading in feed.description.add_up]


def series_of(table: Table, source: Ints, feed: Feed) -> Ints:
    """A group number for each row. Rows share one if they have the same detector, lane and class."""
    labels = [table.distinct(column)[1] for column in part_columns(table, feed)]
    return groups_of(source, *labels) if labels else source


def add_up_parts(readings: Readings, table: Table, placed: Flags, feed: Feed) -> Readings:
    """One reading for each detector and period. `placed` marks the rows whose detector and time are known."""
    columns = part_columns(table, feed) + class_columns(table, feed)
    names, labels = zip(*(_labels(table, column) for column in columns), strict=True)
    length = np.subtract(readings.end, readings.start, dtype=np.int32)
    reading = groups_of(readings.source, readings.start, length)
    del length
    sums = parts = _last_of_each(readings, table, placed, [reading, *labels], feed)
    totals = [_totals(parts, at + 1, names[at], column, feed) for at, column in enumerate(columns)]
    if "vehicle_class" in columns:
        at = columns.index("vehicle_class")
        parts.classes[totals[at][parts.keys[at + 1]]] = np.nan
        _question_lone_classes(readings, labels[at], totals[at], table, feed)
    for at, column in reversed([*enumerate(columns)]):
        lanes = None
        if column == "lane":
            lanes = _kinds_by_source(readings, labels[at], ~totals[at])
            lanes *= not feed.description.absent_is_zero
        sums = _added(sums, totals[at], readings.source, lanes)
    # Readings come in the order of their first sound rows.
    own, first = sums.keys[0], np.full(reading.max(initial=0) + 1, len(table), np.int32)
    np.minimum.at(first, *_picked(placed & ~table.bad, reading, np.arange(len(table), dtype=np.int32)))
    lacking = ~sums.known & (first[own] < len(table))
    if feed.parts is not None:
        by_name = [set(compress(*each)) for each in zip(names, totals, strict=True)]
        cells = zip(*(np.array(names[at], object)[key] for at, key in enumerate(parts.keys[1:])), strict=True)
        posted = _posted(readings, parts, (labelled(each, columns, by_name, feed) for each in cells))
        feed.parts += compress(posted, first[parts.keys[0]] < len(table))
        # Another post may bring the lane that is missing, but not mend one that was refused.
        lacking &= np.bincount(parts.keys[0], ~parts.known, len(first))[own] > 0
    why = LANE_MISSING if columns == ["lane"] else "a part of it is missing, so the count is unknown"
    for row in first[own[lacking]].tolist():
        table.fault(row, columns[0], why, garbled=False)
    if columns != ["lane"]:
        expected = _kinds_by_source(readings, groups_of(*labels))[readings.source[sums.row]]
        short = sums.known & (np.bincount(parts.keys[0])[own] < expected)
        if "vehicle_class" in columns:  # beside a total, an absent class takes no vehicles from the count
            at = columns.index("vehicle_class")
            short &= ~totals[at][labels[at][sums.row]]
        _note_short_sums(short.sum(), feed)
    order = np.flatnonzero(sums.known)[order_by(*_picked(sums.known, np.zeros_like(own), first[own]))]
    row = sums.row[order]
    fields: dict[str, Any] = {name: getattr(readings, name)[row] for name in ("source", "start", "end")}
    fields |= with_absent_measures({name: values[order] for name, values in sums.values.items()})
    classes = readings.classes and ByClass(readings.classes.names, sums.classes[order])
    return replace(readings, **fields, classes=classes)


def _picked(rows: Flags, *columns: NDArray[Any]) -> list[NDArray[Any]]:
    """Those rows of each column. If all rows are wanted, as is usual, nothing is copied."""
    return list(columns) if rows.all() else [column[rows] for column in columns]


def _question_lone_classes(readings: Readings, label: Ints, totals: Flags, table: Table, feed: Feed) -> None:
    """Warns of detectors with only one class and no total.

    Not for posts, since another may bring the other classes, nor if the description chooses rows by `keep`.
    """
    if feed.parts is not None or feed.description.keep:
        return
    classes, sums = (_kinds_by_source(readings, label, kinds, ~table.bad) for kinds in (~totals, totals))
    if lone := [readings.source_ids[each] for each in np.flatnonzero((classes == 1) & (sums == 0))]:
        remedy = "add the other classes, or the total with an empty vehicle_class"
        doubt = f"has one class for {some(lone)}, which may be only some of the vehicles; {remedy}"
        feed.findings.warn(doubt, column="vehicle_class")


def _posted(readings: Readings, parts: _Parts, labels: Iterable[Labels]) -> Iterator[Part]:
    classes = readings.classes and ByClass(readings.classes.names, parts.classes)
    places = zip(
        *(each[parts.row].tolist() for each in (readings.source, readings.start, readings.end)),
        labels,
        strict=True,
    )
    numbers = zip(*(each.tolist() for each in with_absent_measures(parts.values).values()), strict=True)
    for part, ((source, start, end, label), values) in enumerate(zip(places, numbers, strict=True)):
        measures = Measures._make((*values, classes.of_reading(part) if classes else {}))
        yield Part(readings.source_ids[source], start, end, label, measures if parts.known[part] else None)


def _labels(table: Table, column: str) -> tuple[list[str], Ints]:
    values, codes = table.distinct(column)
    cells = [loosely(clean_id(value)) if has_id(value) else "" for value in values]
    place = {name: code for code, name in enumerate(sorted(set(cells)))}
    label = np.array([place[cell] for cell in cells], np.int64)
    return list(place), codes if cells == list(place) else label[codes]


def _kinds_by_source(
    readings: Readings, kind: Ints, wanted: Flags | None = None, rows: Flags | bool = True
) -> Ints:
    """For each source, the number of distinct `wanted` kinds among those rows."""
    source, kind = _picked((readings.source >= 0) & rows, readings.source, kind)
    size = int(kind.max(initial=0)) + 1
    source, kind = np.divmod(factorized(source * size + kind)[0], size)
    return np.bincount(source if wanted is None else source[wanted[kind]], minlength=len(readings.source_ids))


def _last_of_each(readings: Readings, table: Table, placed: Flags, keys: list[Ints], feed: Feed) -> _Parts:
    """The last valid row of each part. A part whose rows were all refused is unknown."""
    rows, part = _picked(placed, np.arange(len(table), dtype=np.int32), groups_of(*keys))
    kept = placed.copy()
    if np.count_nonzero(occurring(part)) < len(rows):
        order = order_by(part, (~table.bad[rows]).astype(np.int64))
        again = np.diff(part[order]) == 0
        earlier, later = rows[order[:-1]][again], rows[order[1:]][again]
        kept[earlier] = False
        changed = later[~table.bad[earlier] & (abs(readings.count[later] - readings.count[earlier]) > 0)]
        if len(changed):
            message = f"{counted(len(changed), 'row')} came again with another count, and the last was kept"
            feed.findings.warn(message, line=table.lines[changed.min()])
    values = {name: getattr(readings, name) for name in MEASURES}
    values = {name: each for name, each in values.items() if name == "count" or not np.isnan(each).all()}
    classes = readings.classes.count if readings.classes else np.empty((len(table), 0))
    known, classes, *columns = _picked(kept, ~table.bad, classes, *values.values())
    rows = rows if len(rows) == len(known) else np.flatnonzero(kept)
    return _Parts(rows, _picked(kept, *keys), known, dict(zip(values, columns, strict=True)), classes)


def _totals(parts: _Parts, key: int, names: list[str], column: str, feed: Feed) -> Flags:
    """For each label in one of the `keys`: whether its rows are totals of those with the other labels."""
    siblings, label = groups_of(*parts.keys[:key], *parts.keys[key + 1 :]), parts.keys[key]
    count = parts.values["count"]
    count = count if parts.known.all() else np.where(parts.known, count, np.nan)
    half = sums_by(siblings, count, siblings.max(initial=-1) + 1)
    half /= 2
    others, rows, sums, vehicles = np.zeros((4, len(names)))
    for block in blocks(len(count)):
        differs = abs(count[block] - (own := half[siblings[block]])) > 1e-6 * own
        others += np.bincount(label[block], differs, len(names))
        rows += np.bincount(label[block], minlength=len(names))
    if not others.all() and len(names) > 2:  # a label is half of the sum wherever that is known
        equal = ((half >= 0) & (np.bincount(siblings, count > 0) > 2))[siblings]
        sums += np.bincount(label, equal, len(names))
        vehicles += np.bincount(label[equal], count[equal], len(names))
    totals = np.array([column in ("lane", "vehicle_class") and not name for name in names], bool)
    if column == "lane" and totals.any():
        blank = np.flatnonzero(totals[label])
        rest = 2 * half[siblings[blank]] - count[blank]
        if unlike := ((rest > 0) & (abs(rest - count[blank]) >= 1)).sum():
            took = (
                f"took {counted(unlike, 'row')} without a lane as totals, though the lanes add up otherwise"
            )
            feed.findings.warn(f"{took}; fill in the lane of any row that is not a total", column=column)
    for code in np.flatnonzero(rows * ~totals).tolist():
        took, heading = f"took the rows of {quote(names[code])} as totals", column.removeprefix(":")
        if is_total(names[code]):
            feed.findings.default(took, column=heading)
        elif (
            others[code]
            or vehicles[code] < LEAST_VEHICLES
            or sums[code] < FEWEST_SUMS * names[code].isdigit()
        ):
            continue
        else:
            feed.findings.warn(f"{took}, because they equal the sum of the others", column=heading)
        totals[code] = True
    return totals


def _added(parts: _Parts, totals: Flags, source: Ints, lanes: Ints | None) -> _Parts:
    """Sums the parts over the last of the `keys`. A group that has a total row takes that instead.

    If the parts are lanes, `lanes` gives each source's number of them, and a sum with fewer is unknown. This
    is `model.parts.whole_of` for a whole table at once.
    """
    groups, group = factorized(groups_of(*parts.keys[:-1]))
    lead, whole = np.zeros(len(groups), np.int32), np.zeros(len(groups), bool)
    lead[group] = np.arange(len(group), dtype=np.int32)
    if totals.any():
        total = totals[parts.keys[-1]]
        for rows in (~total, total & parts.known):
            lead[group[rows]] = np.flatnonzero(rows)
        whole[group[total & parts.known]] = True
        group = np.where(total, len(groups), group)  # a spare group, which is dropped

    def summed(values: Floats | Flags | float = 1.0) -> Floats:
        return sums_by(group, values, len(groups) + 1)[:-1]

    count, number, row = parts.values["count"], summed(), parts.row[lead]
    known = number >= (1 if lanes is None else np.maximum(lanes, 1)[source[row]])
    if not parts.known.all():
        known &= summed(parts.known) == number
    values, alone = {}, np.flatnonzero(whole | (number == 1))
    for name, each in parts.values.items():
        if name == "speed_mps":
            values[name] = _harmonic_means(group, each, count, len(groups) + 1)[:-1]
        elif name == "occupancy" and lanes is not None:  # lanes lie side by side, but classes share a loop
            values[name] = ratio(summed(each), number)
        else:
            values[name] = np.full(len(groups), np.nan) if name == "travel_time_s" else summed(each)
        values[name][alone] = each[lead[alone]]
    classes = np.full((len(groups), parts.classes.shape[1]), np.nan)
    if classes.size:
        for place, vehicles in enumerate(with_absent_classes(parts.classes, count).T):
            stated = known & (summed(parts.classes[:, place] >= 0) > 0)
            classes[stated, place] = summed(vehicles)[stated]
        own = whole & (parts.classes[lead] >= 0).any(axis=1)
        classes[own] = parts.classes[lead[own]]
    keys = [key[lead] for key in parts.keys[:-1]]
    return _Parts(row, keys, whole | known, values, classes)


def _harmonic_means(group: Ints, speed: Floats, count: Floats, size: int) -> Floats:
    """Each group's mean speed over its vehicles, or NaN if none of them has a speed."""
    vehicles, pace = np.zeros(size), np.zeros(size)
    for rows in blocks(len(group)):
        timed = np.flatnonzero((speed[rows] > 0) & (count[rows] > 0)) + rows.start
        np.add.at(vehicles, own := group[timed].astype(np.intp), count[timed])
        np.add.at(pace, own, count[timed] / speed[timed])
    with np.errstate(invalid="ignore"):
        return np.divide(vehicles, pace, out=vehicles)


def _note_short_sums(short: int, feed: Feed) -> None:
    if short:
        took = f"{counted(short, 'reading')} have fewer rows to add up than others of their detector"
        confirmed = feed.description.empty_is_zero or feed.description.absent_is_zero
        (feed.findings.default if confirmed else feed.findings.warn)(
            f"{took}; took an absent row as no vehicles"
        )
