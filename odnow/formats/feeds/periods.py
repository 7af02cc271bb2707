"""The start and end of each row of readings."""

from functools import cache

import numpy as np

from odnow.formats.feeds.parsed import Feed
from odnow.formats.findings import counted, some
from odnow.formats.table import Table
from odnow.formats.times import clock_text, date_order_shown, instants, parse_moment, parse_time_of_day
from odnow.model.arrays import Flags, Floats, Ints
from odnow.model.clock import DAY_S

FEWEST_FOR_COARSER = 4  # readings that must be evenly spaced before the spacing is believed
LONGEST_GUESS_S = 3600


def _both_instants(
    table: Table, column: str, feed: Feed, date_order: str, required: bool
) -> tuple[Floats, Floats]:
    """The instants before and after a clock change; see `times.instants`."""
    values, codes = table.distinct(column)
    found: dict[str, tuple[int, int]] = {}

    @cache
    def order() -> str:
        return date_order or feed.scenario.feeds.spelling.date_order or date_order_shown(values)

    def parse(text: str) -> float:
        iso = text[4:5] == "-"
        found[text] = instants(parse_moment(text, "" if iso else order()), feed.zone)
        return found[text][0]

    first = table.parse(column, parse, required=required)
    return first, np.array([found.get(value, (np.nan, np.nan))[1] for value in values], float)[codes]


def read_starts(table: Table, source: Ints, feed: Feed, date_order: str = "") -> Floats:
    first, second = _both_instants(table, "start", feed, date_order, required=True)
    zone = feed.scenario.clock.timezone
    why = f"does not exist in {zone}, where clocks went forward; check the time zone, or add the UTC offset"
    table.refuse(second < first, "start", why, garbled=False)
    twice = (second > first) & ~table.bad
    if twice.any():
        later, unclear = _repeated_hours(np.flatnonzero(twice), source, first, second)
        why = f"happened twice in {zone}, where clocks went back; add the UTC offset"
        table.refuse(unclear, "start", why, garbled=False)
        return np.where(later, second, first)
    return first


def _repeated_hours(rows: Ints, source: Ints, first: Floats, second: Floats) -> tuple[Flags, Flags]:
    """Which rows lie in the second of two like-named hours, and for which the order of rows does not tell.

    It tells where a source's times rise, step back once by about the change, and rise again.
    """
    later, unclear = np.zeros(len(source), bool), np.zeros(len(source), bool)
    groups: dict[tuple[int, int], list[int]] = {}
    for row in rows.tolist():
        groups.setdefault((source[row], int(first[row] // (30 * DAY_S))), []).append(row)
    for group in groups.values():
        steps, change = np.diff(first[group]), second[group[0]] - first[group[0]]
        back = np.flatnonzero(steps < 0)
        if len(back) == 1 and steps[back[0]] <= -change / 2 and len(group) > 2:
            later[group[back[0] + 1 :]] = True
        elif len(group) == 2 and steps[0] == 0 and _is_hourly(first, source, group[0], change):
            later[group[1]] = True
        else:
            unclear[group] = True
    return later, unclear


def _is_hourly(start: Floats, source: Ints, row: int, change: float) -> bool:
    before = start[(source == source[row]) & (start < start[row])]
    return bool(len(before) and before.max() == start[row] - change)


def read_ends(table: Table, source: Ints, start: Floats, feed: Feed) -> Floats:
    """From the `end` column, else from detector.csv, else from the spacing of the readings."""
    first, second = _both_instants(table, "end", feed, "", required=False)
    end = np.where((first <= start) & (second > first), second, first)
    table.refuse(end <= start, "end", "is not after the start; correct one of them")
    table.refuse(end > start + DAY_S, "end", "is over a day after the start; correct one of them")
    open_ended = np.isnan(end) & ~table.bad & (source >= 0)
    if open_ended.any():
        end[open_ended] = start[open_ended] + _lengths(source[open_ended], start[open_ended], feed)
    return end


def _lengths(source: Ints, start: Floats, feed: Feed) -> Floats:
    step, names = feed.scenario.settings.observation_seconds, feed.sources.names
    stated = feed.scenario.feeds.period_s
    length = np.full(len(names), float(step))
    order = np.lexsort((start, source))
    gaps, owner = np.diff(start[order]), source[order][1:]
    within = (np.diff(source[order]) == 0) & (gaps > 0)
    gaps, owner = gaps[within], owner[within]
    guessed: dict[int, list[str]] = {}
    for index in np.setdiff1d(owner, owner[gaps == step]).tolist():
        low, high = np.searchsorted(owner, [index, index + 1])
        if names[index] not in stated and (spacing := _spacing(gaps[low:high], step)) != step:
            length[index] = spacing
            guessed.setdefault(spacing, []).append(names[index])
    remedy = "an end column, or period_seconds in detector.csv, settles it"
    for spacing, which in guessed.items():
        feed.findings.warn(
            f"took the readings of {some(which)} to last {spacing} s, as they are spaced; {remedy}"
        )
    told = np.array([stated.get(name, 0) for name in names]) if stated else np.zeros(len(names))
    plain = ((length == step) & (told == 0))[source]
    if astray := int((plain & (abs((start + step / 2) % step - step / 2) > step / 10)).sum()):
        off_grid = f"{counted(astray, 'reading')} starting between observation intervals"
        feed.findings.warn(f"took {off_grid} to last {step} s; {remedy}")
    return np.where(told > 0, told, length)[source]


def _spacing(gaps: Floats, step: int) -> int:
    usual = round(float(np.sort(gaps)[(len(gaps) - 1) // 2]))
    if usual < step * 0.75:
        return usual if usual >= 5 else step
    even = len(gaps) + 1 >= FEWEST_FOR_COARSER and not (gaps % usual).any()
    return usual if even and step * 1.25 < usual <= LONGEST_GUESS_S else step


def join_dates(table: Table) -> None:
    """Puts a `date` column in front of times of day in `start` and `end`."""

    @cache
    def of_day(text: str) -> int | None:
        try:
            return parse_time_of_day(text)
        except ValueError:
            return None

    days = table.columns["date"]
    table.columns.setdefault("start", days)
    for column, midnight in (("start", 0), ("end", DAY_S)):
        if column in table:
            table.columns[column] = [
                cell if (time := of_day(cell)) is None else f"{day.strip()} {clock_text(time or midnight)}"
                for day, cell in zip(days, table.columns[column], strict=True)
            ]
