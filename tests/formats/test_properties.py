"""However a sound file is damaged, a reader gives sound values or a clean error."""

import gzip
import json
from contextlib import suppress
from random import Random

import numpy as np
import pytest

from odnow.estimation.readings.observe import observe
from odnow.formats.findings import Findings
from odnow.formats.limits import Limits
from odnow.formats.results.export import as_omx, as_taz_relations, read_od
from odnow.formats.scenario import load_scenario
from odnow.model.errors import InputError
from tests.formats import samples
from tests.formats.samples import FORK, LINK_HEADER, LINK_ROWS, PRIOR_HEADER, SIX, flow, lines, speed

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

READING = {
    "detector_id": "D1",
    "start": "2026-03-10T06:00",
    "end": "2026-03-10T06:01",
    "count": 5,
    "speed": 50,
}
SITES = samples.site_table(
    "D1", ("lane1", "trafficFlow", "anyVehicle"), ("lane1", "trafficSpeed", "anyVehicle")
)
BODIES = {
    "csv": lines(
        "detector_id,start,count,speed,occupancy", "D1,2026-03-10 06:00,5,50.5,0.1", "7,13/03/2026 6:01,6,,"
    ),
    "lanes": lines(
        "detector_id;date;time;count;lane", "D1;10.03.2026;06:00;5,5;1", "D1;10.03.2026;06:00;6;2"
    ),
    "by detector": lines("date,hour,D1,7,X9,Total", "2026-03-10,24,5,6,1,12", "2026-03-10,1,5,0,1,6"),
    "by time": lines("id,date,06:00-06:15,06:15-06:30,status", "D1,2026-03-10,5,6,ok"),
    "units": lines(
        "id,time,flow,direction", ",,veh/h,", "D1,2026-03-10 06:14,60,N", "D1,2026-03-10 06:29,80,N"
    ),
    "vehicles": lines("Site:,D1", "passed,speed", "2026-03-10 06:00:05,50", "2026-03-10 06:03:09,40"),
    "totals": lines("id,Yr,M,D,HH,k,sum", *(f"D1,2026,3,10,{h},{k},{h * 9}" for h in (6, 7) for k in "ab")),
    "json": json.dumps({"readings": [READING, {"section_id": "S", "start": SIX, "travel_time": 90}]}),
    "json lines": lines(json.dumps(READING), json.dumps(READING)),
    "pems": lines(
        "03/10/2026 06:00:21,7,2,.02,50,0,0,0,,,", "03/10/2026 06:05:00,7,4,101,N,ML,.4,40,100,300,.08,50"
    ),
    "datex": samples.datex_v2(samples.site("D1", flow(600), speed(50)), samples.site("7", flow(60))),
    "sumo": samples.loops(("D1_0", 0, 4, 20), ("D1_1", 0, 0, -1)),
}
FILES = FORK | {
    "scenario.toml": samples.SETTINGS
    + 'holidays = [2026-04-27]\nsumo_start = "2026-03-10 06:00"\nroll_seconds = 60\n'
    + '[sources.a]\nstart = "passed"\nlabels = { detector_id = "Site" }\ncounts_are = "rows"\n'
    + '[sources.b]\ncount = "sum"\nadd_up = "k"\ncounts_are = "running totals"\n',
    "link.csv": lines(
        f"{LINK_HEADER},free_time,geometry",
        f'{LINK_ROWS[0]},50,"LINESTRING (0 0, 9 9, 1000 0)"',
        *LINK_ROWS[1:],
    ),
    "detector.csv": lines(
        "detector_id,link_id,station_id,x_coord,y_coord,heading,variance,period_seconds",
        *("D1,1,,,,,4,60", "7,,,2000,3,90,,", "a,3,L,,,,,", "b,3,L,,,,,"),
    ),
    "prior.csv": lines(
        f"{PRIOR_HEADER},day_type,lower,upper", "A,B,06:00,07:00,600,,1,900", "A,C,23:00,01:00,9,sunday,,"
    ),
    "known.csv": lines(f"{PRIOR_HEADER},sd", "A,B;C,06:00,07:00,700,20"),
    "section.csv": "section_id,link_ids\nS,1;2\n",
    "movement.csv": "node_id,ib_link_id,ob_link_id\n2,1,2\n2,1,3\n",
    "link_tod.csv": "link_id,time_day,lanes,capacity,free_speed\n1,01111100_0700_0900,1,1500,50\n",
    "sites.xml": SITES,
}
PIECES = [
    *(
        '"',
        ",",
        ";",
        "\n",
        "\r",
        " ",
        "\0",
        "-",
        ".",
        ":",
        "<",
        ">",
        "&",
        "{",
        "]",
        "#",
        "%",
        "\ufeff",
        "é",
        "²",
        "\\ud800",
    ),
    *(
        "",
        "0",
        "1",
        "2",
        "-1",
        "NaN",
        "inf",
        "1e308",
        "1e-320",
        "9" * 30,
        "1.000",
        "24:00",
        "0001-01-01",
        "9999",
        "null",
    ),
]


def damaged(sound, count=40):
    """The bytes with a few runs, often whole numbers or words, replaced by awkward ones. Always the same."""
    sound = sound.encode() if isinstance(sound, str) else sound
    random = Random(sound)
    for _ in range(count):
        data = sound
        for _ in range(random.randint(1, 3)):
            start = end = random.randint(0, len(data))
            if random.random() < 0.7:
                while data[start - 1 : start].isalnum():
                    start -= 1
                while data[end : end + 1].isalnum():
                    end += 1
            else:
                end += random.choice((0, 1, 5, 40, 10_000))
            piece = random.choice(PIECES).encode() if random.random() < 0.9 else random.randbytes(2)
            data = data[:start] + piece + data[end:]
        print(data)  # for the report of a failure
        yield data


@pytest.fixture(scope="module")
def scenario():
    return samples.load(FILES)[0]


@pytest.mark.parametrize("name", [*BODIES, "gzip"])
def test_damaged_readings(name, scenario):
    for body in damaged(BODIES.get(name) or gzip.compress(BODIES["csv"].encode(), mtime=0)):
        with suppress(InputError):
            parsed = samples.post(body, scenario)
            readings = parsed.readings
            assert (readings.end > readings.start).all()
            assert not ((readings.count < 0) | np.isinf(readings.count)).any()
            json.dumps([parsed.notes, [each.reason for each in parsed.rejected]], ensure_ascii=False).encode()
            assert not np.isinf(observe(scenario, readings, SIX, SIX + 600).count).any()


@pytest.mark.parametrize("name", BODIES)
def test_the_undamaged_bodies_are_sound(name, scenario):
    parsed = samples.post(BODIES[name], scenario)
    assert len(parsed.readings)
    assert not parsed.rejected


@pytest.mark.parametrize("name", FILES)
def test_damaged_scenario_files(name):
    for data in damaged(FILES[name], 20):
        with suppress(InputError):
            scenario, _ = samples.load(FILES | {name: data})
            links = scenario.network.links
            assert np.isfinite(
                [links.length_m, links.free_time_s, links.capacity_vps, links.jam_density_vpm]
            ).all()
            assert (links.capacity_vps > 0).all()
            assert all(np.isfinite(profile.volume).all() for profile in scenario.prior.profiles.values())


MATRICES = [
    lines(",A,B,C,Total", "A,0,600,120,720", "B,0,0,0,0"),
    lines("$VM;D2", "1", "6.00 7.30", "2.00", "3", "A B C", "0 300 60", "0 0 0", "0 0 0"),
    lines("$O", "6.00 7.30", "1.00", "A B 600"),
    '<data><interval begin="0" end="1:00:00"><tazRelation from="A" to="B" count="6"/></interval></data>',
]


@pytest.mark.parametrize("sound", MATRICES, ids=["square", "visum", "visum list", "sumo"])
def test_a_damaged_matrix(sound):
    for matrix in damaged(sound, 10):
        with suppress(InputError):
            volume = samples.load(prior=matrix)[0].prior.profile("monday").volume
            assert (np.isfinite(volume) & (volume >= 0)).all()


def test_a_damaged_zip():
    for archive in damaged(samples.zipped(samples.fork_files())):
        with suppress(InputError):
            assert len(load_scenario(archive, Findings(), Limits(unzipped_bytes=10**6)).pairs)


def test_a_damaged_od_table(tmp_path):
    path = tmp_path / "od.csv"
    for table in damaged(FORK["prior.csv"]):
        path.write_bytes(table)
        with suppress(InputError):
            od = read_od(path, Findings())
            assert as_omx(od)
            assert "".join(as_taz_relations(od)).endswith("</data>\n")
