"""`odnow demo`. Its traffic is our own simulator's, so the figures here show consistency, not accuracy."""

import re
import signal
import subprocess
import sys
from datetime import time
from pathlib import Path

import httpx
import numpy as np
import psutil
import pytest

from odnow.estimation.run import estimate
from odnow.formats.findings import Findings
from odnow.formats.scenario import load_scenario
from odnow_cli.demo import story, town
from tests import live
from tests.browser import Visit, chromium, chromium_path
from tests.needs import needs

CHECKOUT = Path(__file__).parents[2]
COMPILING_S = 900


@pytest.fixture(scope="module")
def scenario():
    loaded = load_scenario(story.town_zip(), findings := Findings())
    assert [str(finding) for finding in findings if finding.level != "default"] == []
    return loaded


@pytest.mark.slow
def test_the_estimate_follows_the_morning_story(scenario):
    day = story.day_in(scenario, story.FIRST_DAY)
    assert (day.readings.count % 1 == 0).all()
    result = estimate(scenario, day.readings.take(day.readings.end <= day.edges[0] + 9000))  # until 08:30
    final = [window for window in result.windows if window.finalized]
    volume, prior = (np.array([getattr(window, name) for window in final]) for name in ("volume", "prior"))
    true = day.trips[: len(final)]
    assert np.linalg.norm(volume - true) < 0.8 * np.linalg.norm(prior - true)

    crowd = np.ix_(
        [scenario.clock.local(window.start).time() >= time(7, 30) for window in final],
        scenario.pairs.destination == scenario.network.zone_ids.index(story.VENUE),
    )
    assert true[crowd].sum() > 3 * prior[crowd].sum()
    assert volume[crowd].sum() == pytest.approx(true[crowd].sum(), rel=0.1)

    health = dict(zip(scenario.detectors.ids, result.last.detectors.health, strict=True))
    assert {name: state for name, state in health.items() if state != "ok"} == {story.FAILING: "dead"}
    assert sum(event.kind == "detector_fault" for _, event in result.events) == 1

    (found, crash), *others = (each for each in result.events if each[1].kind == "incident")
    assert (crash.link_id, others) == (story.CRASH_LINK, [])
    assert story.CRASHES < scenario.clock.local(found).time() <= time(8, 25)
    detector = scenario.detectors.ids.index(crash.detector_id)
    assert result.last.detector_forecast[1].speed_mps[detector] < 30 / 3.6  # the queue is forecast to stand

    links = scenario.network.links
    approach, bridge = links.ids.index("college-abbey"), links.ids.index("abbey-quay")
    assert min(window.link_speed_mps[approach] for window in final) < 0.7 * links.free_speed_mps[approach]
    last = final[-1].paths
    shares = last.through(bridge, len(scenario.pairs)) / np.maximum(final[-1].volume, 1e-9)
    assert ((shares > 0.1) & (shares < 0.9)).any()  # drivers of one pair choose different bridges


class Demo(live.Process):
    """With a folder of temporary files of its own, and settings that it should ignore."""

    def __init__(self, folder, odnow=live.ODNOW):
        self.temporary = folder / "tmp"
        self.temporary.mkdir()
        env = live.environment(redis_url=f"unix://{folder}/none.sock", read_keys="secret")
        env.pop("PYTHONPATH", None)
        super().__init__(
            [*odnow, "demo", "--port", 0], folder / "demo.log", env | {"TMPDIR": str(self.temporary)}
        )

    def says(self, pattern):
        def found():
            assert self.popen.poll() is None, self.log.read_text()
            return re.search(pattern, self.log.read_text())

        return live.until(found, COMPILING_S)

    def check_it_serves(self):
        url = self.says(r"(http://\S+)\n")[1]
        printed = self.says(r"window +1 .* 06:00-06:05 +(\d+) trips \(true +(\d+)")
        with live.Network(url, town.NAME) as network:
            assert sum(flow["volume"] for flow in network.windows()[0]["flows"]) == pytest.approx(
                int(printed[1]), abs=0.51
            )
            count = {"detector_id": "Old Bridge E", "start": "2025-03-04T21:00", "count": 4}  # the README's
            assert network.feed([count])["accepted"] == 1
            assert len(network.json("windows/latest", destination="Arena")["flows"]) == len(town.ZONES) - 1
        assert not [path for path in httpx.get(f"{url}/openapi.json").json()["paths"] if "demo" in path]
        for path in ("", "dashboard/live.js", "dashboard/theme.css", "dashboard/plotly.min.js"):
            httpx.get(f"{url}/{path}").raise_for_status()
        return url, int(printed[2])

    def check_it_stops(self, number):
        children = psutil.Process(self.popen.pid).children(recursive=True)
        assert len(children) == 2  # the store and a worker
        self.signal(number)
        assert self.popen.wait(60) == 0
        assert not [child for child in children if child.is_running()]
        assert not [
            path for path in self.temporary.rglob("*") if path.name != f"odnow-{psutil.Process().uids().real}"
        ]
        assert not re.search('Traceback|"level"', self.log.read_text())


@pytest.mark.slow
def test_the_demo_prints_windows_draws_the_truth_and_leaves_nothing_behind(tmp_path):
    needs(chromium_path(), "chromium on PATH")
    with Demo(tmp_path) as demo, chromium() as browser:
        url, true_trips = demo.check_it_serves()
        seen = Visit(browser, f"{url}/#origin=Westend")
        page = seen.drawn()
        assert "consistency, not accuracy" in page.inner_text("#story")
        truth = {"start": 0, "end": 2**31}
        assert httpx.get(f"{url}/demo/truth", params=truth).json()["windows"][0]["volume"] == true_trips
        first = httpx.get(f"{url}/demo/truth", params=truth | {"origin": "Westend"}).json()["windows"][0]
        assert seen.traces("series")[-1]["y"][0] == first["volume"]
        assert (seen.errors, seen.elsewhere()) == ([], [])
        demo.check_it_stops(signal.SIGINT)


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_works_when_installed_outside_the_checkout(source, tmp_path, monkeypatch):
    """From git, it is the last commit that is tested."""

    def run(*command):
        done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr

    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    programs = tmp_path / "venv/bin"
    run(sys.executable, "-m", "venv", programs.parent)
    if source == "wheel":
        run(programs / "pip", "wheel", "--no-deps", CHECKOUT)
    run(programs / "pip", "install", next(tmp_path.glob("*.whl"), f"git+{CHECKOUT.as_uri()}"))
    with Demo(tmp_path, [programs / "odnow"]) as demo:
        demo.says("Compiling")
        demo.check_it_serves()
        demo.check_it_stops(signal.SIGTERM)
