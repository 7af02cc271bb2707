"""One set of counts in random layouts gives those counts, or a refusal with its cause; never others."""

import csv
import io
import json
import random
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from odnow.formats.findings import BadFiles
from tests.formats.samples import SIX, fork, load, post, rows, workbook

PERIOD_S, PERIODS = 900, 8
COUNTS = {
    (name, period): random.Random(f"{name}{period}").randint(6, 40)
    for name in ("D1", "D2")
    for period in range(PERIODS)
}
EXPECTED = sorted((name, n * PERIOD_S, (n + 1) * PERIOD_S, count) for (name, n), count in COUNTS.items())
GERMAN = {"detector_id": "Zählstelle", "start": "Zeit", "date": "Datum", "count": "Anzahl", "lane": "Spur"}
GERMAN |= {"year": "Jahr", "month": "Monat", "day": "Tag", "hour": "Stunde", "minute": "Minuten"}
GERMAN |= {"direction": "Fahrtrichtung", "class": "Art"}
CHOICES = {
    "values": ["vehicles", "vehicles", "hourly rates", "running totals", "rows"],
    "parts": ["", "", "lanes", "lanes and total", "class rows", "class columns"],
    "time": ["whole", "date apart", "in parts", "period", "last minute", "ends"],
    "shape": ["long", "long", "by detector", "by time"],
    "directions": [False, True],
    "flagged": [False, False, True],
    "german": [False, True],
    "container": ["comma", "semicolon", "tab", "no header", "json"],
}


@dataclass
class Written:
    """A table as dicts, its description, and the words by which a refusal may name its cause."""

    rows: list = field(default_factory=list)
    keys: dict = field(default_factory=dict)
    causes: set = field(default_factory=lambda: {"the header lacks", "no key gives"})


def draw(rng, **fixed):
    """A layout, of which choices that cannot go together are put back to the plainest."""
    layout = {name: rng.choice(options) for name, options in CHOICES.items()} | fixed
    if layout["values"] == "rows":
        layout |= {"parts": "", "shape": "long", "time": rng.choice(["whole", "date apart"])}
    if layout["values"] == "running totals" and layout["time"] in ("period", "last minute", "ends"):
        layout["time"] = "whole"
    if layout["shape"] != "long" and layout["parts"] == "class columns":
        layout["parts"] = "class rows"
    if layout["shape"] == "by time":
        layout["time"] = layout["time"].replace("in parts", "date apart")
    return layout


def parts_of(count, kind):
    if not kind:
        return [({}, count)]
    column, labels = ("lane", "12") if kind.startswith("lanes") else ("class", ("car", "truck"))
    parts = [({column: labels[0]}, count - count // 3), ({column: labels[1]}, count // 3)]
    return parts + [({column: "Total"}, count)] * kind.endswith("total")


def entries(layout):
    """(detector, seconds after six, other cells, value) for each row of the long table."""
    totals = {}
    for (name, period), count in COUNTS.items():
        for way, vehicles in (("N", count), ("S", count + 3))[: 1 + layout["directions"]]:
            for cells, part in parts_of(vehicles, layout["parts"]):
                cells, start = (
                    cells | {"direction": way} if layout["directions"] else cells,
                    period * PERIOD_S,
                )
                if layout["values"] == "rows":
                    yield from ((name, start + (n * PERIOD_S) // part, cells, None) for n in range(part))
                elif layout["values"] == "running totals":
                    if (key := (name, *cells.values())) not in totals:
                        yield name, start, cells, totals.setdefault(key, 700 * (1 + ("Total" in key)))
                    totals[key] += part
                    yield name, start + PERIOD_S, cells, totals[key]
                else:
                    yield name, start, cells, part * (4 if layout["values"] == "hourly rates" else 1)


def time_cells(seconds, kind):
    start = datetime.fromtimestamp(SIX + seconds, UTC).astimezone(ZoneInfo("Europe/Amsterdam"))
    end = start + timedelta(seconds=PERIOD_S)
    if kind == "in parts":
        return {part: getattr(start, part) for part in ("year", "month", "day", "hour", "minute")}
    if kind in ("date apart", "period"):
        clock = f"{start:%H:%M}-{end:%H:%M}" if kind == "period" else f"{start:%H:%M:%S}"
        return {"date": f"{start:%d.%m.%Y}", "start": clock}
    label = {"whole": start, "ends": end, "last minute": end - timedelta(minutes=1)}[kind]
    return {"start": f"{label:%Y-%m-%d %H:%M:%S}"}


def write(layout, rng):
    written, table = Written(), {}
    given = list(entries(layout))
    if layout["flagged"]:
        given = [(name, time, cells | {"status": "ok"}, value) for name, time, cells, value in given]
        late = [each for each in given if each[1] == given[0][1]]
        given += [(name, time + 5 * 3600, cells | {"status": "invalid"}, 3) for name, time, cells, _ in late]
    for number, (name, seconds, cells, value) in enumerate(given):
        row, heading = {"detector_id": name} | time_cells(seconds, layout["time"]) | cells, "count"
        if layout["values"] == "rows":
            table[number] = row
            continue
        if layout["shape"] != "long":
            heading = row.pop("detector_id" if layout["shape"] == "by detector" else "start")
        elif layout["parts"] == "class columns":
            heading = row.pop("class")
        table.setdefault(tuple(row.values()), row)[heading] = value
    written.rows = list(table.values())
    rng.shuffle(written.rows)
    describe(layout, written)
    return written


def describe(layout, written):
    def named(name):
        return GERMAN.get(name, name) if layout["german"] else name

    keys = {
        name: named(name) for name in written.rows[0] if name in GERMAN and name not in ("direction", "class")
    }
    written.rows = [{named(name): cell for name, cell in row.items()} for row in written.rows]
    keys["counts_are"] = layout["values"]
    if layout["time"] == "ends":
        keys["times_are"] = "ends"
    if layout["values"] == "rows":
        keys["period_seconds"] = PERIOD_S
    if layout["shape"] != "long":
        keys["wide"] = "detectors" if layout["shape"] == "by detector" else "times"
    if layout["parts"] == "class columns":
        keys["count"] = ["car", "truck"]
    if layout["parts"] == "class rows":
        keys["add_up"] = named("class")
    if layout["directions"]:
        keys[f"keep.{named('direction')}"] = "N"
    written.keys = keys
    written.causes |= {
        f"'{named(name)}'" for name in ("direction", "class", "lane", "start", "hour", "minute")
    }


def body_of(written, container):
    header = list(dict.fromkeys(name for row in written.rows for name in row))
    cells = [[row.get(name, "") for name in header] for row in written.rows]
    if container == "json":
        return json.dumps(written.rows)
    if container == "workbook":
        return workbook(counts=[header, *cells])
    if container == "no header":
        written.keys["header"] = header
    text = io.StringIO()
    writer = csv.writer(text, delimiter={"semicolon": ";", "tab": "\t"}.get(container, ","))
    writer.writerows([header] * (container != "no header") + cells)
    return text.getvalue()


def check(seed, **fixed):
    rng = random.Random(seed)
    layout = draw(rng, **fixed)
    written = write(layout, rng)
    body = body_of(written, layout["container"])
    keys = "".join(f"{key} = {json.dumps(value)}\n" for key, value in written.keys.items())
    scenario, _ = load(settings=f"[sources.any]\n{keys}")
    assert sorted(rows(post(body, scenario).readings)) == EXPECTED, layout

    # Nothing in a table tells plain ends from starts, nor a quiet road's rates from counts.
    if layout["time"] == "ends" or layout["values"] == "hourly rates":
        return "needs a description"
    try:
        parsed = post(body, fork())
    except BadFiles as bad:
        return refused(str(bad), written, layout)
    if sorted(rows(parsed.readings)) == EXPECTED:
        return "read"
    if len(parsed.readings):
        assert layout["values"] == "running totals", layout
        assert any("running totals" in note for note in parsed.notes), layout
        return "warned"
    return refused("\n".join(each.reason for each in parsed.rejected), written, layout)


def refused(reasons, written, layout):
    assert any(cause in reasons for cause in written.causes), (layout, reasons)
    return "refused"


def test_random_layouts_give_the_same_readings_or_name_the_cause():
    assert {check(seed) for seed in range(100)} == {"read", "refused", "warned", "needs a description"}


@pytest.mark.slow
def test_many_more_layouts_and_workbooks():
    assert "read" in {check(seed) for seed in range(100, 2000)}
    assert "read" in {check(seed, container="workbook") for seed in range(60)}
