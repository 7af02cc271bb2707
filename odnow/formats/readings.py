"""Readings from files and from posted bodies. Both go by content, through the same readers."""

import io
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from odnow.formats.feeds import datex, pems, plain, sumo
from odnow.formats.feeds.parsed import Feed, Parsed
from odnow.formats.files import chunks_of, file_chunks
from odnow.formats.findings import BadFiles, Findings, bad_file, counted, quote, some
from odnow.formats.limits import NO_LIMITS, Limits
from odnow.formats.text import decode, is_encoding, marked_encoding
from odnow.formats.xml import records
from odnow.model.errors import InputError
from odnow.model.readings import MEASURES, Readings
from odnow.model.scenario import Scenario

# Clients label bodies carelessly (curl calls everything a form), so these are all read by content.
_MEDIA_TYPES = re.compile(
    r"|text/(csv|plain|xml|tab-separated-values)|.*\+(json|xml)"
    r"|application/(x-)?(json|ndjson|jsonl|jsonlines|csv|xml|gzip|octet-stream|www-form-urlencoded|vnd.ms-excel)"
)


class UnknownFormat(InputError):
    """The body's content type is not one that readings come in."""


def parse_readings(
    body: bytes,
    content_type: str,
    scenario: Scenario,
    limits: Limits = NO_LIMITS,
    *,
    not_after: int | None = None,
) -> Parsed:
    """The good readings of a body, and the reason for each bad one, such as a start after `not_after`."""
    media_type = content_type.partition(";")[0].strip().lower()
    if not _MEDIA_TYPES.fullmatch(media_type):
        raise UnknownFormat(f"readings do not come as {quote(media_type)}; send JSON, text/csv or XML")
    charset = re.search(r'charset="?([\w-]{1,40})', content_type, re.I)
    feed = Feed("body", scenario, limits, not_after)
    chunks = chunks_of(lambda: io.BytesIO(body), feed.name, limits.unzipped_bytes)
    parsed = _parse(chunks, feed, media_type, charset[1] if charset and is_encoding(charset[1]) else "")
    return replace(parsed, notes=tuple(str(replace(finding, file="")) for finding in feed.findings))


def read_readings(
    paths: str | Path | Iterable[str | Path],
    scenario: Scenario,
    findings: Findings | None = None,
    *,
    skip_bad_rows: bool = False,
) -> Readings:
    """The readings of some files, in any format.

    Rows left out go to `findings`, or else to the `odnow` logger. A row that cannot be read at all
    raises `BadFiles`, unless `skip_bad_rows` is set.
    """
    found, parts = Findings() if findings is None else findings, []
    for path in [paths] if isinstance(paths, str | Path) else paths:
        try:
            chunks = file_chunks(Path(path))
            parts.append(readings_in_file(chunks, str(path), scenario, found, skip_bad_rows=skip_bad_rows))
        except BadFiles as bad:
            found.extend(bad.findings)
    found.raise_errors()
    readings = Readings.join(parts)
    _note_repeats(readings, found)
    if findings is None:
        found.log()
    return readings


def readings_in_file(
    chunks: Iterator[bytes],
    name: str,
    scenario: Scenario,
    findings: Findings,
    *,
    skip_bad_rows: bool,
    limits: Limits = NO_LIMITS,
) -> Readings:
    feed = Feed(name, scenario, limits)
    return _reported(_parse(chunks, feed), feed, findings, skip_bad_rows)


def readings_in_rows(
    rows: Iterable[Mapping[str, object]], scenario: Scenario, findings: Findings, *, skip_bad_rows: bool
) -> Readings:
    """Rows made in Python go through the reader of JSON, and so get its checks."""
    objects = [{str(key): None if cell is None else str(cell) for key, cell in row.items()} for row in rows]
    feed = Feed("rows", scenario, NO_LIMITS)
    parsed = plain.read_objects(objects, range(1, len(objects) + 1), feed)
    readings = _reported(parsed, feed, findings, skip_bad_rows)
    findings.raise_errors()
    _note_repeats(readings, findings)
    return readings


def _reported(parsed: Parsed, feed: Feed, findings: Findings, skip_bad_rows: bool) -> Readings:
    """The readings, with what was assumed or left out added to `findings`. Like faults are told once."""
    name = feed.name
    findings.extend(replace(finding, file=name) for finding in feed.findings)
    if parsed.foreign:
        findings.default(f"passed over {counted(parsed.foreign, 'site')} not in detector.csv", name)
    alike: dict[tuple[str, str, bool], list[int]] = {}
    for rejected in parsed.rejected:
        alike.setdefault((rejected.column, rejected.reason, rejected.garbled), []).append(rejected.row)
    for (column, reason, garbled), (row, *more) in alike.items():
        also = f" (also on line {some(more, 3)})" if more else ""
        if garbled and not skip_bad_rows:
            findings.error(reason + also, name, row, column)
        else:
            findings.warn(f"left out {counted(len(more) + 1, 'row')}: {reason}{also}", name, row, column)
    return parsed.readings


def _parse(chunks: Iterator[bytes], feed: Feed, media_type: str = "", charset: str = "") -> Parsed:
    first = next(chunks, b"")
    chunks = chain([first], chunks)
    head = first[:4000].decode(marked_encoding(first) or "utf-8", errors="replace").lstrip("\ufeff \t\r\n")
    if head.startswith("<") or media_type.endswith("xml"):
        return _parse_xml(chunks, feed)
    if separator := pems.pems_separator(head):
        return pems.read_pems(chunks, separator, feed)
    encoding = charset or feed.scenario.feeds.spelling.encoding
    text = decode(b"".join(chunks), feed.name, feed.findings, encoding, feed.sources.names)
    if re.search(r"ndjson|jsonl", media_type):
        return plain.read_json_lines(text, feed)
    if re.match(r'\{|\[\s*([\[{\]"]|$)', text[:4000].lstrip()) or media_type.endswith("json"):
        return plain.read_json(text, feed)
    return plain.read_csv(text, feed)


def _parse_xml(chunks: Iterator[bytes], feed: Feed) -> Parsed:
    found = records(chunks, feed.name, (*datex.TAGS, sumo.TAG), feed.limits.depth)
    root = next(found)[0].tag
    if root == sumo.ROOT:
        return sumo.read_loops(found, feed)
    if root in datex.ROOTS:
        return datex.read_measurements(found, feed)
    raise bad_file(f"is XML with the root {quote(root)}; give DATEX II or SUMO loop output", feed.name)


def _note_repeats(readings: Readings, findings: Findings) -> None:
    order = np.lexsort((readings.start, readings.source))
    again = (np.diff(readings.source[order]) == 0) & (np.diff(readings.start[order]) == 0)
    earlier, later = order[:-1][again], order[1:][again]
    values = np.nan_to_num([getattr(readings, name) for name in ("end", *MEASURES)], nan=-1)
    differ = (values[:, earlier] != values[:, later]).any(axis=0)
    if same := int((~differ).sum()):
        findings.default(f"left out {counted(same, 'repeated reading')}")
    if differ.any():
        names = sorted({readings.source_ids[index] for index in readings.source[later[differ]]})
        replaced = f"{counted(int(differ.sum()), 'reading')} of {some(names)} came again with other values"
        remedy = "if they are lanes, say which in a column named lane"
        findings.warn(f"{replaced}, and the last was kept; {remedy}")
