"""How quickly the dashboard answers in Chromium on large networks, beside the demo's town.

The store is filled with three hours of made-up windows for each estimator, and no estimator runs. Each
time is from the user's action, or a stage's commit, until the page is drawn, and includes the service's work.
"Frozen" is the longest that the page could not answer the user, once loaded.
"""

import argparse
import asyncio
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import numpy as np
from playwright.sync_api import Browser, expect

from benchmarks.networks import COLLECTION, network
from odnow.estimation.prior.stated import given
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
PANNED = """async () => {
    const canvas = document.querySelector("#map canvas"), frames = [];
    for (let step = 0; step < 30; step++) {
        const began = performance.now();
        canvas.dispatchEvent(new KeyboardEvent("keydown", { key: step % 2 ? "ArrowLeft" : "ArrowRight" }));
        await new Promise(requestAnimationFrame);
        frames.push(performance.now() - began);
    }
    return frames.sort((a, b) => a - b)[15] / 1000;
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
    "berlin": lambda: load_scenario(COLLECTION.parents[1] / "cases/berlin", Findings()),
}


def made_up(scenario: Scenario, hours: int = 3) -> list[Window]:
    """The prior's busiest interval with noise, on free-flow routes, up to the end of the last forecast."""
    roads, step, random = scenario.network, scenario.settings.departure_seconds, np.random.default_rng(0)
    prior = max(given(scenario, live.SIX + np.arange(0, 86_401, 3600)).volume, key=np.sum) * step / 3600
    routes = shortest_routes(roads, scenario.pairs, free_cost(roads))
    uses, made = incidence(routes, len(roads.links.ids)), []
    for start in range(NOW - hours * 3600, NOW + REPEATS * step + scenario.settings.forecast_seconds, step):
        volume = prior * random.lognormal(0, 0.3, len(prior))
        count = volume @ uses
        speed = roads.links.free_speed_mps / (1 + 0.15 * (count / step / roads.links.capacity_vps) ** 4)
        counted = count[scenario.detectors.link]
        flows = (np.round(trips, 3) for trips in (volume, 0.6 * volume, 1.5 * volume, prior))
        traffic = count, speed, random.poisson(counted).astype(float), counted
        made.append(Window(start, start + step, None, "good", *flows, *traffic, PathFlows(routes, volume)))
    return made


def stage_at(now: int, method: str, scenario: Scenario, made: list[Window]) -> StageResult:
    """With all windows that are final by then."""
    bare = [
        replace(window, paths=None)
        for window in made
        if window.start < now + scenario.settings.forecast_seconds
    ]
    begun = [window for window in bare if window.start < now]
    size, last = len(scenario.detectors.ids), begun[-1]
    ones, healthy = np.ones(size), (np.zeros(size, bool), ("ok",) * size, ("",) * size)
    return StageResult(
        method=method,
        time=now,
        finalized=tuple(replace(window, finalized=now) for window in begun if window.start < now - 1800),
        nowcast=tuple(window for window in begun if window.start >= now - 1800),
        forecast=tuple(bare[len(begun) :]),
        detectors=DetectorReport(last.detector_observed, last.detector_estimated, ones, ones, ones, *healthy),
        unseen=np.zeros(len(scenario.pairs), bool),
        status="converged",
        iterations=0,
        rmsn=np.nan,
        drift=0,
        link_basis=np.arange(len(scenario.network.links.ids)) % 3,
    )


async def publish(url: str, name: str, scenario: Scenario, made: list[Window], now: int) -> None:
    """Commit the stage at `now` for each method, the default last."""
    step, size = scenario.settings.departure_seconds, len(scenario.detectors.ids)
    async with connect(StoreConfig(redis_url=url), timeout_s=300) as store:
        if now == NOW:
            await networks.put(store, name, name.encode(), scenario)
        revision = (await networks.head(store, name)).revision
        flows = next(window.paths for window in made if window.end == now)
        paths = {now - step: codec.encode(tracks.Paths(revision, flows))}
        standings = await windows.standings(store, name, scenario.settings.methods)
        for method, standing in reversed(standings.items()):
            result = stage_at(now, method, scenario, made)
            final = result.finalized
            published = {
                seq: (window.start, codec.encode(tracks.Published(seq, revision, window)))
                for seq, window in enumerate(final, 1)
                if seq > standing.seq
            }
            progress = tracks.Progress(
                now,
                revision,
                len(final),
                final[-1].end,
                now,
                time.time(),
                0,
                "converged",
                health={"ok": size},
            )
            latest = codec.encode(tracks.Latest(revision, replace(result, finalized=())))
            turn = tracks.Turn(
                name, method, standing.version.encode(), tracks.Stage(now, 0, revision, 0), None, 0, 0
            )
            await tracks.commit(
                store, turn, tracks.Outcome(progress, None, latest, published, paths, {}, step)
            )


def measure(browser: Browser, url: str, store_url: str, name: str, picture: Path | None) -> dict[str, float]:
    scenario = NETWORKS[name]()
    made = made_up(scenario)
    print(f"{name}: {len(scenario.network.zone_ids)} zones, {len(scenario.pairs):,} pairs")

    def commit(stage: int) -> None:
        now = NOW + stage * scenario.settings.departure_seconds
        with ThreadPoolExecutor(1) as other:  # this thread has the browser's event loop
            other.submit(asyncio.run, publish(store_url, name, scenario, made, now)).result()

    commit(0)
    began = time.perf_counter()
    seen = Visit(browser, f"{url}/#network={name}", 1920, 1080)
    page, found = seen.page, {}
    page.wait_for_selector("#ranking li")
    found["first picture"] = time.perf_counter() - began
    seen.drawn()
    found["whole page"] = time.perf_counter() - began
    if picture:
        page.screenshot(path=picture)
    page.evaluate(WATCH)

    def timed(act: Callable[[int], object], changes: str | None, *, from_its_end: bool = False) -> float:
        times = []
        for repeat in range(REPEATS):
            before, began = changes and page.text_content(changes), time.perf_counter()
            act(repeat)
            began = time.perf_counter() if from_its_end else began
            if changes:
                page.evaluate(CHANGED, [changes, before])
            page.evaluate(SETTLED)
            times.append(time.perf_counter() - began)
        return median(times)

    def go(**view: str) -> None:
        page.evaluate("async (view) => (await import('/dashboard/view.js')).choose(view)", view)

    zones, links = scenario.network.zone_ids, scenario.network.links.ids
    found["pan the map, a frame"] = page.evaluate(PANNED)
    found["zoom the map"] = timed(lambda i: page.press("#map canvas", "+-"[i % 2]), None)
    found["take a new window"] = timed(lambda i: commit(i + 1), "#moment strong", from_its_end=True)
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
    parser.add_argument(
        "--networks", nargs="+", choices=NETWORKS, default=[*NETWORKS], help="beside the town"
    )
    chosen = parser.parse_args()
    with (
        TemporaryDirectory() as folder,
        live.Server(Path(folder), "--appendonly", "no") as store,
        live.Serve(Path(folder), "--workers", 0, redis_url=store.url) as service,
        chromium() as browser,
    ):
        url, pictures = service.ready().url, chosen.pictures
        found = {
            name: measure(browser, url, store.url, name, pictures and pictures / f"{name}.png")
            for name in dict.fromkeys(["town", *chosen.networks])
        }
    print(f"{'seconds (times the town)':26}" + "".join(f"{name:>16}" for name in found))
    for action, baseline in found["town"].items():
        figures = (f"{times[action]:.2f} ({times[action] / baseline:.1f})" for times in found.values())
        print(f"{action:26}" + "".join(f"{figure:>16}" for figure in figures))


if __name__ == "__main__":
    main()
