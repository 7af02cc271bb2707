import csv
import importlib.util
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.needs import needs

PAGE = Path(__file__).parents[2] / "docs/openstreetmap.md"
# Four streets on a grid of five by five nodes, and a footpath.
WAYS = {
    "primary": range(6, 11),
    "secondary": range(16, 21),
    "tertiary": range(2, 23, 5),
    "residential": range(4, 25, 5),
    "footway": range(12, 15),
}
COUNTS = {"west-in": 46, "east-out": 35, "south-in": 20, "north-out": 22}


def osm():
    nodes = (
        f'<node id="{n + 1}" lat="{52 + n // 5 * 0.004:.3f}" lon="{5 + n % 5 * 0.006:.3f}"/>'
        for n in range(25)
    )
    ways = (
        f'<way id="{way}">'
        + "".join(f'<nd ref="{n}"/>' for n in refs)
        + f'<tag k="highway" v="{kind}"/></way>'
        for way, (kind, refs) in enumerate(WAYS.items(), 1)
    )
    return "\n".join(['<osm version="0.6">', *nodes, *ways, "</osm>"])


@pytest.mark.slow
def test_the_commands_of_the_walkthrough_give_an_estimate_that_fits_the_counts(tmp_path):
    needs(importlib.util.find_spec("osm2gmns"), "osm2gmns, from the ci extra")
    (tmp_path / "map.osm").write_text(osm())
    rows = (
        f"{name},2026-03-10 07:{minute:02},{count}"
        for minute in range(0, 60, 5)
        for name, count in COUNTS.items()
    )
    (tmp_path / "counts.csv").write_text("\n".join(["detector_id,start,count", *rows]))
    script = "\n".join(re.findall(r"```sh\n(.*?)```", PAGE.read_text(), re.S))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(["bash", "-ec", script], cwd=tmp_path, env=os.environ | {"PATH": path}, check=True)

    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["fit"]["observed"] == 12 * sum(COUNTS.values())
    for detector in summary["detectors"]:
        assert detector["estimated"] == pytest.approx(12 * COUNTS[detector["detector_id"]], rel=0.05)
    with (tmp_path / "out/od.csv").open() as file:
        assert len({(row["o_zone_id"], row["d_zone_id"]) for row in csv.DictReader(file)}) == 8 * 7
    assert (tmp_path / "out/od.omx").stat().st_size
