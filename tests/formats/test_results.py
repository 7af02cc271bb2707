import csv
import importlib.util
import io
import json
import subprocess
from collections import Counter
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest

from odnow.formats.findings import BadFiles, Findings
from odnow.formats.results import links_csv, od_csv, readings_csv
from odnow.formats.results.export import as_omx, as_taz_relations, read_od, whole_vehicles
from odnow.formats.results.geojson import links_geojson
from odnow.formats.results.tables import Rows, as_csv
from odnow.formats.tables.frames import as_series
from odnow.formats.tables.omx import od_omx
from odnow.formats.tables.writing import csv_cell, write_text
from odnow.model.clock import Clock
from odnow.model.readings import MEASURES, Readings
from odnow.model.results import Window
from tests.formats.samples import NODES, PRIOR_HEADER, SIX, fork, lines, load, post, rows
from tests.needs import needs


def window(start, volume, finalized=None):
    volume, links, detectors = np.array(volume), np.array([9.0, 6.0, 3.0]), np.zeros(2)
    speeds = np.array([20.0, np.nan, 15.0])
    return Window(
        start,
        start + 300,
        finalized,
        "good",
        volume,
        volume / 2,
        volume * 2,
        volume,
        links,
        speeds,
        detectors,
        detectors,
    )


WINDOWS = (window(SIX, [10.5, 0.25], SIX + 900), window(SIX + 300, [20.5, 0.75]))


@pytest.fixture
def od(tmp_path):
    write_text(tmp_path / "od.csv", od_csv(fork(), WINDOWS))
    return read_od(tmp_path / "od.csv", Findings())


def test_csv_results_are_in_local_time_and_the_users_units():
    assert "".join(od_csv(fork(), WINDOWS)).splitlines()[::2] == [
        "o_zone_id,d_zone_id,start,end,volume,lower,upper,finalized,quality,travel_time",
        "A,C,2026-03-10T06:00:00+01:00,2026-03-10T06:05:00+01:00,0.25,0.125,0.5,2026-03-10T06:15:00+01:00,good,",
        "A,C,2026-03-10T06:05:00+01:00,2026-03-10T06:10:00+01:00,0.75,0.375,1.5,,good,",
    ]
    links = csv.DictReader(io.StringIO("".join(links_csv(fork(), WINDOWS[:1]))))
    assert [(row["link_id"], row["count"], row["speed"]) for row in links] == [
        ("1", "9", "72"),
        ("2", "6", ""),
        ("3", "3", "54"),
    ]


@pytest.mark.parametrize(
    ("text", "cell"),
    [
        ("=1+1", "'=1+1"),
        ("@a", "'@a"),
        ("-12#0", "-12#0"),
        ("-12#0+A1", "'-12#0+A1"),
        ("-12", "-12"),
        ("a;=1", '"a;=1"'),
        ('a"b', '"a""b"'),
    ],
)
def test_text_stays_text_in_a_spreadsheet(text, cell):
    assert csv_cell(text) == cell


def test_written_readings_read_back_the_same():
    scenario, _ = load(
        detector='detector_id,link_id\n=1+1,1\n"a,b",2\n',
        section="section_id,link_ids\nS,1\n",
        settings='occupancy_unit = "percent"',
    )
    nan = np.nan
    readings = Readings.of(
        ["=1+1", "a,b", "S"],
        [SIX] * 3,
        [SIX + 20, SIX + 900, SIX + 60],
        count=[1.234, nan, nan],
        speed_mps=[13.7, 5, nan],
        occupancy=[0.005, nan, nan],
        density_vpm=[0.02, nan, nan],
        travel_time_s=[nan, nan, 61.5],
    )
    assert rows(post(readings_csv(scenario, readings), scenario).readings, *MEASURES) == rows(
        readings, *MEASURES
    )


def test_geojson_is_strict_json_and_names_a_projection():
    scenario, _ = load(config="long_length,speed,crs\nkm,kph,28992\n")
    collection = json.loads(json.dumps(links_geojson(scenario, WINDOWS[0]), allow_nan=False))
    feature = collection["features"][1]
    assert feature["geometry"] == {"type": "LineString", "coordinates": [[1000, 0], [3000, 0]]}
    assert [feature["properties"][key] for key in ("link_id", "length", "count", "speed")] == [
        "2",
        2,
        6,
        None,
    ]
    assert collection["crs"]["properties"]["name"].endswith("EPSG::28992")


def test_our_omx_follows_the_specification_and_reads_back_as_a_prior(od):
    for data in (as_omx(od), od_omx(fork(), WINDOWS)):
        with h5py.File(io.BytesIO(data)) as file:
            assert (file.attrs["OMX_VERSION"], file.attrs["SHAPE"].tolist()) == (b"0.2", [3, 3])
            assert all(matrix.chunks for matrix in file["data"].values())
        profile = load({"prior.omx": data}, prior=None)[0].prior.profile("monday")
        assert profile.volume[1:3].tolist() == [[10.5, 0.25], [20.5, 0.75]]


def test_both_like_named_hours_of_a_clock_change_get_a_matrix():
    first = 1_792_886_400  # 02:00 summer time on 25 October 2026
    with h5py.File(io.BytesIO(od_omx(fork(), [window(first, [1, 0]), window(first + 3600, [2, 0])]))) as file:
        assert {name: matrix[0, 1] for name, matrix in file["data"].items()} == {
            "od_20261025_0200_0205": 1,
            "od_again_20261025_0200_0205": 2,
        }


def test_openmatrix_reads_our_omx(tmp_path):
    needs(importlib.util.find_spec("openmatrix"), "openmatrix, from the ci extra")
    import openmatrix

    scenario, _ = load(node=NODES.translate({ord("A"): "10", ord("B"): "20", ord("C"): "30"}), prior=None)
    (tmp_path / "od.omx").write_bytes(od_omx(scenario, WINDOWS))
    with openmatrix.open_file(str(tmp_path / "od.omx")) as file:
        zone = file.mapping("zone_id")
        assert (file.version(), file.shape()) == (b"0.2", (3, 3))
        assert [file[name][zone[10], zone[20]] for name in file.list_matrices()] == [10.5, 20.5]


def test_whole_vehicles_keep_totals_and_small_flows():
    volume = np.random.default_rng(1).exponential(0.2, (96, 300))
    whole = whole_vehicles(volume)
    assert abs(whole - volume).max() < 1
    assert abs(np.cumsum((whole - volume).sum(axis=1))).max() <= 0.5
    assert abs((whole - volume).sum(axis=0)).max() < 1


def test_od2trips_accepts_our_export(od, tmp_path):
    sumo = importlib.util.find_spec("sumo")
    needs(sumo, "eclipse-sumo, from the ci extra")
    write_text(tmp_path / "od.xml", as_taz_relations(od))
    zones = "".join(f'<taz id="{zone}" edges="{zone}"/>' for zone in "ABC")
    (tmp_path / "taz.xml").write_text(f"<additional>{zones}</additional>")
    command = [Path(sumo.origin).parent / "bin/od2trips", "-n", "taz.xml", "-z", "od.xml", "-o", "trips.xml"]
    subprocess.run([*command, "--xml-validation", "never"], cwd=tmp_path, check=True)
    trips = ElementTree.parse(tmp_path / "trips.xml").getroot()
    assert Counter(trip.get("toTaz") for trip in trips) == {"B": 31, "C": 1}
    assert all(21_600 <= float(trip.get("depart")) < 22_200 for trip in trips)


def test_an_od_table_with_a_cell_twice_is_refused(tmp_path):
    (tmp_path / "od.csv").write_text(lines(PRIOR_HEADER, "A,B,06:00,07:00,1", "A,B,06:00,07:00,2"))
    with pytest.raises(BadFiles, match="comes twice"):
        read_od(tmp_path / "od.csv", Findings())


def exported(tmp_path, *rows, header=PRIOR_HEADER):
    (tmp_path / "od.csv").write_text(lines(header, *rows))
    return "".join(as_taz_relations(read_od(tmp_path / "od.csv", Findings())))


def test_a_prior_is_exported_with_its_periods_past_midnight_and_its_ids_whole(tmp_path):
    text = exported(tmp_path, "1.0,2.0,23:00,00:00,5", "1.0,2.0,23:30,01:00,7")
    assert 'begin="82800" end="86400"' in text
    assert 'begin="84600" end="90000"' in text
    assert 'from="1" to="2" count="7"' in text


def test_an_export_neither_mixes_day_types_nor_guesses_a_date(tmp_path):
    days = "A,B,06:00,07:00,1,weekday", "A,B,08:00,09:00,1,weekend"
    with pytest.raises(BadFiles, match="weekday, weekend; keep the rows of one"):
        exported(tmp_path, *days, header=f"{PRIOR_HEADER},day_type")
    with pytest.raises(BadFiles, match="month first; write it as 2026"):
        exported(tmp_path, "A,B,01/02/2026 06:00,01/02/2026 06:15,1")


def test_one_odd_id_among_plain_ones_is_still_written_as_text():
    marks = [*map(chr, range(1, 48)), *";=@\x85\xa0\u3000é"]
    for name in (name for mark in marks for name in (f"{mark}a", f"{mark}=1", f"a{mark}b")):
        block = {"link_id": as_series(["plain", name]), "finalized": None}
        text = "".join(as_csv(Rows("link_id,finalized", [block]), Clock("UTC")))
        assert text == f"link_id,finalized\nplain,\n{csv_cell(name)},\n"
