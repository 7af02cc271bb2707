"""`odnow estimate --report`, opened from disk in a real browser."""

import csv
import re
from dataclasses import replace

import pytest
from playwright.sync_api import expect
from typer.testing import CliRunner

from odnow.estimation.run import estimate
from odnow.formats.findings import Findings
from odnow.formats.readings import read_readings
from odnow.formats.scenario import load_scenario
from odnow.model.results import Event
from odnow_cli.main import app
from odnow_service.report import report_html
from tests import live
from tests.dashboard import marked
from tests.dashboard.paper import WHOLE_ON_PAPER, printed


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    zones = f"zone_id,name,district\nA,,<b>West\nB,<u>Bridge,<b>West\n{marked.ZONE},,East\n"
    live.written(marked.files() | {"counts.csv": live.as_csv(marked.counts(25)), "zone.csv": zones}, folder)
    return estimated(folder)


def estimated(folder):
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
    page.locator("#link").fill(marked.DETECTOR)
    page.keyboard.press("Enter")
    expect(page.locator("#ranking .detector")).to_have_text(f"{marked.DETECTOR}: ok")
    marked.check_names_are_text(page)

    rows = rows_of(out / "od.csv")
    pair = [
        float(row["volume"]) for row in rows if (row["o_zone_id"], row["d_zone_id"]) == ("A", marked.ZONE)
    ]
    every = seen.values()
    assert every[: len(pair)] == pair
    assert len(every) == len(pair) + 6  # half an hour's forecast

    expect(page.locator("#detectors .caption")).to_contain_text(marked.DETECTOR)
    issued = [row for row in rows_of(out / "detector_forecast.csv") if row["detector_id"] == marked.DETECTOR]
    ahead = next(trace["y"] for trace in page.evaluate("record.data") if trace.get("line", {}).get("dash"))
    assert ahead == [float(row["count"]) for row in issued[-6:]]

    page.locator("#slider").press("Home")
    trips = sum(float(row["volume"]) for row in rows[:4])  # every pair uses the chosen link
    expect(page.locator("#moment strong")).to_contain_text("06:00")
    expect(page.locator("#ranking .remark")).to_contain_text(f"{trips:.0f} of the trips")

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

    page.locator("#matrix").scroll_into_view_if_needed()
    box = page.locator("#matrix .nsewdrag").bounding_box()
    page.mouse.move(*(place := (box["x"] + box["width"] / 4, box["y"] + 3 * box["height"] / 4)))
    expect(page.locator("#tip strong")).to_have_text("<b>West → East")
    trips = float(rows_of(out / "district_od.csv")[0]["volume"])
    expect(page.locator("#tip dd").first).to_have_text(f"{trips:.0f}")
    page.mouse.click(*place)
    expect(page.locator("#matrix .ytick")).to_have_text(["<u>Bridge", "A"])


@pytest.fixture(scope="module")
def two_days(tmp_path_factory):
    """The fork with named roads and heavy vehicles. The second morning is the busier."""
    files = live.fork_files(methods=["fixed"])
    header, *links = files["link.csv"].splitlines()
    names = "Mühle Road", "Hill Street", "Mühle Road", "Park Lane", "Mühle Road"
    files["link.csv"] = "\n".join([f"{header},name", *map(",".join, zip(links, names, strict=True))])
    rows = live.by_class([*live.counts(20), *live.counts(20, live.SIX + 86400, level=1.5)])
    return estimated(live.written(files | {"counts.csv": live.as_csv(rows)}, tmp_path_factory.mktemp("days")))


@pytest.mark.slow
def test_a_report_opens_on_a_summary_of_all_its_days_and_downloads_them_all(two_days, visit):
    seen, rows = visit((two_days / "report.html").as_uri()), rows_of(two_days / "od.csv")
    page = seen.drawn()
    expect(page.locator("#overview h2")).to_have_text(re.compile("5 Jan 2026, 06:00 to .*6 Jan 2026, 06:20"))
    expect(page.locator("#overview dd").first).to_have_text(
        f"{sum(float(row['volume']) for row in rows):,.0f}"
    )
    own = [row for row in rows if (row["o_zone_id"], row["d_zone_id"]) == ("B", "D")]
    trips, low, high = (sum(float(row[name]) for row in own) for name in ("volume", "lower", "upper"))
    expect(page.locator("#overview tbody tr").first).to_contain_text(
        f"B → D{trips:.0f}{low:.0f} to {high:.0f}"
    )
    expect(page.locator("#overview")).to_contain_text("the readings have 1 gap")

    expect(page.locator("#day")).to_have_value("2026-01-06")
    page.locator("#overview .days button").first.click()
    expect(page.locator("#day")).to_have_value("2026-01-05")
    with page.expect_download() as download:
        page.get_by_role("button", name="Download").click()
    assert download.value.suggested_filename == "fork-fixed-2026-01-05T0600-2026-01-06T0620-od.csv"
    assert rows_of(download.value.path()) == rows

    page.locator("#origin").select_option("B")
    page.locator("#destination").select_option("C")  # at once, before the first choice is drawn
    expect(page.locator("#series h2")).to_have_text("B → C")
    page.locator("#overview").get_by_role("button", name="A → C").click()
    page.locator("#measure").select_option(label="Trips: heavy")
    expect(page.locator("#series .caption")).to_have_text("Trips of the class heavy per 5 min")
    heavy = [
        float(row["volume"])
        for row in rows_of(two_days / "od_by_class.csv")
        if (row["o_zone_id"], row["d_zone_id"], row["vehicle_class"]) == ("A", "C", "heavy")
    ]
    assert seen.values()[:4] == heavy[:4]


@pytest.mark.slow
def test_a_road_is_found_by_name_and_its_link_read_by_touch_and_on_paper(two_days, visit):
    page = visit(f"{(two_days / 'report.html').as_uri()}#theme=dark&colour=queue", touch=True).drawn()
    page.locator("#link").fill("muhle")
    suggested = page.locator("#link-ids option").evaluate_all("all => all.map((one) => one.value)")
    assert suggested == ["Mühle Road"]  # once, for its three links
    page.keyboard.press("Enter")
    expect(page.locator("#ranking h2")).to_have_text("Mühle Road")
    page.get_by_role("button", name="from Hill Street to Park Lane").tap()
    expect(page.locator("#ranking h2")).to_have_text("Mühle Road eastbound")
    last = [row for row in rows_of(two_days / "links.csv") if row["link_id"] == "main"][-1]
    hourly, speed = 12 * float(last["count"]), float(last["speed"])
    facts = dict(
        zip(*(page.locator(f"#ranking {tag}").all_inner_texts() for tag in ("dt", "dd")), strict=True)
    )
    assert facts["Vehicles an hour"] == f"{hourly:,.0f}"
    assert facts["Travel time"] == f"{3600 / speed:.0f} s"  # it is 1 km long
    assert facts["Vehicles queued"] == f"{max(hourly * (1 / speed - 1 / 60), 0):.0f}"
    expect(page.locator("#map .legend")).to_contain_text("Vehicles queued")

    def tapped():
        box = page.locator("#map canvas").bounding_box()  # the link has a detector at its middle
        page.locator("#map canvas").tap(position={"x": box["width"] / 2 + 30, "y": box["height"] / 2})
        return page.locator("#tip").is_visible() and "Hill Street to Park Lane" in page.inner_text("#tip")

    live.until(tapped)
    page.touchscreen.tap(*marked.cell_at(page, row=1, column=3))
    expect(page.locator("#series h2")).to_have_text("B → D")
    expect(page.locator("#tip strong")).to_have_text("B → D")
    expect(page.locator("#tip")).to_be_visible()

    assert printed(page) == WHOLE_ON_PAPER
    expect(page.locator("#slider")).to_be_visible()


@pytest.mark.slow
def test_the_summary_leads_to_each_incident_and_all_are_printed(out, tmp_path, visit):
    scenario = load_scenario(out.parent, Findings())
    found = estimate(scenario, read_readings([out.parent / "counts.csv"], scenario, Findings()), "fixed")
    events = tuple((live.SIX + 600, Event("incident", link, link, live.SIX + 300, 0.4)) for link in "abcd")
    (tmp_path / "report.html").write_text("".join(report_html(scenario, replace(found, events=events))))
    page = visit((tmp_path / "report.html").as_uri()).drawn()
    page.locator("#overview").get_by_role("button", name="Incident: link c, from 06:05").click()
    expect(page.locator("#ranking h2")).to_have_text("Link c northbound")
    expect(page.locator("#moment strong")).to_contain_text("06:05\u201306:10")
    page.keyboard.press("Escape")
    expect(page.locator(".event")).to_have_count(3)
    page.evaluate("""() => addEventListener("beforeprint", () => {
        window.listed = document.querySelectorAll(".event").length;
    })""")
    page.pdf()
    assert page.evaluate("listed") == 4


def test_two_fingers_zoom_about_the_point_between_them_and_a_resized_map_keeps_its_place(out, visit):
    page = visit((out / "report.html").as_uri(), touch=True).drawn()
    page.evaluate("""async () => {
        const canvas = document.body.appendChild(document.createElement("canvas"));
        canvas.style = "position: fixed; left: 0; top: 0; width: 400px; height: 400px; touch-action: pan-y";
        window.camera = new (await import("camera.js")).Camera(canvas, () => {});
    }""")
    screen = page.context.new_cdp_session(page)
    for kind, places in (("touchStart", (250, 300)), ("touchMove", (225, 325)), ("touchEnd", ())):
        points = [{"x": x, "y": 200, "id": finger} for finger, x in enumerate(places)]
        screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    # The point 75 pixels right of the middle stays where it is.
    live.until(lambda: page.evaluate("[camera.zoom, ...camera.shift]") == pytest.approx([2, -75, 0]))

    at_the_middle = """(size) => {
        camera.canvas.style.width = camera.canvas.style.height = `${size}px`;
        const project = camera.projection({ west: 0, east: 1, south: 0, north: 1, squeeze: 1 });
        const [left, right] = [0, 1].map((x) => project([x, 0])[0]);
        return (size / 2 - left) / (right - left);
    }"""
    assert page.evaluate(at_the_middle, 400) == pytest.approx(page.evaluate(at_the_middle, 900))
