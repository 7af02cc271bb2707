"""`odnow estimate --report`, opened from disk in a real browser."""

import csv

import pytest
from playwright.sync_api import expect
from typer.testing import CliRunner

from odnow_cli.main import app
from tests import live
from tests.dashboard import marked


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    zones = f"zone_id,name,district\nA,,<b>West\nB,<u>Bridge,<b>West\n{marked.ZONE},,East\n"
    live.written(marked.files() | {"counts.csv": live.as_csv(marked.counts(25)), "zone.csv": zones}, folder)
    words = ["estimate", folder, folder / "counts.csv", "--out", folder / "out", "--report"]
    result = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return folder / "out"


def rows_of(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_a_report_is_one_file_that_shows_the_figures_of_od_csv(out, visit):
    seen = visit((out / "report.html").as_uri())
    page = seen.drawn()
    expect(page.locator("#state")).to_have_text("Report")
    marked.check_names_are_text(page)

    rows = rows_of(out / "od.csv")
    pair = [
        float(row["volume"]) for row in rows if (row["o_zone_id"], row["d_zone_id"]) == ("A", marked.ZONE)
    ]
    every = next(trace["y"] for trace in seen.traces("series") if trace.get("hoverinfo") == "none")
    assert every[: len(pair)] == pair
    assert len(every) == len(pair) + 6  # half an hour's forecast

    expect(page.locator("#detectors .caption")).to_contain_text(marked.DETECTOR)
    issued = [row for row in rows_of(out / "detector_forecast.csv") if row["detector_id"] == marked.DETECTOR]
    ahead = next(trace["y"] for trace in page.evaluate("record.data") if trace.get("line", {}).get("dash"))
    assert ahead == [float(row["count"]) for row in issued[-6:]]

    page.locator("#slider").press("Home")
    trips = sum(float(row["volume"]) for row in rows[:4])  # every pair uses the chosen link
    expect(page.locator("#moment strong")).to_contain_text("06:00")
    expect(page.locator("#ranking .caption")).to_contain_text(f"{trips:.0f} of the trips")

    with page.expect_download() as download:
        page.get_by_role("button", name="Download").click()
    assert rows_of(download.value.path()) == rows
    assert [url for url in seen.requests if not url.startswith(("data:", "blob:"))] == [seen.home]


@pytest.mark.slow
def test_the_heat_map_goes_by_district_and_a_cell_opens_into_named_zones(out, visit):
    seen = visit((out / "report.html").as_uri())
    page = seen.drawn()
    page.locator("#slider").press("Home")
    page.locator("#group").select_option("districts")
    expect(page.locator("#matrix .ytick")).to_have_text(["<b>West", "East"])  # from the bottom

    box = page.locator("#matrix .nsewdrag").bounding_box()
    page.mouse.move(*(place := (box["x"] + box["width"] / 4, box["y"] + 3 * box["height"] / 4)))
    expect(page.locator("#tip strong")).to_have_text("<b>West → East")
    trips = float(rows_of(out / "district_od.csv")[0]["volume"])
    expect(page.locator("#tip dd").first).to_have_text(f"{trips:.0f}")
    page.mouse.click(*place)
    expect(page.locator("#matrix .ytick")).to_have_text(["<u>Bridge", "A"])
