"""Real files of agencies and tools, read by the lines in docs/recipes.md, against totals taken otherwise."""

import csv
import re
from pathlib import Path

import h5py
import numpy as np
import pytest

from odnow.formats.findings import Findings
from odnow.formats.readings import read_readings
from tests.formats.samples import SETTINGS, lines, load, post

PAGE = (Path(__file__).parents[2] / "docs/recipes.md").read_text()
BLOCKS = re.findall(r"```toml\n(.*?)```", PAGE, re.S)
RECIPES = {
    re.search(r'sources\.([\w-]+)|files = "(\w+)', block)[0].split(".")[-1].split('"')[-1]: block
    for block in BLOCKS
}
RECIPES |= {"junctions": '[sources.junctions]\ndetector_id = "Junction"\n', "france": ""}
MOTORS = ("krad", "pkw", "lfz", "lkw", "lz", "bus")


def cells(path, separator=",", skip=0):
    return list(csv.reader(path.read_text("utf-8-sig").splitlines()[skip:], delimiter=separator))


def records(path, separator=",", skip=0):
    header, *rows = cells(path, separator, skip)
    return [dict(zip(header, row, strict=True)) for row in rows]


def summed(pairs):
    totals = {}
    for name, count in pairs:
        totals[name] = totals.get(name, 0) + float(count or 0)
    return totals


def austin(path):
    key = ("Detector ID", "Year", "Month", "Day", "Hour", "Minute")
    last = {tuple(row[part] for part in key): row["Volume"] for row in records(path)}
    return ((when[0], count) for when, count in last.items())


def mndot(path):
    hours = {row["date_time"]: row["traffic_volume"] for row in records(path)}
    return (("I-94", count) for hour, count in hours.items() if hour != "2017-11-05 01:00:00")


def france(path):
    return re.findall(r'Record" id="([^"]+)".*?ValuesUsed="(\d+)"', path.read_text(), re.S)


# file: (its detectors' vehicles, the time of the first reading, its length in minutes)
AGENCIES = {
    "madrid-2017-10.csv": (
        lambda p: ((r["id"], int(r["intensidad"]) / 4) for r in records(p, ";")),
        "2017-10-01T00:00",
        15,
    ),
    "paris-convention.csv": (
        lambda p: ((row[0], row[3]) for row in cells(p, ";", 1)),
        "2021-12-01T17:00",
        60,
    ),
    "austin-radar.csv": (austin, "2019-08-03T23:15", 15),
    "nyc-atr.csv": (
        lambda p: ((f"70542:{r['Direction']}", r["Vol"]) for r in records(p)),
        "2024-01-15T17:00",
        60,
    ),
    "kdd-tollgates.csv": (
        lambda p: ((f"{r[0]}:{r[2]}", r[3]) for r in cells(p, skip=1)),
        "2016-09-20T00:00",
        20,
    ),
    "muenster-wide.csv": (
        lambda p: ((r[0], c) for r in cells(p, ";", 1) for c in r[1:]),
        "2015-01-06T00:00",
        60,
    ),
    "magdeburg-turns.csv": (
        lambda p: ((r["verkehrsstrom"], r[kind]) for r in records(p) if not r["formel"] for kind in MOTORS),
        "2026-03-10T06:00",
        15,
    ),
    "dvrpc-jamar-15min.txt": (
        lambda p: (pair for r in cells(p, skip=5) for pair in (("168194", r[3]), ("168193", r[4]))),
        "2024-01-03T11:30",
        15,
    ),
    "dvrpc-jamar-vehicles.txt": (
        lambda p: ((f"166905:{r[3].strip()}", 1) for r in cells(p, skip=4)),
        "2023-11-06T10:59",
        1,
    ),
    "mndot-i94.csv": (mndot, "2017-11-04T00:00", 60),
    "pems-web-report.csv": (
        lambda p: (("lane-1", row[1]) for row in cells(p, skip=1)),
        "2016-03-04T00:00",
        5,
    ),
    "toronto-15min.txt": (
        lambda p: ((f"{r[1]}:{r[2]}", r[4]) for r in cells(p, "\t")),
        "2011-01-01T00:00",
        15,
    ),
    "junctions-hourly.csv": (
        lambda p: ((row[1], row[2]) for row in cells(p, skip=1)),
        "2015-11-02T00:00",
        60,
    ),
    "france-datex2.xml": (france, "2026-07-25T01:30", 6),
}
STATED = {
    "madrid-2017-10.csv": 1842,
    "paris-convention.csv": 14_315,
    "kdd-tollgates.csv": 21_310,
    "france-datex2.xml": 243,
}


def test_no_recipe_has_over_ten_lines():
    assert len(RECIPES) == len(BLOCKS) + 2
    assert max(len(recipe.splitlines()) for recipe in RECIPES.values()) <= 10


def test_every_agency_has_its_recipe(shared):
    assert {path.name for path in (shared / "feeds/agencies").iterdir()} == {*AGENCIES, "README.md"}


@pytest.mark.parametrize("file", AGENCIES)
def test_an_agencys_file_is_read_to_its_total(shared, file):
    path, (vehicles, first, minutes) = shared / "feeds/agencies" / file, AGENCIES[file]
    expected = summed(vehicles(path))
    assert sum(expected.values()) == STATED.get(file, sum(expected.values())) > 0
    settings = SETTINGS.replace("Europe/Amsterdam", "America/Chicago")
    settings += next(recipe for name, recipe in RECIPES.items() if file.startswith(name))
    detectors = lines("detector_id,link_id", *(f"{name},1" for name in expected))
    scenario, _ = load({"scenario.toml": settings}, detector=detectors)
    readings = read_readings(path, scenario, Findings()).latest()
    names = [readings.source_ids[source] for source in readings.source]
    assert summed(zip(names, readings.count, strict=True)) == pytest.approx(expected)
    assert scenario.clock.iso(readings.start[0])[:16] == first
    assert np.median(readings.end - readings.start) == 60 * minutes


def test_the_swiss_feed_adds_its_unclassified_vehicles_to_cars_and_lorries(shared):
    folder = shared / "feeds/datex2_v2_swiss"
    table, message = ((folder / name).read_text() for name in ("mst_sample.xml", "msr_sample.xml"))
    ours, theirs = (re.findall(r'id="(CH:[\d.]+)"', text) for text in (table, message))
    for mine, other in zip(ours, theirs, strict=True):
        message = message.replace(other, mine)
    scenario, _ = load({"sites.xml": table}, detector=lines("detector_id,link_id", *(f"{n},1" for n in ours)))
    parsed = post(message, scenario)
    assert (
        parsed.readings.count.sum()
        == sum(map(int, re.findall(r'VehiclesPerHour">(\d+)', message))) / 60
        == 49
    )
    assert "flagged as an error" in parsed.rejected[0].reason


def network(**files):
    texts = {f"{name}.csv": path.read_bytes() for name, path in files.items()}
    return load(dict.fromkeys(("config.csv", "detector.csv", "prior.csv")) | texts)[0]


def test_aequilibraes_two_way_links_go_both_ways(shared):
    links, nodes = (shared / f"networks/others/aequilibrae-nauru-{name}.csv" for name in ("links", "nodes"))
    roads = [row for row in records(links) if "c" in row["modes"]]
    lengths = [float(row["distance"]) for row in roads for _ in range(2 - int(row["direction"]))]
    found = network(link=links, node=nodes).network.links
    assert (len(found.ids), found.length_m.sum()) == (len(lengths), pytest.approx(sum(lengths)))


def test_gmns_plus_is_in_metres(shared):
    folder = shared / "networks/others/gmnsplus-anaheim"
    scenario, rows = (
        network(**{path.stem: path for path in folder.glob("*.csv")}),
        records(folder / "link.csv"),
    )
    links = scenario.network.links
    assert links.length_m.sum() == pytest.approx(sum(float(row["vdf_length_mi"]) for row in rows) * 1609.344)
    assert links.free_time_s.sum() == pytest.approx(
        sum(float(row["vdf_fftt"]) for row in rows) * 60, rel=1e-4
    )
    trips = sum(float(row["volume"]) for row in records(folder / "demand.csv"))
    assert scenario.prior.profile("monday").volume.sum() == pytest.approx(trips)


def test_utdf2gmns_has_its_units_in_its_headings(shared):
    folder = shared / "networks/others/utdf2gmns-bullhead"
    links = network(**{path.stem: path for path in folder.glob("*.csv")}).network.links
    for values, column in ((links.length_m, "length_m"), (links.free_speed_mps, "free_speed_mps")):
        expected = {row["link_id"]: float(row[column]) for row in records(folder / "link.csv")}
        assert dict(zip(links.ids, values, strict=True)) == pytest.approx(expected)


def omx_cells(path, *names):
    with h5py.File(path) as file:
        zones = next(iter(file["lookup"].values()))[()].tolist()
        trips = sum(file["data"][name][()] for name in names)
    return [
        (str(o), str(d), trips[row, column]) for row, o in enumerate(zones) for column, d in enumerate(zones)
    ]


MATRICES = {
    "aequilibrae-SiouxFalls.omx": lambda path: omx_cells(path, "matrix"),
    "helmet-demand_aht.omx": lambda p: omx_cells(
        p, "car_work", "car_leisure", "van", "truck", "trailer_truck"
    ),
    "visum-o.od": lambda path: re.findall(r"\t\t(\d+)\t\t(\d+)\t\t(\d+)", path.read_text()),
    "sumo-tazrelation.xml": lambda path: re.findall(
        r'from="(\w+)" to="(\w+)" count="(\d+)"', path.read_text()
    ),
    "psrc-od.csv": lambda path: cells(path, skip=1),
}


@pytest.mark.parametrize("file", MATRICES)
def test_a_matrix_is_read_to_its_trips(shared, file):
    path = shared / "networks/others" / file
    given = MATRICES[file](path)
    zones = sorted({zone for row in given for zone in row[:2]})
    recipe = next((recipe for name, recipe in RECIPES.items() if file.startswith(name)), "")
    scenario, _ = load(
        {"prior.csv": None, file if recipe else f"prior{path.suffix}": path.read_bytes()},
        settings=recipe,
        node=lines("node_id,x_coord,y_coord,zone_id", "hub,0,0,", *(f"{zone},1,1,{zone}" for zone in zones)),
        link=lines(
            "link_id,from_node_id,to_node_id,directed,length", *(f"{zone},hub,{zone},0,1" for zone in zones)
        ),
        detector=None,
    )
    found = dict(zip(scenario.pair_ids, scenario.prior.profile("monday").volume.sum(axis=0), strict=True))
    expected = summed(((o, d), trips) for o, d, trips in given if o != d)
    assert found
    assert dict.fromkeys(expected, 0) | found == pytest.approx(dict.fromkeys(found, 0) | expected)
