"""How quickly the dashboard answers in Chromium on large networks, beside the demo's town.

The store is filled with three hours of made-up windows for each estimator, and no estimator runs. Each
time is from the user's action until the page is drawn, and includes the service's work. "Frozen" is the
longest that the page could not answer the user, once loaded.
"""

import argparse
import asyncio
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import numpy as np
from playwright.sync_api import Browser, expect

from benchmarks.networks import COLLECTION, network
from odnow.estimation.inputs.prior import given
from odnow.formats.findings import Findings
from odnow.formats.scenario import load_scenario
from odnow.model.detectors import Detectors
from odnow.model.results import DetectorReport, PathFlows, StageResult, Window
from odnow.model.scenario import Scenario
from odnow.store import codec, networks, tracks, windows
from odnow.store.config import StoreConfig
from odnow.store.connection import connect
from odnow.traffic.routes import free_cost, incidence
from odnow.traffic.shortest import shortest_routes
from odnow_cli.demo import town
from tests import live
from tests.browser import Visit, chromium

NOW = live.SIX + 6 * 3600
REPEATS = 5
WATCH = """() => new PerformanceObserver((tasks) => {
    window.frozen = Math.max(window.frozen ?? 0, ...tasks.getEntries().map((task) => task.duration));
}).observe({ type: "longtask" })"""
CHANGED = """async ([part, before]) => {
    while (document.querySelector(part).textContent === before) await new Promise(requestAnimationFrame);
}"""
SETTLED = """async () => {
    for (let panel = 0; panel < 5; panel++) await new Promise((done) => setTimeout(done));
    await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
}"""


def chicago() -> Scenario:
    """With its nodes' places, and a detector on every third link."""
    scenario = network("Chicago-Sketch")
    roads = scenario.network
    places = np.loadtxt(COLLECTION / "Chicago-Sketch/ChicagoSketch_node.tntp", skiprows=1, usecols=(1, 2))
    x, y = places[np.array(roads.nodes.ids, int) - 1].T
    scenario = replace(scenario, network=replace(roads, nodes=replace(roads.nodes, x=x, y=y)))
    link = np.arange(0, len(scenario.network.links.ids), 3)
    detectors = Detectors(tuple(f"d{i}" for i in link), link, np.full(len(link), 0.5), link * np.nan)
    return replace(scenario, detectors=detectors)


NETWORKS: dict[str, Callable[[], Scenario]] = {
    "town": lambda: load_scenario(town.scenario_zip(), Findings()),
    "anaheim": lambda: load_scenario(COLLECTION.parents[1] / "cases/anaheim", Findings()),
    "chicago": chicago,
}


def made_up(scenario: Scenario) -> list[Window]:
    """The prior's busiest interval with noise, on free-flow routes, up to the end of a forecast."""
    roads, step, random = scenario.network, scenario.settings.departure_seconds, np.random.default_rng(0)
    prior = max(given(scenario, live.SIX + np.arange(0, 86_401, 3600)).volume, key=np.sum) * step / 3600
    routes = shortest_routes(roads, scenario.pairs, free_cost(roads))
    uses, made = incidence(routes, len(roads.links.ids)), []
    for start in range(NOW - 3 * 3600, NOW + scenario.settings.forecast_seconds, step):
        volume = prior * random.lognormal(0, 0.3, len(prior))
        count = volume @ uses
        speed = roads.links.free_speed_mps / (1 + 0.15 * (count / step / roads.links.capacity_vps) ** 4)
        counted, final = count[scenario.detectors.link], NOW if start < NOW - 1800 else None
        flows = (np.round(trips, 3) for trips in (volume, 0.6 * volume, 1.5 * volume, prior))
        traffic = count, speed, random.poisson(counted).astype(float), counted
        made.append(Window(start, start + step, final, "good", *flows, *traffic, PathFlows(routes, volume)))
    return made


async def fill(url: str, name: str, scenario: Scenario) -> None:
    made = made_up(scenario)
    bare = [replace(window, paths=None) for window in made]
    final = [window for window in bare if window.finalized]
    begun = sum(window.start < NOW for window in made)
    last, size = made[begun - 1], len(scenario.detectors.ids)
    report = DetectorReport(
        last.detector_observed, last.detector_estimated, *[np.ones(size)] * 3, np.zeros(size, bool),
        ("ok",) * size, ("",) * size,
    )  # fmt: skip
    async with connect(StoreConfig(redis_url=url), timeout_s=300) as store:
        revision, _ = await networks.put(store, name, name.encode(), scenario)
        published = {
            seq: (window.start, codec.encode(tracks.Published(seq, revision, window)))
            for seq, window in enumerate(final, 1)
        }
        paths = {last.start: codec.encode(tracks.Paths(revision, last.paths))}
        progress = tracks.Progress(
            NOW, revision, len(final), final[-1].end, NOW, time.time(), 0, "converged", health={"ok": size}
        )
        for method, standing in (await windows.standings(store, name, scenario.settings.methods)).items():
            result = StageResult(
                method, NOW, (), tuple(bare[len(final) : begun]), tuple(bare[begun:]), report,
                np.zeros(len(scenario.pairs), bool), "converged", 0, np.nan, 0,
            )  # fmt: skip
            latest, step = codec.encode(tracks.Latest(revision, result)), last.end - last.start
            turn = tracks.Turn(
                name, method, standing.version.encode(), tracks.Stage(NOW, 0, revision, 0), None, 0, 0
            )
            await tracks.commit(
                store, turn, tracks.Outcome(progress, None, latest, published, paths, {}, step)
            )


def measure(browser: Browser, url: str, scenario: Scenario, picture: Path | None) -> dict[str, float]:
    began = time.perf_counter()
    seen = Visit(browser, url, 1920, 1080)
    page, found = seen.page, {}
    page.wait_for_selector("#ranking li")
    found["first picture"] = time.perf_counter() - began
    seen.drawn()
    found["whole page"] = time.perf_counter() - began
    if picture:
        page.screenshot(path=picture)
    page.evaluate(WATCH)

    def timed(act: Callable[[int], object], changes: str | None) -> float:
        times = []
        for repeat in range(REPEATS):
            before, began = changes and page.text_content(changes), time.perf_counter()
            act(repeat)
            if changes:
                page.evaluate(CHANGED, [changes, before])
            page.evaluate(SETTLED)
            times.append(time.perf_counter() - began)
        return median(times)

    def go(**view: str) -> None:
        page.evaluate("async (view) => (await import('/dashboard/view.js')).choose(view)", view)

    zones, links = scenario.network.zone_ids, scenario.network.links.ids
    found["zoom the map"] = timed(lambda i: page.press("#map canvas", "+-"[i % 2]), None)
    found["choose a link"] = timed(lambda i: go(link=links[len(links) // 2 + i]), "#ranking h2")
    found["choose a pair"] = timed(lambda i: go(origin=zones[0], destination=zones[i + 1]), "#series h2")
    go(link="")
    found["step in time"] = timed(lambda i: page.press("#slider", "ArrowLeft"), "#moment strong")
    found["frozen"] = page.evaluate("window.frozen ?? 50") / 1000  # Chromium reports no shorter task
    expect(page.locator("#warning")).to_be_hidden()
    assert not seen.errors, seen.errors
    page.close()
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pictures", type=Path, help="a folder for a screenshot of each network")
    pictures = parser.parse_args().pictures
    scenarios = {name: load() for name, load in NETWORKS.items()}
    with TemporaryDirectory() as folder, live.Server(Path(folder), "--appendonly", "no") as store:
        for name, scenario in scenarios.items():
            asyncio.run(fill(store.url, name, scenario))
        with live.Serve(Path(folder), "--workers", 0, redis_url=store.url) as service, chromium() as browser:
            url = service.ready().url
            found = {
                name: measure(
                    browser, f"{url}/#network={name}", scenario, pictures and pictures / f"{name}.png"
                )
                for name, scenario in scenarios.items()
            }
    sizes = [
        f"{name}: {len(one.network.zone_ids)} zones, {len(one.pairs):,} pairs"
        for name, one in scenarios.items()
    ]
    print(f"{'seconds (times the town)':26}" + "".join(f"{size:>36}" for size in sizes))
    for action, baseline in found["town"].items():
        figures = (f"{times[action]:.2f} ({times[action] / baseline:.1f})" for times in found.values())
        print(f"{action:26}" + "".join(f"{figure:>36}" for figure in figures))


if __name__ == "__main__":
    main()
