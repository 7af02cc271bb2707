"""Caltrans PeMS: station 5-minute and raw 30-second files, which have no header."""

import csv
import math
import re
from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from odnow.formats.delimited import match_columns
from odnow.formats.feeds.collector import LANE_MISSING, Collector, Measures, Unusable, add_lanes, amount
from odnow.formats.feeds.parsed import Feed, Parsed, Rejected, rejections
from odnow.formats.feeds.periods import read_starts
from odnow.formats.findings import counted
from odnow.formats.gmns.units import METRES_PER_SECOND
from odnow.formats.table import Table
from odnow.formats.text import decode_stream

RAW_S, STATION_S = 30, 300
LEAST_OBSERVED_PERCENT = 50  # PeMS fills in the rest, with numbers that look real
LONGEST_LINE = 400  # eight lanes take about 200 characters
MPH = METRES_PER_SECOND["mph"]
_ROW = re.compile(
    r'\s*"?\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[ T]\d\d?:\d\d[^,;\t|]{0,14}([,;\t|]) *"?\d[\d.,E+\s]{0,20}?"? *\1'
)
_GROUPED = re.compile(r"\d{1,3}(?:[.,\s]\d{3})+")
_OBSERVED, _FLOW, _OCCUPANCY, _SPEED = 8, 9, 10, 11


def pems_separator(head: str) -> str | None:
    """The separator, if the text begins as a PeMS file and not as a table with our columns."""
    for line in head.splitlines()[:10]:
        if (row := _ROW.match(line)) and line.count(row[1]) >= 4:
            return row[1]
        if match_columns(re.split(r"[,;\t|]", line), ("detector_id", "section_id", "count")):
            break
    return None


def _lines(texts: Iterable[str]) -> Iterator[str]:
    rest = ""
    for text in chain(texts, ["\n"]):
        text = rest + text
        held = text.endswith("\r")  # its \n may come with the next piece
        *lines, rest = re.split(r"\r\n?|\n", text[:-1] if held else text)
        rest = rest[:LONGEST_LINE] + "\r" * held
        yield from lines


def read_pems(chunks: Iterable[bytes], separator: str, feed: Feed) -> Parsed:
    collector = Collector(feed)
    rows, lines, stations = _our_rows(chunks, separator, collector)
    table = Table(feed.name, {"start": [row[0] for row in rows]}, lines, feed.findings)
    source = np.array([feed.sources.find(station) for station in stations], np.int64)
    starts = read_starts(table, source, feed, date_order="mdy").tolist()
    collector.rejected += rejections(table)
    # A blank lane at the end of a raw row is either missing or not there; the station's other rows tell.
    lanes: dict[str, int] = {}
    for station, row in zip(stations, rows, strict=True):
        filled = max((lane + 1 for lane, flow in enumerate(row[2::3]) if flow), default=1)
        lanes[station] = max(lanes.get(station, 1), 1 if _is_station_row(row) else filled)
    partly = 0
    for place in np.flatnonzero(~table.bad).tolist():
        row, station, start = rows[place], stations[place], starts[place]
        with collector.record(lines[place], station):
            if _is_station_row(row):
                collector.add(station, start, start + STATION_S, _station(row))
                partly += amount(row[_OBSERVED], "% observed") < 100
            else:
                start -= start % RAW_S  # controllers are polled at some fixed second within the half-minute
                collector.add(station, start, start + RAW_S, _raw(row, lanes[station]))
    if partly:
        feed.findings.default(f"used {counted(partly, 'reading')} that PeMS filled in by up to half")
    return collector.parsed()


def _our_rows(
    chunks: Iterable[bytes], separator: str, collector: Collector
) -> tuple[list[list[str]], list[int], list[str]]:
    rows, lines, stations, begun = [], [], [], False
    for number, line in enumerate(_lines(decode_stream(chunks, collector.feed.name, errors="replace")), 1):
        begun = begun or bool(_ROW.match(line))
        if not begun or not line.strip(f' "\x1a{separator}'):
            continue
        name = _station_number(line, separator)
        if not name[:1].isdigit():
            collector.rejected.append(Rejected(number, "", "is not a PeMS row: time, station, then values"))
            collector.check_rows(len(collector.rejected))
        elif station := collector.source(name):
            rows.append(_cells(line, separator))
            lines.append(number)
            stations.append(station)
    return rows, lines, stations


def _cells(line: str, separator: str) -> list[str]:
    cells = next(csv.reader([line[:LONGEST_LINE]], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _station_number(line: str, separator: str) -> str:
    """Without the marks that a spreadsheet puts between thousands."""
    cells = _cells(line, separator) if '"' in line else line.split(separator, 2)
    name = cells[1].strip() if len(cells) > 1 else ""
    return re.sub(r"\D", "", name) if _GROUPED.fullmatch(name) else name


def _is_station_row(row: list[str]) -> bool:
    return len(row) > 4 and row[4].upper() in ("N", "S", "E", "W")


def _station(row: list[str]) -> Measures:
    if len(row) <= _FLOW:
        raise ValueError("the row stops before its total flow")
    row = [*row, "", ""]
    if not amount(row[_OBSERVED], "% observed") >= LEAST_OBSERVED_PERCENT:
        raise Unusable(f"under {LEAST_OBSERVED_PERCENT}% was observed, and PeMS filled in the rest")
    return _lane(row[_FLOW], row[_OCCUPANCY], row[_SPEED])


def _raw(row: list[str], lanes: int) -> Measures:
    cells = row[2:] + [""] * 3 * lanes
    station = add_lanes([_lane(*cells[3 * lane : 3 * lane + 3]) for lane in range(lanes)])
    if math.isnan(station.vehicles):
        raise Unusable(LANE_MISSING)
    return station


def _lane(flow: str, occupancy: str, speed: str) -> Measures:
    mps = amount(speed, "speed") * MPH
    return Measures(amount(flow, "flow"), mps or math.nan, amount(occupancy, "occupancy"))
