"""docs/openstreetmap.md, run as it is written on a real map and a real export of counts."""

import json
import re

import pytest

from odnow.formats.findings import Findings
from odnow.formats.scenario import load_scenario
from tests.maps.real import commands_of, run
from tests.maps.towns import rows_of


@pytest.mark.slow
def test_the_page_goes_from_a_map_and_counts_to_a_report_with_sites_on_their_roads(shared, tmp_path):
    for name in ("boroondara.osm.pbf", "boroondara-scats.csv"):
        (tmp_path / name).write_bytes((shared / "streets" / name).read_bytes())
    said, peak_bytes = run("\n".join(commands_of("openstreetmap.md")), tmp_path)
    assert peak_bytes < 2e9
    assert "no route crosses" not in said
    assert all((tmp_path / name).stat().st_size > 100_000 for name in ("check.html", "out/report.html"))

    scenario = load_scenario(tmp_path / "boroondara", findings := Findings())
    flagged = {name for one in findings if one.level == "warning" for name in getattr(one, "detectors", ())}
    names = scenario.network.links.names
    road_of = {
        name: names[link] for name, link in zip(scenario.detectors.ids, scenario.detectors.link, strict=True)
    }
    sites = rows_of(tmp_path / "boroondara/detector.csv")
    # Told apart from the product's own matching: a location begins with the words of its road's name.
    astray = {
        site["detector_id"]
        for site in sites
        if re.split("[_ ]", site["location"])[0] not in road_of.get(site["detector_id"], "").upper().split()
    }
    assert len(sites) == 139
    assert len(astray) <= 0.1 * len(sites)
    assert astray <= flagged

    fit = json.loads((tmp_path / "out/summary.json").read_text())["fit"]
    assert fit["estimated"] == pytest.approx(fit["observed"], rel=0.05)
    overall = [
        row
        for row in rows_of(tmp_path / "out/district_totals.csv")
        if not row["o_district"] + row["d_district"]
    ]
    assert len(overall) == 96
    assert all(float(row["lower"]) <= float(row["volume"]) <= float(row["upper"]) for row in overall)
