"""Puts a row's date and time together, from however many cells they come in."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import date, timedelta
from functools import cache, partial

import numpy as np

from odnow.formats.findings import quote
from odnow.formats.readings.parsed import Feed
from odnow.formats.readings.time_cells import (
    HOUR_S,
    by_format,
    by_unit,
    is_bare_date,
    split_period,
)
from odnow.formats.tables.ids import loosely
from odnow.formats.tables.table import Table
from odnow.formats.tables.times import (
    clock_text,
    date_order_shown,
    parse_moment,
    time_of_day,
)
from odnow.model.clock import DAY_S

DATE_PARTS = ("year", "month", "day", "day_of_year")
_MIDNIGHT = re.compile(r"[ T](0?0:00(:00)?(?![:\d])|12:00(:00)? ?AM)")
_OFFSET = re.compile(r"[ T][\d:]+-\d\d(:?[03]0)?$")
_SMALL_NUMBER = re.compile(r"\d{1,7}([.,]\d+)?")


def assemble_times(table: Table, feed: Feed) -> int:
    """Puts a full date and time in the column `start`, and in `end` if there is one.

    Returns the period in seconds that the columns imply (a day or an hour), or 0. A date or hour column that
    adds nothing to `start` becomes an ignored column.
    """
    implied = 0
    _as_declared(table, feed)
    if "year" in table:
        _date_from_parts(table)
    if "hour" in table and "start" in table and "date" not in table and _only_dates(table, "start"):
        table.columns["date"] = table.columns.pop("start")
    if "hour" in table and "start" not in table:
        hours = set(map(loosely, table.distinct("hour")[0]))
        if {"1", "2"} <= hours and hours.isdisjoint(("0", "24")) and not feed.description.times_are:
            remedy = 'if it is the hour that ends at 01:00, set times_are = "ends" in scenario.toml'
            feed.findings.warn(f"begins at 1, which was taken as 01:00 to 02:00; {remedy}", column="hour")
        implied = _clock_from_parts(table)
    for part in ("hour", "minute", "second"):
        _set_aside(table, part, feed)
    if "start" not in table and "date" in table:
        table.columns["start"] = table.columns.pop("date")
    if "end" not in table:
        _split_periods(table)
    _join_dates(table, feed)
    values = table.distinct("start")[0]
    return DAY_S if values and all(is_bare_date(value) for value in values) else implied


def _set_aside(table: Table, field: str, feed: Feed) -> None:
    if field in table and field in feed.description.columns:
        table.columns[f":{feed.description.columns[field][0]}"] = table.columns.pop(field)


def _only_dates(table: Table, column: str) -> bool:
    return all(is_bare_date(value) or _MIDNIGHT.search(value) for value in table.distinct(column)[0])


def _as_declared(table: Table, feed: Feed) -> None:
    """Rewrites cells by `date_format`, `time_format` and `time_unit`. No other spelling is tried."""
    description = feed.description

    def rewrite(column: str, key: str, rule: Callable[..., str], *others: str) -> None:
        if column in table and column in description.columns:
            combined, codes = table.combinations(column, *others)
            times = [rule(*cells) for cells in combined]
            unfit = np.array(
                [bool(cells[0]) and not time for cells, time in zip(combined, times, strict=True)], bool
            )
            table.refuse(
                unfit[codes],
                column,
                f"does not fit {key} = {quote(getattr(description, key))}; correct one of them",
            )
            table.put_coded(column, times, codes)

    if description.date_format:
        rewrite("date", "date_format", partial(by_format, pattern=description.date_format))
    for column in ("start", "end") if description.wide != "times" else ():
        if description.time_format:
            rewrite(column, "time_format", partial(by_format, pattern=description.time_format))
        elif description.time_unit:
            _iso_days(table, feed)
            rewrite(column, "time_unit", partial(by_unit, unit=description.time_unit), "date")


def _date_from_parts(table: Table) -> None:
    def whole(*cells: str) -> str:
        year, month, day, of_year = map(loosely, cells)
        year = "20" * (len(year) == 2) + year
        ordinal = of_year and by_format(f"{year}-{of_year}", "%Y-%j")
        return ordinal or f"{year}-{month}-{day or of_year}"

    if "day_of_year" not in table and not ("month" in table and "day" in table):
        remedy = "name its `month` and `day` in scenario.toml, or its `day_of_year`"
        table.refuse(np.ones(len(table), bool), "year", f"is a year without its month or day; {remedy}")
    table.derive("date", whole, *DATE_PARTS)
    for part in DATE_PARTS:
        table.columns.pop(part, None)


def _clock_from_parts(table: Table) -> int:
    def whole(*cells: str) -> str:
        hour, minute, second = map(loosely, cells)
        return f"{hour}:{minute:0>2}:{second:0>2}" if hour.isdigit() and len(hour) < 3 else cells[0]

    table.derive("start", whole, "hour", "minute", "second")
    clocks = table.distinct("start")[0]
    whole_hours = "minute" not in table and not any((time_of_day(clock) or 0) % HOUR_S for clock in clocks)
    for part in ("hour", "minute", "second"):
        table.columns.pop(part, None)
    return HOUR_S if whole_hours else 0


def _split_periods(table: Table) -> None:
    values, codes = table.distinct("start")
    if not any(map(split_period, values[:20])):
        return
    periods = [split_period(value) for value in values]
    # 2026-03-10 07:00-08:00 is also a time with its UTC offset, of which a feed has no more than two.
    split = [value for value, period in zip(values, periods, strict=True) if period]
    if len({value[-5:] for value in split}) < 3 and all(map(_OFFSET.search, split)):
        return
    pairs = [period or (value, "") for value, period in zip(values, periods, strict=True)]
    for column, times in zip(("start", "end"), zip(*pairs, strict=True), strict=True):
        table.put_coded(column, times, codes)


def _join_dates(table: Table, feed: Feed) -> None:
    """Puts the date in front of the times of day in `start` and `end`."""
    clock_of, columns = cache(time_of_day), [name for name in ("start", "end") if name in table]
    if "date" not in table:
        if len(table) and all(clock_of(value) is not None for value in table.distinct("start")[0]):
            remedy = 'name its `date` column in scenario.toml, or give fixed = { date = "2026-03-10" }'
            table.refuse(np.ones(len(table), bool), "start", f"is a time of day without a date; {remedy}")
        return
    unread = _iso_days(table, feed)
    _numbers_as_clocks(table)
    if all(clock_of(value) is None for name in columns for value in table.distinct(name)[0]):
        _reconcile_dates(table, feed)
        return
    for why in set(unread.values()):
        table.refuse(
            table.where("date", {day for day in unread if unread[day] == why}.__contains__), "date", why
        )
    closing = "end" not in table and feed.description.times_are == "ends" and _midnight_ends_its_day(table)
    if closing:
        feed.findings.default("took 00:00 as the end of its row's date")

    def whole(midnight: int, day: str, cell: str) -> str:
        return cell if (clock := clock_of(cell)) is None else f"{day} {clock_text(clock or midnight)}"

    for column in columns:
        table.derive(column, partial(whole, DAY_S * (closing or column == "end")), "date", column)


def _iso_days(table: Table, feed: Feed) -> dict[str, str]:
    """Rewrites the `date` column in ISO form. Returns the cells that are not dates, each with the reason."""
    if "date" not in table:
        return {}
    order, unread = feed.spelling.date_order or date_order_shown(table.distinct("date")[0]), {}

    def iso(text: str) -> str:
        try:
            return parse_moment(text.replace("_", "-"), order).date().isoformat()
        except ValueError as error:
            unread[text] = str(error)
            return text

    table.derive("date", iso)
    return unread


def _numbers_as_clocks(table: Table) -> None:
    """Reads 0, 15, 30, 45, 100 beside a date as HHMM. Other numbers need `time_unit`."""
    starts = table.distinct("start")[0]
    if not any(map(_SMALL_NUMBER.fullmatch, starts[:20])):
        return
    padded = all(map(str.isdigit, starts)) and any(len(value) > 2 for value in starts)
    days = set(table.distinct("date")[0])

    def is_time(cell: str) -> bool:
        with suppress(ValueError):  # a spreadsheet's own number for a date and time
            if parse_moment(cell).date().isoformat() in days:
                return True
        return not _SMALL_NUMBER.fullmatch(cell) or time_of_day(cell.zfill(4 * padded)) is not None

    unfit = {cell for cell in starts if not is_time(cell)}
    # 0, 300 and 600 could be 00:00, 03:00 and 06:00, but not if 2700 follows in the same steps.
    steps = set(np.diff(sorted({int(cell) for cell in starts if cell.isdecimal() and len(cell) < 8})))
    if len(unfit) > max(len(starts) / 10, 1) or (unfit and len(starts) > 2 and len(steps) == 1):
        unfit = set(filter(_SMALL_NUMBER.fullmatch, starts))
    remedy = 'for seconds since midnight set time_unit = "seconds" in scenario.toml, else `time_format`'
    table.refuse(table.where("start", unfit.__contains__), "start", f"is not a time of day; {remedy}")
    if padded:
        table.derive("start", lambda cell: cell.zfill(4))


def _reconcile_dates(table: Table, feed: Feed) -> None:
    """Handles a `date` column beside times that have their own, different dates.

    Such times may carry the day of the export. The column is used only if the description names it.
    """
    order = feed.spelling.date_order or date_order_shown(table.distinct("start")[0][:1000])

    def days_off(day: str, cell: str) -> int:
        with suppress(ValueError):
            moment = parse_moment(cell, order)
            dates = moment.date(), (moment.astimezone(feed.zone) if moment.tzinfo else moment).date()
            return min(((date.fromisoformat(day) - each).days for each in dates), key=abs)
        return 0

    def moved(day: str, start: str, cell: str) -> str:
        with suppress(ValueError, OverflowError):
            moment = parse_moment(cell, order) + timedelta(days_off(day, start))
            # The offset is that of the other day, which may have had summer time.
            return (moment.replace(tzinfo=None) if moment.utcoffset() else moment).isoformat()
        return cell

    pairs = table.combinations("date", "start")[0]
    pairs = pairs[:: len(pairs) // 200 + 1]
    # Some rows differ anyway where a day of service runs past midnight.
    if len(apart := [pair for pair in pairs if days_off(*pair)]) > len(pairs) / 2 and not table.bad.all():
        differ = f"has the date {quote(apart[0][0])} beside the time {quote(apart[0][1])}"
        if "date" in {*feed.given.columns, *feed.given.fixed, *feed.given.labels}:
            feed.findings.warn(f"{differ}; took the date, as the description names it", column="date")
            for column in [name for name in ("end", "start") if name in table]:
                table.derive(column, moved, "date", "start", column)
            return
        feed.findings.warn(
            f"{differ}; took the time's own, unless `date` in scenario.toml names this column", column="date"
        )
    _set_aside(table, "date", feed)


def _midnight_ends_its_day(table: Table) -> bool:
    """Whether each date's period ends run from 00:15 to 00:00, so that 00:00 means 24:00."""
    times = [(day, time_of_day(cell)) for day, cell in table.combinations("date", "start")[0]]
    with_midnight = {day for day, clock in times if clock == 0}
    late = {day for day, clock in times if (clock or 0) >= DAY_S - HOUR_S}
    return min(day for day, _ in times) in with_midnight and with_midnight <= late
