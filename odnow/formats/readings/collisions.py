"""Refuses rows of one detector and time that differ in an ignored column, so that none replaces another.

Rows with equal readings count once, with a warning, unless the column is a direction or a class.
"""

from dataclasses import replace

import numpy as np

from odnow.formats.findings import counted, quote, some
from odnow.formats.readings.ignored import ignored_columns, kind_in
from odnow.formats.readings.parsed import Feed
from odnow.formats.readings.parts import series_of
from odnow.formats.readings.time_cells import split_period
from odnow.formats.tables.frames import order_by
from odnow.formats.tables.table import Table
from odnow.formats.tables.times import time_of_day
from odnow.model.arrays import Floats, Ints


def refuse_collisions(table: Table, source: Ints, start: Floats, values: list[Floats], feed: Feed) -> None:
    if not ignored_columns(table, feed):
        return
    series = series_of(table, source, feed)
    ways = [heading for heading in ignored_columns(table, feed) if kind_in(table, heading) == "direction"]
    if series is not source:  # lanes are added up, but not those of two directions
        _refuse_alike(table, ways, source, start, values, feed)
    _refuse_alike(table, ignored_columns(table, feed), series, start, values, feed)


def _refuse_alike(
    table: Table, headings: list[str], series: Ints, start: Floats, values: list[Floats], feed: Feed
) -> None:
    if not headings:
        return
    rows = np.flatnonzero(~table.bad)
    rows = rows[order_by(series[rows], start[rows].astype(np.int64))]
    again = (np.diff(series[rows]) == 0) & (np.diff(start[rows]) == 0)
    if not again.any():
        return
    unlike = (np.diff(np.nan_to_num([each[rows] for each in values], nan=-1)) != 0).any(axis=0)
    distinct = {heading: table.distinct(f":{heading}") for heading in headings}
    differs = {heading: again & (np.diff(codes[rows]) != 0) for heading, (_, codes) in distinct.items()}
    kinds = {heading: kind_in(table, heading) for heading in headings if differs[heading].any()}
    parting = {heading for heading, kind in kinds.items() if kind in ("direction", "class", "period")}
    culprits = [heading for heading in kinds if heading in parting or (differs[heading] & unlike).any()]
    if not culprits:
        if kinds:
            repeats = counted(int(np.any([differs[heading] for heading in kinds], axis=0).sum()), "row")
            remedy = "in scenario.toml, `add_up` the column if they are other vehicles, or else `ignore` it"
            same = f"took {repeats} as repeats, because they have the same values and differ only in"
            feed.findings.warn(f"{same} {some([*map(quote, kinds)])}; {remedy}")
        return
    culprits.sort(key=lambda heading: (heading not in parting, len(distinct[heading][0])))
    group = np.append(0, np.cumsum(~again))
    clashing = np.isin(group, group[1:][np.any([differs[heading] for heading in culprits], axis=0)])
    first = culprits[0]
    remedy = "say in scenario.toml which to `keep`, or to `add_up` or `ignore` the column"
    if kinds[first] == "direction":
        remedy = "say in scenario.toml which to `keep`, or list each in detector.csv as ID:DIRECTION"
    elif kinds[first] == "class":
        remedy = f"name it as `vehicle_class`, or {remedy}"
    elif ":" in (cell := distinct[first][0][0]) and (time_of_day(cell) is not None or split_period(cell)):
        remedy = "if it holds the time, name it as `start` in scenario.toml"
    why = f"rows of one detector and time differ in {some([*map(quote, culprits)], 3)}; {remedy}"
    table.fault_each(np.isin(np.arange(len(table)), rows[clashing]), f":{first}", lambda _: why)
    # These columns need no second warning.
    feed.description = replace(feed.description, ignore=(*feed.description.ignore, *culprits))
