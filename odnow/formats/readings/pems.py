"""Caltrans PeMS: station 5-minute, hour and day files, and raw 30-second files, which have no header.

A file is taken for PeMS if it has no other header, and its rows have a direction in the fifth column or
values that are possible in 30 seconds. Hour and day files are told by the spacing of their rows and the
number of samples. PeMS imputes the rows that are less than 50% observed, so those are left out.
"""

import io
import math
import re
from collections import Counter

import numpy as np

from odnow.formats.findings import counted, some
from odnow.formats.gmns.units import METRES_PER_SECOND
from odnow.formats.readings.collector import LANE_MISSING, Collector, Unusable, amount
from odnow.formats.readings.parsed import Feed, Parsed, Rejected, rejections
from odnow.formats.readings.periods import read_times, spacing_of
from odnow.formats.readings.time_cells import HOUR_S
from odnow.formats.tables.columns import match_columns
from odnow.formats.tables.delimited import cells_of
from odnow.formats.tables.table import Table
from odnow.model.clock import DAY_S
from odnow.model.parts import Measures, added

RAW_S, STATION_S = 30, 300
MOST_RAW_VEHICLES = 40  # in a lane in half a minute
MOST_SAMPLES = 160  # in five minutes: ten from each lane
FEWEST_TO_SHOW_LANES = 4  # raw rows of a station
LEAST_OBSERVED_PERCENT = 50  # PeMS fills in the rest, with numbers that look real
SAMPLE_LINES = 60
LONGEST_LINE = 400  # eight lanes take about 200 characters
MPH = METRES_PER_SECOND["mph"]
_ROW = re.compile(
    r'\s*"?\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[ T]\d\d?:\d\d[^,;\t|]{0,14}([,;\t|]) *"?\d[\d.,E+\s]{0,20}?"? *\1'
)
_GROUPED = re.compile(r"\d{1,3}(?:[.,\s]\d{3})+")
_SAMPLES, _OBSERVED, _FLOW, _OCCUPANCY, _SPEED = 7, 8, 9, 10, 11


def pems_separator(lines: list[str]) -> str | None:
    """The separator if the first lines of a text are PeMS rows, and otherwise None."""
    lines = lines[:SAMPLE_LINES]
    for place, line in enumerate(lines[:10]):
        if (row := _ROW.match(line)) and line.count(row[1]) >= 4:
            separator = row[1]
            rows = [_cells(line, separator) for line in lines[place:] if _ROW.match(line)]
            above = _cells(lines[place - 1], separator) if place else []
            # PeMS writes no header, and one that a user adds names the station.
            named = re.search("station|vds|district|freeway", " ".join(above[1:4]), re.IGNORECASE)
            headed = sum(map(bool, above)) > 3 and not named
            return separator if not headed and (_is_station_row(rows[0]) or _are_raw(rows)) else None
        if match_columns(re.split(r"[,;\t|]", line), ("detector_id", "section_id", "count")):
            break
    return None


def _are_raw(rows: list[list[str]]) -> bool:
    """Whether rows hold a flow, occupancy and speed for each lane, at values possible in 30 seconds."""

    def fits(row: list[str]) -> bool:
        try:
            flows, shares = ([amount(cell, "") for cell in row[first::3]] for first in (2, 3))
        except ValueError:
            return False
        return not any(flow > MOST_RAW_VEHICLES for flow in flows) and not any(share > 1 for share in shares)

    minutes = {row[0] for row in rows if re.search(r"[ T]\d\d?:\d[05](:00)?( ?[AP]M)?$", row[0])}
    by_five_minutes = len(minutes) > 1 and all(row[0] in minutes for row in rows)
    return sum(map(fits, rows)) >= len(rows) / 2 and not by_five_minutes


def read_pems(data: bytes, separator: str, feed: Feed) -> Parsed:
    collector = Collector(feed)
    rows, lines, stations = _our_rows(data, separator, collector)
    table = Table(feed.name, {"start": [row[0] for row in rows]}, lines, feed.findings)
    source = np.array([feed.sources.find(station) for station in stations], np.int64)
    starts = read_times(table, "start", feed, source, date_order="mdy").tolist()
    collector.rejected += rejections(table)
    lanes, length = _raw_lanes(rows, stations, feed), _station_period(rows, starts, feed)
    partly = 0
    for place in np.flatnonzero(~table.bad).tolist():
        row, station, start = rows[place], stations[place], starts[place]
        with collector.record(lines[place], station):
            if _is_station_row(row):
                collector.add(
                    station, start, start + feed.scenario.feeds.period_s.get(station, length), _station(row)
                )
                partly += amount(row[_OBSERVED], "% observed") < 100
            else:
                start -= start % RAW_S  # controllers are polled at some fixed second within the half-minute
                collector.add(station, start, start + RAW_S, _raw(row, *lanes[station]))
    if partly:
        feed.findings.default(f"used {counted(partly, 'reading')} that PeMS filled in by up to half")
    return collector.parsed()


def _our_rows(
    data: bytes, separator: str, collector: Collector
) -> tuple[list[list[str]], list[int], list[str]]:
    rows, lines, stations, begun = [], [], [], False
    for number, line in enumerate(map(bytes.decode, io.BytesIO(data)), 1):
        begun = begun or bool(_ROW.match(line))
        if not begun or not line.strip(f' "\n\x1a{separator}'):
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
    return [cell.strip() for cell in cells_of(line[:LONGEST_LINE], separator)]


def _station_number(line: str, separator: str) -> str:
    """A row's station id, without the thousands marks that a spreadsheet may have added."""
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


def _station_period(rows: list[list[str]], starts: list[float], feed: Feed) -> int:
    """The period in seconds of station rows, from their spacing and their number of samples.

    Hour and day files have the same columns as 5-minute files.
    """
    times = np.unique([start for row, start in zip(rows, starts, strict=True) if _is_station_row(row)])
    times = times[~np.isnan(times)]
    if not len(times):
        return STATION_S
    of_day = np.array([feed.scenario.clock.seconds_of_day(int(time)) for time in times])
    samples = np.median(
        [int(row[_SAMPLES]) for row in rows if row[_SAMPLES:] and row[_SAMPLES].isdecimal()] or 0
    )
    nearest = np.diff(times).min() if len(times) > 1 else 0
    if not of_day.any() and (samples > 12 * MOST_SAMPLES or (nearest and samples > MOST_SAMPLES)):
        length = DAY_S
    elif not (of_day % HOUR_S).any() and (nearest == HOUR_S or samples > MOST_SAMPLES):
        length = HOUR_S
    else:
        length = max(spacing_of(np.diff(times), STATION_S), STATION_S) if nearest else STATION_S
    if length != STATION_S:
        remedy = "if that is wrong, set period_seconds in detector.csv"
        feed.findings.warn(f"took PeMS rows to last {length} s, by their times and samples; {remedy}")
    return length


def _raw_lanes(rows: list[list[str]], stations: list[str], feed: Feed) -> dict[str, tuple[int, int]]:
    """For each station: the lanes in its rows, and the lanes of its link or 0.

    A blank lane at the end of a row may be missing or may not exist. The link's lanes are given only if there
    are too few rows to tell.
    """
    shown: dict[str, int] = {}
    seen = Counter[str]()
    for station, row in zip(stations, rows, strict=True):
        if not _is_station_row(row):
            filled = max((lane + 1 for lane, flow in enumerate(row[2::3]) if flow), default=1)
            shown[station] = max(shown.get(station, 1), filled)
            seen[station] += 1
    detectors, lanes = feed.scenario.detectors, feed.scenario.network.links.lanes
    on_link = dict(
        zip(detectors.ids, (lanes[detectors.link] * detectors.whole).astype(int).tolist(), strict=True)
    )
    few = {name for name in shown if seen[name] < FEWEST_TO_SHOW_LANES}
    if short := [name for name in shown if name not in few and shown[name] < on_link.get(name, 0)]:
        remedy = "if a loop is dead, the counts are too low"
        feed.findings.warn(f"station {some(short)} reports fewer lanes than its link has; {remedy}")
    return {name: (shown[name], on_link.get(name, 0) * (name in few)) for name in shown}


def _raw(row: list[str], lanes: int, on_link: int) -> Measures:
    if lanes < min(on_link, len(row[2::3])):
        raise Unusable(f"{LANE_MISSING}; its link has {on_link} lanes in link.csv")
    cells = row[2:] + [""] * 3 * lanes
    station = added([_lane(*cells[3 * lane : 3 * lane + 3]) for lane in range(lanes)])
    if math.isnan(station.vehicles):
        raise Unusable(LANE_MISSING)
    return station


def _lane(flow: str, occupancy: str, speed: str) -> Measures:
    flow = re.sub(r"\D", "", flow) if _GROUPED.fullmatch(flow) and not flow.endswith(".000") else flow
    mps = amount(speed, "speed") * MPH
    return Measures(amount(flow, "flow"), mps or math.nan, amount(occupancy, "occupancy"))
