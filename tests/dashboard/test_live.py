"""The dashboard in a real browser, on a real `odnow serve`."""

import re
from urllib.parse import parse_qs, urlsplit

import pytest
from playwright.sync_api import expect

from odnow_cli.running.embedded import url_of
from tests import live
from tests.dashboard import marked

MINUTE = 60


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("dashboard")


@pytest.fixture(scope="module")
def service(browser, folder):
    with live.Serve(folder) as serve:
        yield serve.ready()
        serve.stop()


@pytest.fixture(scope="module")
def fork(service):
    """Its last stage is at 15:30 in Tokyo. Tests only read it."""
    with live.Network(service.url) as network:
        network.push(timezone="Asia/Tokyo").feed(live.counts(30))
        yield network.settle()


def fact(page, name):
    return page.locator("#facts div", has_text=name).locator("dd")


def in_url(page):
    return {name: value for name, (value,) in parse_qs(urlsplit(page.url).fragment).items()}


def final_line(seen):
    """The thick solid line of the series."""
    solid = [trace for trace in seen.traces("series") if trace.get("line", {}).get("dash") == "solid"]
    return solid[0]["y"] if solid else []


def volumes(network, **pair):
    return [sum(flow["volume"] for flow in window["flows"]) for window in network.windows(**pair)]


@pytest.mark.slow
def test_the_page_fills_and_takes_new_windows_without_a_reload(service, visit):
    seen = visit(f"{service.url}/#network=growing&origin=A&destination=C")
    page = seen.page
    expect(page.locator("#notice h2")).to_have_text(re.compile("No network yet|no network “growing”"))
    with live.Network(service.url, "growing") as network:
        network.push(methods=["fixed"])
        expect(page.locator("#notice")).to_contain_text(
            f"odnow replay growing counts.csv --url {service.url}"
        )
        network.feed(live.counts(20))
        network.settle()
        expect(fact(page, "Final until")).to_have_text("06:05")

        network.feed(live.counts(5, live.SIX + 20 * MINUTE))
        expect(fact(page, "Final until")).to_have_text("06:10")
        expect(page.locator("#moment strong")).to_have_text("06:20–06:25 · Provisional")  # noqa: RUF001
        expect(page.locator("#ticks .final")).to_have_count(2)
        live.until(lambda: final_line(seen) == volumes(network, origin="A", destination="C"))
    assert seen.requests.count(f"{service.url}/") == 1


@pytest.mark.slow
def test_a_pair_and_a_link_can_be_chosen_and_the_url_keeps_them(service, fork, visit):
    seen = visit(f"{service.url}/#network=fork")
    page = seen.drawn()
    expect(fact(page, "Last stage")).to_have_text("15:30 GMT+9")
    expect(fact(page, "Detectors healthy")).to_have_text("5 of 5")
    expect(page.locator("#series .legend")).to_contain_text(re.compile("Fixed start.*Free start.*Recursive"))

    place = marked.point_at_cell(page, row=1, column=3)
    expect(page.locator("#tip strong")).to_have_text("B → D")
    page.mouse.click(*place)
    expect(page.locator("#series h2")).to_have_text("B → D")
    live.until(lambda: final_line(seen) == volumes(fork, origin="B", destination="D"))

    page.locator("#map canvas").click()  # the shared road runs through the middle
    expect(page.locator("#ranking h2")).to_have_text("Link main eastbound")
    page.locator("#link").fill("c")
    page.keyboard.press("Enter")
    users = fork.json("select-link", link_id="c")["flows"]
    expect(page.locator("#ranking li span")).to_have_text(["A → C", "B → C"])
    expect(page.locator("#ranking li b").first).to_have_text(f"{users[0]['volume']:.0f}")

    page.locator("#slider").press("Home")
    expect(page.locator("#moment strong")).to_contain_text("15:00")
    chosen = {"origin": "B", "destination": "D", "link": "c"}
    chosen |= {"at": "2026-01-05T06:00:00Z", "until": "2026-01-05T06:30:00Z"}
    assert in_url(page) == {"network": "fork", **chosen}
    page.reload()
    expect(page.locator("#series h2")).to_have_text("B → D")
    expect(page.locator("#ranking h2")).to_have_text("Link c northbound")
    expect(page.locator("#moment strong")).to_contain_text(re.compile("15:00.*Final"))

    with page.expect_download() as download:
        page.get_by_role("button", name="Download").click()
    assert download.value.path().read_text() == fork.get("od.csv").text

    page.locator("#slider").press("End")
    expect(page.locator("#ranking .remark")).to_contain_text("A forecast has no routes")
    page.keyboard.press("Escape")
    expect(page.locator("#ranking h2")).to_have_text("Most unusual")

    page.locator("#day").fill("2026-01-03")
    expect(page.locator("#moment strong")).to_have_text("No windows")
    page.get_by_role("button", name="Now").click()
    page.locator("#method").select_option("free")
    live.until(lambda: page.locator("#series .legend").inner_text().startswith("Free start"))


@pytest.mark.slow
def test_a_key_is_asked_for_and_kept_out_of_urls(service, fork, folder, visit):
    key = "r/+?~~~>"  # its base64 needs the URL-safe letters
    settings = {"redis_url": url_of(folder / "data"), "read_keys": key, "feed_keys": "feeder"}
    with live.Serve(folder, "--workers", 0, **settings) as locked:
        seen = visit(f"{locked.ready().url}/#network=fork")
        page = seen.page
        page.get_by_label("Key", exact=True).fill(key)
        page.keyboard.press("Enter")
        expect(fact(page, "Last stage")).to_have_text("15:30 GMT+9")
        page.reload()
        seen.drawn()
        assert not [url for url in seen.requests if "~~~" in url or "%7E" in url]
        assert page.evaluate("localStorage.length") == 0

        with page.expect_popup() as opened:  # a tab that starts with a copy of the key
            page.evaluate("void window.open(location.href)")
        expect(fact(opened.value, "Last stage")).to_have_text("15:30 GMT+9")
        page.get_by_role("button", name="Sign out").click()
        expect(opened.value.locator("#sign-in")).to_be_visible()
        assert opened.value.evaluate("sessionStorage.length") == 0
        opened.value.close()
        expect(page.get_by_label("Key", exact=True)).to_be_focused()
        assert seen.errors == []
        page.keyboard.type("feeder\n")
        expect(page.locator("#sign-in output")).to_contain_text("refused")
        expect(page.locator("main")).to_be_hidden()
        assert len(seen.errors) == 1
        assert "403" in seen.errors.pop()  # Chromium logs every refused request


def test_markup_in_names_is_shown_as_text(service, visit):
    with live.Network(service.url, "marked") as network:
        network.push(marked.files()).feed(marked.counts(10))
        network.settle()
    marked.check_names_are_text(visit(f"{service.url}/#network=marked").drawn())


def test_trouble_is_said_plainly_and_times_follow_the_clock_changes(service, fork, visit):
    page = visit(f"{service.url}/#network=fork&hours=nonsense&at=never&origin=nowhere&theme=dark").drawn()
    assert page.evaluate("getComputedStyle(document.body).backgroundColor") == "rgb(12, 17, 23)"
    network, status = fork.get(fork.root).json(), fork.json("status") | {"data_age_seconds": 30}

    def verdict(quality="good", own=(), **changes):
        shown = status | changes | {"methods": {"fixed": status["methods"]["fixed"] | dict(own)}}
        script = """async ([network, status, frame]) => {
            const [{ drawStatus }, { Clock }] = [await import("/dashboard/status.js"), await import("/dashboard/words.js")];
            status.heardAt = performance.now();
            drawStatus({ network, status, frame, method: "fixed", clock: new Clock(network.timezone) });
            return ["#state", "#warning"].map((part) => document.querySelector(part).textContent).join(": ");
        }"""  # noqa: E501
        return page.evaluate(script, [network, shown, {"quality": quality}])

    assert verdict() == "Live: "
    assert re.match("Stale: These results are not current.*15:30", verdict(state="stale"))
    assert verdict(own={"solver": "failed"}).startswith("Degraded: The last stage failed")
    assert verdict(own={"backlog": 9}).startswith("Behind: The estimate is 9 stages behind")
    assert verdict(data_age_seconds=3000).startswith("Delayed: The newest reading is 50 min old")
    assert verdict(learning=0.5, own={"stage": None, "backlog": 9}) == "Learning: "
    assert verdict("prior").startswith("Live: No detector reported")

    script = """async () => {
        const { Clock, iso, instant } = await import("/dashboard/words.js");
        const [berlin, kathmandu] = [new Clock("Europe/Berlin"), new Clock("Asia/Kathmandu")];
        const night = ["2025-10-25T23:00Z", "2025-10-26T02:00Z"].map(instant);
        const hours = (clock) => clock.ticks(...night, 3600).map(clock.time).join();
        return [hours(berlin), hours(kathmandu), iso(berlin.endOf("2025-10-26"))];
    }"""
    assert page.evaluate(script) == ["01:00,02:00,02:00,03:00", "05:00,06:00,07:00", "2025-10-26T23:00:00Z"]


@pytest.mark.slow
def test_the_page_outlives_a_restart_and_catches_up(service, folder, visit):
    """The API that the page talks to is killed, while another takes readings."""
    with (
        live.Serve(folder, "--workers", 0, redis_url=url_of(folder / "data")) as api,
        live.Network(service.url, "restarted") as network,
    ):
        network.push(methods=["fixed"]).feed(live.counts(20))
        network.settle()
        seen = visit(f"{api.ready().url}/#network=restarted&destination=C")
        page = seen.drawn()
        expect(fact(page, "Final until")).to_have_text("06:05")
        assert seen.errors == []

        api.kill()
        expect(page.locator("#state")).to_have_text("Offline")
        expect(page.locator("#warning")).to_contain_text("may be out of date")
        network.feed(live.counts(15, live.SIX + 20 * MINUTE))
        network.settle()
        api.start()
        expect(fact(page, "Final until")).to_have_text("06:20")
        expect(page.locator("#warning")).to_be_hidden()
        expect(page.locator("#ticks .final")).to_have_count(4)
        live.until(lambda: final_line(seen) == pytest.approx(volumes(network, destination="C")))
        assert any("/stream" in url and "after=1" in url for url in seen.requests)
        assert seen.requests.count(f"{api.url}/") == 1
        page.close()
    # Chromium itself logs each request that fails while the service is away. No page can prevent that.
    seen.errors[:] = [
        error for error in seen.errors if not re.search("net::ERR_|WebSocket connection to", error)
    ]
