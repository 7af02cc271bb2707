import gzip
import io
import zipfile
from datetime import date

import pytest

from odnow.formats.findings import Findings
from odnow.formats.limits import Limits, TooLarge
from odnow.formats.scenario import load_scenario, pack_scenario
from odnow.model.errors import InputError
from tests.formats.samples import (
    FORK,
    SETTINGS,
    SIX,
    fork_files,
    lines,
    load,
    refusal,
    rows,
    write_fork,
    zipped,
)

HISTORY = {"history/monday.csv.gz": gzip.compress(b"detector_id,start,count\nD1,2026-03-09 06:00,7\n")}


def test_a_folder_a_zip_and_the_bytes_of_a_zip_are_the_same_scenario(tmp_path):
    folder = write_fork(tmp_path / "fork", HISTORY)
    archive = zipped(fork_files(HISTORY | {"__MACOSX/._link.csv": "junk", "answer/od.csv": "junk"}), "fork/")
    (tmp_path / "fork.zip").write_bytes(archive)
    scenarios = [
        load_scenario(source, Findings()) for source in (folder, str(tmp_path / "fork.zip"), archive)
    ]
    assert len({repr(scenario) for scenario in scenarios}) == 1
    assert rows(scenarios[0].history) == [("D1", -86_400, -86_340, 7)]


def test_a_packed_scenario_holds_only_its_own_files_and_is_the_same_each_time(tmp_path):
    scenario, archive = pack_scenario(
        write_fork(tmp_path / "a", HISTORY | {"salaries.csv": "private"}), Findings()
    )
    assert set(zipfile.ZipFile(io.BytesIO(archive)).namelist()) == {*FORK, *HISTORY}
    assert repr(load_scenario(archive, Findings())) == repr(scenario)
    assert pack_scenario(write_fork(tmp_path / "b", HISTORY), Findings())[1] == archive


def test_the_order_of_rows_and_the_case_of_file_names_do_not_matter():
    tables = {name: text.splitlines() for name, text in FORK.items() if name.endswith(".csv")}
    shuffled = {name.upper(): lines(table[0], *table[:0:-1], table[1]) for name, table in tables.items()}
    assert repr(load(dict.fromkeys(tables) | shuffled)[0]) == repr(load()[0])


@pytest.mark.parametrize("entry", ["../link.csv", "/link.csv", "history\\..\\..\\x.csv"])
def test_an_entry_may_not_point_outside_the_scenario(entry):
    assert "points outside" in refusal({entry: "x"})


@pytest.mark.parametrize(
    ("limits", "what"),
    [
        (Limits(entries=3), "entries"),
        (Limits(links=2), "links"),
        (Limits(pairs=1), "pairs"),
        (Limits(unzipped_bytes=100), "bytes"),
    ],
)
def test_each_limit_holds(limits, what):
    with pytest.raises(TooLarge, match=what):
        load(limits=limits)


def test_gzipped_files_count_together_at_their_full_size():
    day = gzip.compress(b"detector_id,start,count" + b"\n" * 6000)
    load({"history/1.csv.gz": day}, limits=Limits(unzipped_bytes=10_000))
    with pytest.raises(TooLarge):
        load({"history/1.csv.gz": day, "history/2.csv.gz": day}, limits=Limits(unzipped_bytes=10_000))


@pytest.mark.parametrize("name", ["prior.csv", "history/day.csv"])
def test_tiny_rows_are_counted_before_they_are_split(name):
    table = "o_zone_id,d_zone_id,volume,detector_id,start,count\n" + "1\n" * 20_000
    with pytest.raises(TooLarge, match="values"):
        load({name: table}, limits=Limits(unzipped_bytes=1_000_000))


def test_what_is_not_a_scenario_is_named(tmp_path):
    for source, why in (
        (b"hello", "not a scenario"),
        (tmp_path / "nowhere", "check the path"),
        (tmp_path, "is missing"),
    ):
        with pytest.raises(InputError, match=why):
            load_scenario(source)


def test_faults_in_several_files_are_all_listed_with_their_places():
    said = refusal(
        {"scenario.toml": SETTINGS.replace("Amsterdam", "Amsterdm")},
        link=FORK["link.csv"].replace("900", "lots"),
        detector="detector_id,link_id,position\nD1,9,0.5\nD2,2,50\n",
        prior=FORK["prior.csv"].replace("120", "-120"),
    )
    assert said.splitlines() == [
        "scenario.toml, line 2: timezone = 'Europe/Amsterdm' is not a time zone; "
        'use an IANA name such as "Europe/Amsterdam"',
        "link.csv, line 4, column capacity: 'lots' is not a number; "
        "write one such as 12.5, or leave the cell empty",
        "detector.csv, line 2, column link_id: '9' is not in link.csv; correct it, or add it there",
        "detector.csv, line 3, column position: '50' is above 1; correct it",
        "prior.csv, line 3, column volume: '-120' is below 0; correct it",
    ]


def test_a_scenario_needs_neither_detectors_nor_a_prior():
    scenario, said = load(detector=None, prior=None)
    assert (scenario.detectors.ids, scenario.prior, len(scenario.pairs)) == ((), None, 2)
    assert "all 2 connected pairs" in said


@pytest.mark.parametrize(("observation", "roll"), [(20, 300), (90, 270), (900, 900)])
def test_the_roll_is_a_multiple_of_the_observation_interval_near_five_minutes(observation, roll):
    text = SETTINGS.replace("= 60", f"= {observation}").replace("= 300", "= 900")
    scenario, said = load({"scenario.toml": text})
    assert scenario.settings.roll_seconds == roll
    assert f"roll_seconds = {roll}" in said


def test_settings_are_read_and_unknown_ones_named():
    scenario, said = load(
        settings='holidays = [2026-04-27, "2026-12-25"]\nMethods = ["Free"]\nrol_seconds = 60\n'
    )
    assert scenario.clock.holidays == {date(2026, 4, 27), date(2026, 12, 25)}
    assert (scenario.settings.methods, scenario.settings.default_method) == (("free",), "free")
    assert "line 7: 'rol_seconds' is not a setting and was ignored; did you mean roll_seconds?" in said


@pytest.mark.parametrize(
    ("line", "why"),
    [
        ("roll_seconds = 90", "multiple of observation_seconds"),
        ("roll_seconds = true", "not a number"),
        ("memory_factor = 2", "less than or equal to 1"),
        ('methods = ["best"]', "'fixed', 'free' or 'recursive'"),
        ('encoding = "unicode_escape"', "not a code page"),
        ('prior_start = "07:00"', "give both"),
        ("roll_seconds 60", "is not TOML"),
    ],
)
def test_a_bad_setting_is_refused_at_its_line(line, why):
    said = refusal(settings=line)
    assert said.startswith("scenario.toml, line 5")
    assert why in said


@pytest.mark.parametrize("setting", ['"10/03/2026 06:00"\ndate_order = "dmy"', "2026-03-10T06:00:00"])
def test_a_date_among_the_settings_follows_date_order(setting):
    assert load(settings=f"sumo_start = {setting}")[0].feeds.sumo_start == SIX


def test_a_prior_without_rows_is_named():
    assert "prior.csv: has no rows" in refusal(prior="o_zone_id,d_zone_id,volume\n")


def test_text_from_a_file_cannot_break_a_message_into_lines():
    assert len(refusal(detector='detector_id,link_id\nD1,"x\ny\x07"\n').splitlines()) == 1
