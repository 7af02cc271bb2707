"""The steps of docs/tutorial.md that work on files, run as they are written, give what its text says."""

import json
import shutil

import pytest

from tests.maps.real import DOCS, commands_of, run
from tests.maps.towns import rows_of


@pytest.mark.slow
def test_the_tutorial_goes_from_counts_to_an_estimate_a_typical_matrix_and_two_plans(tmp_path):
    shutil.copytree(DOCS.parent / "examples", tmp_path, dirs_exist_ok=True)
    _install, *steps = commands_of("tutorial.md")
    said, _ = run("".join(steps[: steps.index("odnow serve\n")]), tmp_path)
    assert "No faults, 1 warning." in said
    assert (tmp_path / "out/report.html").exists()

    first, *_ = od = rows_of(tmp_path / "out/od.csv")
    assert (first["o_zone_id"], first["d_zone_id"], first["finalized"][11:16]) == ("Port", "Centre", "07:35")
    figures = [float(first[name]) for name in ("volume", "lower", "upper", "travel_time")]
    assert figures == pytest.approx([69, 41, 103, 385], rel=0.2)
    assert sorted({row["start"][11:16] for row in od if not row["finalized"]}) == ["08:30", "08:45"]
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert (summary["holdout_error"] < 0.02, 0.15 < summary["evidence"] < 0.27) == (True, True)
    assert [row["days"] for row in rows_of(tmp_path / "typical.csv")] == ["3"] * 4

    plans = json.loads((tmp_path / "plans/summary.json").read_text())["plans"]
    delays = {name: plan["delay_vehicle_hours"] for name, plan in plans.items()}
    assert delays == pytest.approx({"early": 180, "late": 135}, rel=0.15)
