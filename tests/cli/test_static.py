import csv
import json
import sys

import numpy as np
import pytest

from odnow.formats.scenario import load_scenario
from odnow_cli.main import main

NET = """<NUMBER OF ZONES> 2
<NUMBER OF NODES> 3
<FIRST THRU NODE> 3
<NUMBER OF LINKS> 3
<END OF METADATA>
~ init_node term_node capacity length free_flow_time b power speed toll link_type ;
1 3 9000 0 0 0.15 4 0 0 1 ;
3 2 1000 10 10 1 1 0 50 1 ;
3 2 4000 15 20 1 1 0 0 1;
"""
TRIPS = "<TOTAL OD FLOW> 4005\n<END OF METADATA>\nOrigin 1\n 1 : 5.0; 2 : 4000.0;\n"
IMPORT = "import tntp net.tntp trips.tntp --length-unit km --time-unit min --out town"


@pytest.fixture
def odnow(tmp_path, monkeypatch, capsys):
    """Runs a command in a folder with the two files, and gives its exit code and stderr."""
    monkeypatch.chdir(tmp_path)

    def run(command, **files):
        for name, text in ({"net_tntp": NET, "trips_tntp": TRIPS} | files).items():
            (tmp_path / name.replace("_", ".")).write_bytes(
                text if isinstance(text, bytes) else text.encode()
            )
        monkeypatch.setattr(sys, "argv", ["odnow", *command.split()])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, capsys.readouterr().err

    return run


def column(path, name):
    return [float(row[name]) for row in csv.DictReader(path.read_text().splitlines())]


def test_an_imported_network_gives_the_hand_worked_equilibrium(odnow, tmp_path):
    code, told = odnow(IMPORT)
    assert code == 0
    assert "5.0 trips stay inside their zone" in told
    assert "Tolls do not count" in told
    assert odnow("assign town --out out")[0] == 0
    assert column(tmp_path / "out/links.csv", "volume") == pytest.approx([4000, 2000, 2000])
    assert column(tmp_path / "out/links.csv", "travel_time") == pytest.approx([0, 1800, 1800])


def test_half_the_period_has_half_the_trips_at_the_same_times(odnow, tmp_path):
    odnow(IMPORT)
    odnow("assign town --out out --period 07:00-07:30")
    assert column(tmp_path / "out/links.csv", "volume") == pytest.approx([2000, 1000, 1000])
    assert "no trips in that period" in odnow("assign town --out out --period 02:00-03:00")[1]
    assert "07:00-09:00" in odnow("assign town --out out --period morning")[1]
    assert "between 0 and 1" in odnow("assign town --out out --gap 0")[1]


def test_units_weights_and_coordinates_carry_over(odnow, tmp_path):
    command = IMPORT.replace("km", "mi") + " --toll-weight 0.02 --distance-weight 0.04 --nodes nodes.tntp"
    odnow(command, nodes_tntp="Node X Y ;\n1 0 0 ;\n2 -16000 5 ;\n3 0 0 ;\n", net_tntp=NET.encode("utf-16"))
    network = load_scenario(tmp_path / "town").network
    assert network.links.ids == ("1", "2", "3")
    assert network.links.length_m == pytest.approx([0, 16093.44, 24140.16])
    assert network.links.toll_s == pytest.approx([0, 84, 36])
    assert network.links.lanes.tolist() == [5, 1, 2]
    assert network.nodes.through.tolist() == [False, False, True]
    assert network.nodes.x[1] == -16000


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"net_tntp": NET.replace("1000 10", "lots 10")}, "net.tntp, line 8, column capacity"),
        ({"net_tntp": NET.replace("1000 10", "0 10")}, "line 8, column capacity"),
        ({"net_tntp": NET.replace("3 2 1000", "3 7 1000")}, "line 8, column term_node"),
        ({"net_tntp": NET[:-12]}, "line 9: has 5 values"),
        ({"net_tntp": NET[: NET.rindex("3 2")]}, "cut short"),
        ({"net_tntp": NET.replace("NODES> 3", "NODES> nan")}, "<NUMBER OF NODES>"),
        ({"net_tntp": TRIPS}, "network file before the trips file"),
        ({"trips_tntp": TRIPS.replace("4000.0", "-1")}, "trips.tntp, line 4, column trips"),
        ({"trips_tntp": TRIPS.replace("2 :", "3 :")}, "line 4, column destination"),
        ({"trips_tntp": NET}, "write 'Origin 1'"),
    ],
)
def test_a_bad_tntp_file_is_named_and_nothing_is_written(odnow, tmp_path, files, message):
    code, told = odnow(IMPORT, **files)
    assert (code, (tmp_path / "town").exists()) == (2, False)
    assert message in told


def test_variability_reads_days_and_writes_totals_and_links(odnow, tmp_path):
    odnow(IMPORT)
    days = "link_id;day;count\n1;mon;3000\n1;tue;5000\n1;tue;5000\n1;wed;\n"
    code, told = odnow("variability town days.csv --out out --method ls", days_csv=days)
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert (code, summary["missing_counts"]) == (0, 1)
    assert (summary["mean"], summary["sd"]) == pytest.approx((4000, 1000))
    assert "1 repeated row" in told
    assert np.allclose(column(tmp_path / "out/links.csv", "volume_sd"), [1000, 500, 500])


def test_daily_counts_follow_the_decimal_setting(odnow, tmp_path):
    odnow(IMPORT)
    with (tmp_path / "town/scenario.toml").open("a") as settings:
        settings.write('decimal = ","\n')
    days = "link_id;day;count\n1;a;3.000\n1;b;5.000\n"
    assert odnow("variability town days.csv --out out --method ls", days_csv=days)[0] == 0
    assert json.loads((tmp_path / "out/summary.json").read_text())["mean"] == pytest.approx(4000)


@pytest.mark.parametrize(("x", "code"), [("5", 0), ("NaN", 2)])
def test_geojson_nodes_need_real_coordinates(odnow, x, code):
    points = f'{{"features": [{{"properties": {{"id": 1}}, "geometry": {{"coordinates": [{x}, 2]}}}}]}}'
    assert odnow(f"{IMPORT} --nodes nodes.geojson", nodes_geojson=points)[0] == code


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("9,1,5\n", "line 2, column link_id"),
        ("1,1,-5\n", "line 2, column count"),
        ("1,,5\n", "line 2, column day"),
        ("1,1,5\n1,1,6\n", "on line 2 too"),
        ("", "two days"),
    ],
)
def test_bad_daily_counts_are_named(odnow, rows, message):
    odnow(IMPORT)
    code, told = odnow("variability town days.csv --out out", days_csv="link_id,day,count\n" + rows)
    assert code == 2
    assert message in told
