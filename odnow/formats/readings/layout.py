"""Finds the header of a table of readings, and the description that fits it.

Of the descriptions that fit, the one that names the most columns applies, and a tie is an error. One with
`files` applies to other input only if that is a post and it names a non-standard heading.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import PurePath
from typing import NamedTuple

from odnow.formats.findings import Findings, bad_file, quote, some
from odnow.formats.readings.descriptions import FIELDS, VALUES
from odnow.formats.readings.headings import (
    completed,
    in_headings,
    missing_fields,
    named_columns,
    unique_headings,
)
from odnow.formats.readings.parsed import Feed
from odnow.formats.tables.columns import column_key, match_columns
from odnow.formats.tables.delimited import Delimited, Line
from odnow.model.feeds import Description

JOIN = ":"  # between the parts of an id or a heading, as in 101:north
_OWN_HEADINGS = {"detector_id", "start", "end", "vehicle_class", *VALUES}


class Layout(NamedTuple):
    given: Description  # as in scenario.toml
    description: Description  # completed from the headings
    header: Line  # in a table without one, its first row
    headings: list[str]
    missing: list[str]  # columns that it names, or else fields that it needs, and that the table lacks
    named_missing: bool


def choose_layout(text: Delimited, feed: Feed) -> Layout:
    """The layout of a delimited text. Its `missing` is not empty if the table is not understood."""
    return _chosen([_best(text, given, feed) for given in offered(feed)], feed) or _best(
        text, Description(), feed
    )


def is_described(text: Delimited, feed: Feed) -> bool:
    layout = offered(feed) and choose_layout(text, replace(feed, findings=Findings()))
    return bool(layout and layout.given.name and not layout.missing)


def _best(text: Delimited, given: Description, feed: Feed) -> Layout:
    """The layout with the first line that fits as the header. If none fits, that with the likeliest line."""
    tried: dict[tuple[int, str], Layout | None] = {}

    def attempt(line: Line) -> Layout | None:
        if (key := (line.place, line.separator)) not in tried:
            stacked, below = _stacked(text, line, given), text.below(line).cells
            is_last = given.header_rows < 2 or any(cell.strip().isdigit() for cell in below)
            tried[key] = (
                _attempt(given, stacked, below, text.head[: line.place + 1], feed) if is_last else None
            )
        return tried[key]

    def known(line: Line) -> int:
        return len([*filter(None, named_columns(layout.description))]) if (layout := attempt(line)) else 0

    line = text.header(known, lambda line: (layout := attempt(line)) and not layout.missing, given.widths)
    lacks = [f"a row of {len(given.header)} cells"] if given.header else ["detector_id", "start", "count"]
    return (line.cells and attempt(line)) or Layout(given, given, line, [], lacks, bool(given.header))


def _stacked(text: Delimited, line: Line, given: Description) -> Line:
    """The last of several header rows, with the cells above in front of its own: `Southbound:Left`."""
    if given.header_rows < 2:
        return line
    parts = [[cell.strip()] for cell in line.cells]
    for place in [place for place in text.filled() if place < line.place][: -given.header_rows : -1]:
        above = ""
        for own, cell in zip(
            parts, [*text.line(place, line.separator, line.widths).cells, *[""] * len(parts)], strict=False
        ):
            own.insert(0, above := cell.strip() or above)  # a heading spans the blank cells to its right
    return line._replace(cells=[(given.join or JOIN).join(dict.fromkeys(filter(None, own))) for own in parts])


def layout_of_keys(keys: list[str], feed: Feed) -> Layout | None:
    """The described layout of JSON objects, if one fits their keys."""
    line = Line(0, ",", keys)
    tried = [_attempt(given, line, [], [], feed) for given in offered(feed) if not given.header]
    return _chosen([layout for layout in tried if layout], feed)


def offered(feed: Feed) -> list[Description]:
    """The descriptions that may apply: that of `?source=`, else those whose `files` match, else the rest."""
    every = feed.scenario.feeds.descriptions
    if feed.sheet:
        every = tuple(given for given in every if given.sheet.casefold() in ("", feed.sheet.casefold()))
    if feed.source:
        return [given for given in every if given.name == feed.source]
    if feed.posted:
        # A body has no name, so only headings that are a source's own can show it to be from there.
        return [given for given in every if not given.files or _has_own_headings(given)]
    return [given for given in every if _names_file(given, feed)] or [
        given for given in every if not given.files
    ]


def _names_file(given: Description, feed: Feed) -> bool:
    path = PurePath(feed.name.lower().removesuffix(".gz")).as_posix()
    patterns = (pattern.lower().removesuffix(".gz") for pattern in given.files)
    return not feed.posted and any(fnmatchcase(f"/{path}", f"*/{pattern}") for pattern in patterns)


def _has_own_headings(given: Description) -> bool:
    names = [column for column in named_columns(given) if isinstance(column, str)]
    return bool(given.header or given.labels) or len(match_columns(names, FIELDS)) < len(names)


def _attempt(given: Description, line: Line, below: list[str], title: list[str], feed: Feed) -> Layout | None:
    """The layout if the line is taken for the header; None if it cannot be."""
    cells = line.cells
    if given.header:
        width = len(given.header)
        if len(cells) < width or any(map(str.strip, cells[width:])):
            return None
        cells, below = list(given.header), cells
    headings = unique_headings(cells)
    spelled, absent = in_headings(given, headings)
    stated = {field: _after(label, title, line.separator) for field, label in given.labels.items()}
    absent += [given.labels[field] for field, value in stated.items() if not value]
    if absent:
        return Layout(given, spelled, line, headings, [quote(column) for column in absent], True)
    if stated:
        spelled = replace(spelled, fixed=stated | spelled.fixed, labels={})
    description = completed(spelled, headings, below, feed.sources)
    used = named_columns(description)
    if given.header:
        timed = [description.columns.get(field, ("",))[0] for field in ("start", "date", "hour")]
        if not all(
            re.search(r"\d", cell) for each, cell in zip(headings, below, strict=False) if each in timed
        ):
            return None  # a header, and so another source's table
    # A title has spaces too, so they separate only where most of the words are column names.
    mostly_names = cells[:1] != ["#"] and (len(used) * 2 > len(cells) or (description.wide and used))
    if line.separator == " " and not (given.header or given.columns or mostly_names):
        return None
    return Layout(given, description, line, headings, missing_fields(description, headings), False)


def _after(label: str, title: Sequence[str], separator: str) -> str:
    """The text that follows a label in the title, up to the next separator."""
    for line in title:
        if found := re.search(re.escape(label), line, re.IGNORECASE):
            return line[found.end() :].lstrip(f' \t":{separator}').partition(separator)[0].strip(' \n"')
    return ""


def _chosen(layouts: list[Layout], feed: Feed) -> Layout | None:
    """The one description that fits best. None if the table is to be read by its headings alone."""
    called_for = [layout for layout in layouts if feed.source or _names_file(layout.given, feed)]
    fitting = [layout for layout in layouts if not layout.missing]
    if not fitting:
        near = [each for each in layouts if _is_near(each)]
        for layout in [] if called_for else near[:3]:
            lacks = f"as the table lacks {some(layout.missing)}"
            feed.findings.warn(f"did not apply source {quote(layout.given.name)}, {lacks}")
        return called_for[0] if called_for else None
    most = max(len(named_columns(layout.given)) for layout in fitting)
    best, *rivals = [layout for layout in fitting if len(named_columns(layout.given)) == most]
    name, remedy = quote(best.given.name), "?source=NAME" if feed.posted else "`files` in scenario.toml"
    if not called_for and _is_own_format(best.headings):
        # What `odnow simulate` writes and `odnow replay` posts has been converted already.
        feed.findings.warn(f"has odnow's own header, so source {name} was not applied; {remedy} applies it")
        return None
    if rivals:
        names = some([quote(layout.given.name) for layout in (best, *rivals)])
        raise bad_file(f"fits the sources {names}; say which it is with {remedy}", feed.name)
    return best


def _is_near(layout: Layout) -> bool:
    """Whether a description lacks so few columns that it probably has a typing error."""
    named = len(named_columns(layout.given)) + len(layout.given.labels)
    return bool(layout.headings) and (not layout.named_missing or len(layout.missing) <= max(named / 2, 1))


def _is_own_format(headings: list[str]) -> bool:
    return headings[:4] == ["detector_id", "start", "end", "count"] and _OWN_HEADINGS.issuperset(headings)


def check_repeats(layout: Layout, feed: Feed) -> None:
    """Refuses a header in which a column that is used comes twice, unless it was given by its place."""
    keys = [column_key(cell) for cell in layout.given.header or layout.header.cells]
    for field, columns in layout.description.columns.items():
        by_place = any(isinstance(column, int) for column in layout.given.columns.get(field, ()))
        for heading in map(str, columns):
            if keys.count(column_key(heading)) > 1 and not by_place:
                message = f"the header has {quote(heading)} twice; keep one"
                raise bad_file(message, feed.name, layout.header.place + 1, field)
