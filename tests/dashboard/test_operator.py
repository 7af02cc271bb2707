"""Events, forecasts, what-if and the base map in a real browser, on an API and a worker in this process."""

import base64
import re
import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from playwright.sync_api import expect

from odnow.formats.gmns.crs import WGS84, moved, parse_crs
from odnow.model.errors import InputError
from odnow.model.results import Event
from odnow_service.config import Config
from tests import live
from tests.dashboard import marked
from tests.service.test_forecasts import adding

pytestmark = pytest.mark.slow

PIXEL = "R0lGODlhAQABAIAAAAD/AAAAACH5BAAAAAAALAAAAAABAAEAAAICRAEAOw=="  # a GIF of one


@pytest.fixture
def start(start):
    """From another thread, as the browser keeps an event loop running in this one."""
    with ThreadPoolExecutor(1) as other:
        yield lambda **settings: other.submit(start, **settings).result()


def fed(url, files=None, minutes=30, key=None):
    network = live.Network(url, key=key).push(files, methods=["fixed"])
    network.feed(live.counts(minutes))
    return network.settle()


def tip_at_centre(page):
    """Where the fork's shared road runs."""
    page.mouse.move(0, 0)
    page.locator("#map canvas").hover()
    return page.locator("#tip").inner_text() if page.locator("#tip").is_visible() else ""


def test_an_empty_service_and_its_docs_say_how_to_reach_a_first_window(start, visit):
    url = start()
    for path, part in (("/", "#notice pre"), ("/docs", ".info pre:has(code)")):
        expect(visit(url + path).page.locator(part)).to_contain_text(
            f"odnow push SCENARIO --name town --url {url}\nodnow replay town counts.csv --url {url}"
        )


def test_the_page_shows_the_self_check_events_and_a_forecast_beside_what_was_read(start, visit, monkeypatch):
    crash = Event("incident", "main", "a", live.SIX + 1200, 0.4)
    fault = Event("detector_fault", "c", marked.DETECTOR, live.SIX, reason=marked.ZONE)
    adding(monkeypatch, events=lambda result: (fault, crash) if result.time == live.SIX + 1500 else ())
    fork = fed(url := start(worker=True), live.fork_files(("a", "b", "c"), methods=["fixed"]))
    seen = visit(f"{url}/#lines=off")
    page, check = seen.drawn(), fork.json("status")["methods"]["fixed"]["self_check"]
    expect(page.locator("#verdict span")).to_have_text(check["verdict"])
    expect(page.locator("#facts")).to_contain_text(f"Holdout error{check['holdout_error']:.0%}")

    expect(page.locator("#ranking .event span")).to_have_text(
        ["Incident: link main", f"Fault: {marked.DETECTOR}"]
    )
    expect(page.locator("#ranking .event small")).to_have_text(
        ["40% of the expected flow since 06:20", marked.ZONE]
    )
    live.until(lambda: tip_at_centre(page).startswith("Incident: link main"))
    expect(page.locator("#detectors .caption")).to_have_text("a: vehicles per 5 min")
    record, traces = fork.json("forecast-record", detector_id="a"), page.evaluate("record.data")
    drawn = [value for trace in traces if trace.get("mode") == "lines" for value in trace["y"]]
    assert drawn == [count for count in record["count"] if count is not None]
    assert traces[-2]["y"][:6] == [count for count in record["observed_count"] if count is not None]

    page.locator("#slider").press("Home")  # before the events
    expect(page.locator("#ranking .event")).to_have_count(0)
    page.locator("#colour").select_option("basis")
    expect(page.locator("#map .legend")).to_contain_text("MeasuredInferredGuessed")
    assert re.search(r"90% band.*Evidence\s+inferred", live.until(lambda: tip_at_centre(page)), re.S)
    page.get_by_label("Fit", exact=True).check()
    expect(page.locator("#fit .point")).to_have_count(3)


def test_any_key_may_try_a_closure_and_only_a_feed_key_report_one(start, visit):
    url = start(worker=True, admin_keys="admin", read_keys="reader,operator", feed_keys="operator")
    fork, page = fed(url, minutes=10, key="admin"), visit(f"{url}/#link=c").page
    page.get_by_label("Key", exact=True).fill("reader")
    page.keyboard.press("Enter")
    page.get_by_role("button", name="What if").click()
    expect(page.locator("#report-incident")).to_be_hidden()
    with page.expect_response(re.compile("/what-if$")) as asked:
        page.get_by_role("button", name="Run").click()
    expect(page.locator("#map .legend")).to_contain_text("Added delay")
    result = fork.json(f"what-if/{asked.value.json()['id']}")["result"]
    expect(page.locator("#ranking .caption")).to_have_text("Closed for 30 min from 06:10")
    expect(page.locator("#ranking .figure")).to_have_text(
        f"+{result['delay_vehicle_hours']:,.0f} vehicle hours by 07:40"
    )
    expect(page.locator("#ranking button span").first).to_have_text(
        "{o_zone_id} → {d_zone_id}".format_map(result["pairs"][0])
    )
    page.locator("#link").fill("d")
    page.keyboard.press("Enter")
    expect(page.locator("#ranking h2")).to_contain_text("Link d")
    expect(page.get_by_role("button", name="Take out of service")).to_have_count(0)
    page.get_by_role("button", name="What if").click()
    expect(page.get_by_label("Compare with the last plan")).to_be_checked()
    with page.expect_response(re.compile("/what-if$")) as asked:
        page.get_by_role("button", name="Run").click()
    expect(page.locator(".plan span")).to_contain_text(["A: Link c", "B: Link d"])
    plans = fork.json(f"what-if/{asked.value.json()['id']}")["result"]["plans"]
    expect(page.locator(".plan b")).to_have_text(
        [f"+{plans[name]['delay_vehicle_hours']:,.0f}" for name in "AB"]
    )
    assert fork.json("incidents")["incidents"] == []

    page.locator("#link").fill("c")
    page.keyboard.press("Enter")
    expect(page.locator("#ranking h2")).to_contain_text("Link c")
    page.get_by_role("button", name="Sign out").click()
    page.get_by_label("Key", exact=True).fill("operator")
    page.keyboard.press("Enter")
    page.get_by_role("button", name="Report incident").click()
    page.get_by_label("Capacity left").select_option("0.5")
    page.get_by_role("button", name="Report", exact=True).click()
    told = {"link_id": "c", "start": live.iso(live.SIX + 600), "capacity_factor": 0.5}
    assert live.until(lambda: fork.json("incidents")["incidents"]) == [
        told | {"end": live.iso(live.SIX + 2400)}
    ]
    expect(page.locator("#map .legend")).to_contain_text("Reported")
    expect(page.locator(".measure small")).to_contain_text("50% of capacity until 06:40")
    page.get_by_role("button", name="End it").click()  # before any stage has run under it
    expect(page.locator(".measure")).to_have_count(0)
    assert fork.json("incidents")["incidents"] == []

    fork.post("incidents", json=told | {"capacity_factor": 0, "end": live.iso(live.SIX + 2400)})
    fork.feed(live.counts(5, live.SIX + 600))
    expect(page.locator("#facts")).to_contain_text("Last stage06:15")
    expect(page.locator("#moment strong")).to_contain_text("06:10\u201306:15")
    page.get_by_role("button", name="Report incident").click()
    expect(page.locator("#change")).to_contain_text(
        re.compile("northbound.*node n to node C.*replaces", re.S)
    )
    page.get_by_label("Capacity left").select_option("0.25")
    page.get_by_role("button", name="Report", exact=True).click()
    expect(page.locator(".measure small")).to_have_text([re.compile("25% of capacity until 06:45")])
    page.get_by_role("button", name="Amend").click()
    page.locator("[name=minutes]").select_option("60")
    page.get_by_role("button", name="Save").click()
    expect(page.locator(".measure small")).to_have_text([re.compile("25% of capacity until 07:15")])
    fork.feed(live.counts(5, live.SIX + 900))
    expect(page.locator("#moment strong")).to_contain_text("06:15\u201306:20")
    page.get_by_role("button", name="End it").click()
    expect(page.locator(".measure")).to_have_count(0)
    left = [(one["capacity_factor"], one["start"], one["end"]) for one in fork.json("incidents")["incidents"]]
    ten, quarter, twenty = (live.iso(live.SIX + seconds) for seconds in (600, 900, 1200))
    assert left == [(0, ten, quarter), (0.25, quarter, twenty)]

    ban = {"link_id": "main", "banned_link_id": "c", "start": twenty, "end": live.iso(live.SIX + 2400)}
    fork.post("incidents", json=ban).raise_for_status()
    page.keyboard.press("Escape")  # without a link, all that is in force is listed
    page.get_by_role("button", name="End it").click()
    expect(page.locator(".measure")).to_have_count(0)
    assert len(fork.json("incidents")["incidents"]) == 2


def test_a_past_window_has_its_own_health_and_a_first_day_without_a_prior_has_no_usual(start, visit):
    url, files = start(worker=True), live.fork_files(prior=None, methods=["fixed"])
    fork = live.Network(url).push(files)
    dead = range(live.SIX + 900, live.SIX + 2700, 60)
    out = {("c", live.iso(time)) for time in dead}
    fork.feed(
        [row | {"count": 0} if (row["detector_id"], row["start"]) in out else row for row in live.counts(90)]
    )
    assert fork.settle().json("status")["methods"]["fixed"]["health"] == {"ok": 5}
    seen = visit(f"{url}/#at=2026-01-05T06:35:00Z")
    page = seen.drawn()
    expect(page.locator("#detectors .faulty th")).to_have_text(["c"])
    expect(page.locator("#map .legend")).to_contain_text("Faulty")
    expect(page.locator("#ranking h2")).to_have_text("Busiest")
    assert "usual" not in page.locator("main").inner_text().lower()
    page.locator("#slider").press("Home")
    expect(page.locator("#detectors tbody td:nth-child(2)")).to_have_text(["ok"] * 5)

    tuesday = live.SIX + 86400
    fork.feed(live.counts(20, tuesday), complete=True)
    live.until(lambda: fork.json("status")["methods"]["fixed"]["stage"] == live.iso(tuesday + 1200))
    usual = fork.json("usual", start=live.iso(live.SIX), end=live.iso(tuesday + 600))
    assert usual["start"] == [live.iso(tuesday), live.iso(tuesday + 300)]
    with page.expect_download() as download:  # the period stayed where the slider left it
        page.reload()
        page.get_by_role("button", name="Download").click()
    assert download.value.suggested_filename == "fork-fixed-2026-01-05T0600-2026-01-05T0730-od.csv"
    assert download.value.path().read_text() == fork.get("od.csv", params={"end": "2026-01-05T07:30"}).text
    page.locator("#day").fill("2026-01-06")
    expect(page.locator("#moment span")).to_contain_text("usual")
    expect(page.locator("#ticks .final")).to_have_count(len(fork.windows(start="2026-01-06T00:00")))


def test_districts_have_their_own_band_and_open_into_zones(start, visit):
    zones = "zone_id,name,district\nA,,West\nB,,West\nC,Mill,East\nD,Mill,East\n"
    fork = fed(url := start(worker=True), live.fork_files(methods=["fixed"]) | {"zone.csv": zones}, 10)
    seen = visit(f"{url}/#group=districts&d_district=East")
    page = seen.drawn()
    expect(page.locator("#series h2")).to_have_text("To East")
    windows = [
        each for kind in ("nowcast", "forecast") for each in fork.json(kind, districts=True)["windows"]
    ]
    totals = [window["districts"]["totals"] for window in windows]
    own = [next(row for row in rows if row["d_district"] == "East") for rows in totals]
    assert seen.traces("series")[0]["y"] == [
        *(row["upper"] for row in own),
        *(row["lower"] for row in own[::-1]),
    ]

    page.locator("#origin").select_option(label="West")
    expect(page.locator("#matrix .xtick")).to_have_text(["Mill (C)", "Mill (D)"])
    page.get_by_role("button", name="To Mill").first.click()
    expect(page.locator("#series h2")).to_contain_text("To Mill (")
    expect(page.locator("#series .legend")).not_to_contain_text("band")  # those of its pairs do not add up
    page.keyboard.press("Escape")
    expect(page.locator("#series .caption")).to_contain_text("chosen automatically")
    page.locator("#origin").select_option(label="West")
    page.locator("#destination").select_option(label="Mill (D)")
    expect(page.locator("#series h2")).to_have_text("West → Mill (D)")
    to_d = [sum(flow["volume"] for flow in each["flows"] if flow["d_zone_id"] == "D") for each in windows]
    assert seen.values() == pytest.approx(to_d)
    page.locator("#origin").select_option(label="A")
    page.locator("#measure").select_option(label="Journey time")
    expect(page.locator("#series h2")).to_have_text("A → Mill (D)")
    expect(page.locator("#series .caption")).to_contain_text("journey time")
    minutes = [each["flows"][1]["travel_time"] / 60 for each in windows]
    assert seen.values() == pytest.approx(minutes)

    page.locator("#detectors").get_by_role("button", name="a", exact=True).click()
    page.get_by_role("button", name="Take out of service").click()
    page.get_by_label("Reason").fill("<b>loop cut")
    page.keyboard.press("Enter")
    expect(page.locator("#ranking .detector small")).to_have_text("a: out of service: <b>loop cut")
    page.get_by_role("button", name="Put back in service").click()
    expect(page.locator("#ranking .detector small")).to_have_text("a: ok")
    assert fork.json("edits")["out_of_service"] == []
    page.keyboard.press("Escape")
    expect(page.locator("#ranking .heading")).to_have_text(["Districts", "Between districts"])
    page.get_by_role("button", name="Large map").click()
    expect(page.locator("#matrix")).to_be_hidden()


@pytest.fixture
def tile_server():
    """Its address, and the paths that were asked for. Listed before `visit`, it outlives the page."""
    asked = []

    class Tiles(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_response_only(200)
            self.end_headers()
            self.wfile.write(base64.b64decode(PIXEL))

    class Server(ThreadingHTTPServer):
        request_queue_size = 128  # a page asks for all its tiles at once

    with Server(("127.0.0.1", 0), Tiles) as server:
        threading.Thread(target=server.serve_forever).start()
        yield f"http://127.0.0.1:{server.server_port}", asked
        server.shutdown()


def test_a_base_map_comes_from_the_server_that_is_set_and_lies_under_its_place(tile_server, start, visit):
    host, asked = tile_server
    files = live.fork_files(methods=["fixed"]) | {"config.csv": "long_length,speed,crs\nkm,km/h,EPSG:32633\n"}
    fed(url := start(worker=True, tile_url=host + "/{z}/{x}/{y}.gif", tile_credit="<b>Survey</b>"), files, 5)
    seen = visit(url)
    seen.hosts.append(host.removeprefix("http://"))
    page = seen.drawn()
    expect(page.locator("#map .credit")).to_have_text("<b>Survey</b>")
    box = page.locator("#map canvas").bounding_box()
    assert live.until(lambda: asked)

    # Drawn alone at a metre to the pixel, each tile's corner lands where PROJ puts it.
    script = """async ([width, height]) => {
        const [{ paintTiles }, { get }] = [await import("/dashboard/tiles.js"), await import("/dashboard/api.js")];
        const [network, drawn] = [await get("v1/networks/fork"), []];
        let corner;
        const pen = { canvas: { clientWidth: width, clientHeight: height }, save() {}, restore() {},
            transform: (...matrix) => (corner = matrix.slice(4)), drawImage: ({ src }) => drawn.push([src, ...corner]) };
        await new Promise((loaded) => paintTiles(pen, network, ([x, y]) => [x - 900, 1000 - y], loaded));
        paintTiles(pen, network, ([x, y]) => [x - 900, 1000 - y], () => {});
        return drawn;
    }"""  # noqa: E501
    source, left, top = page.evaluate(script, [box["width"], box["height"]])[0]
    z, x, y = map(int, re.findall(r"\d+", source.removeprefix(host)))
    degrees = 360 * x / 2**z - 180, np.degrees(np.arctan(np.sinh(np.pi * (1 - 2 * y / 2**z))))
    place = moved(np.array([degrees]), parse_crs(WGS84), parse_crs("EPSG:32633"))[0]
    assert (left + 900, 1000 - top) == pytest.approx(place, abs=0.5)

    for bad in ("tiles.test/{z}/{x}/{y}", "https://tiles.test/{z}", "https://a;script-src */{z}/{x}/{y}"):
        with pytest.raises(InputError, match="ODNOW_TILE_URL: give an address such as"):
            Config.read(tile_url=bad)
