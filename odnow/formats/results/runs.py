"""Reads back the folder that `odnow estimate` wrote, as far as a typical matrix needs it."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from odnow.formats.findings import Findings, bad_file
from odnow.formats.gmns.pairs import CELL, ZONES_HOME
from odnow.formats.scenario.incidents import instant
from odnow.formats.tables.files import read_file
from odnow.formats.tables.ids import Ids
from odnow.formats.tables.reading import read_table
from odnow.formats.tables.table import Table
from odnow.model.arrays import Floats, Ints
from odnow.model.scenario import Scenario
from odnow.model.typical import ALL_VEHICLES, WITH_READINGS, Selection, Span, Volumes

_OD = (*CELL, "start", "end", "volume")


def _table(folder: Path, name: str, columns: Sequence[str], findings: Findings) -> Table:
    """A table of a run, from CSV or Parquet. If the folder has both, the newer is read."""
    paths = [path for end in ("csv", "parquet") if (path := folder / f"{name}.{end}").is_file()]
    if not paths:
        raise bad_file(
            f"has no {name}.csv; give the --out of an `odnow estimate` that wrote one", str(folder)
        )
    path = max(paths, key=lambda each: each.stat().st_mtime)
    return read_table(read_file(path), str(path), columns, (), findings)


def _times(table: Table, column: str, scenario: Scenario) -> Ints:
    parser = partial(instant, clock=scenario.clock, date_order=scenario.feeds.spelling.date_order)
    times = table.parse(column, parser, required=True)
    return np.nan_to_num(times).astype(np.int64)


def _trips(table: Table, scenario: Scenario, selection: Selection) -> Iterator[tuple[int, str, Floats]]:
    """The start, the class and the [pairs] of trips of each matrix that is wanted."""
    zones, pairs, length = scenario.network.zone_ids, scenario.pairs, scenario.settings.departure_seconds
    origin, destination = (table.lookup(column, Ids(zones, ZONES_HOME)) for column in CELL)
    start, volume = _times(table, "start", scenario), table.numbers("volume", 0, required=True)
    why = f"is not {length} s after the start; give the scenario that this run was of"
    table.refuse(_times(table, "end", scenario) != start + length, "end", why)
    table.check()
    keys = pairs.origin * len(zones) + pairs.destination
    order, own = np.argsort(keys), origin * len(zones) + destination
    pair = order[np.searchsorted(keys, own, sorter=order) % len(keys)]
    rows = np.flatnonzero(keys[pair] == own)
    (names, kind), matrix = table.distinct_ids("vehicle_class"), table.alike(["start", "vehicle_class"])
    rows = rows[np.argsort(matrix[rows], kind="stable")]
    for some in np.split(rows, np.flatnonzero(np.diff(matrix[rows])) + 1) if len(rows) else ():
        if selection.place(scenario.clock, time := int(start[some[0]]), time + length):
            trips = np.full(len(pairs), np.nan)
            trips[pair[some]] = volume[some]
            yield time, names[kind[some[0]]], trips


def read_volumes(folder: Path, scenario: Scenario, selection: Selection, findings: Findings) -> list[Volumes]:
    """The OD volumes of the selected windows that had readings."""
    table = _table(folder, "od", (*_OD, "quality"), findings)
    table = table.take(np.flatnonzero(table.among("quality", WITH_READINGS)))
    trips = {start: {ALL_VEHICLES: each} for start, _, each in _trips(table, scenario, selection)}
    if selection.by_class:
        table = _table(folder, "od_by_class", (*_OD, "vehicle_class"), findings)
        for start, name, each in _trips(table, scenario, selection):
            trips.get(start, {})[name] = each
    return [
        Volumes(start, start + scenario.settings.departure_seconds, each) for start, each in trips.items()
    ]


def read_incidents_found(folder: Path, scenario: Scenario, findings: Findings) -> list[Span]:
    table = _table(folder, "events", ("issued", "kind", "since"), findings)
    table = table.take(np.flatnonzero(table.among("kind", ["incident"])))
    since, issued = (_times(table, column, scenario).tolist() for column in ("since", "issued"))
    table.check()
    return list(zip(since, issued, strict=True))
