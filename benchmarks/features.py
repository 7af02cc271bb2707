"""The features around the estimate, on small and large inputs: `python -m benchmarks.features [ROW ...]`.

Each figure is the processor time of all the processes that took part, the client's included. A row is saved
beside those of `waits.py`, and is measured again only when the code has changed, or with --again.
Kernels that are not yet cached count too, so run `bologna-live` twice first.
"""

import argparse
import asyncio
import json
import os
from collections import deque
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil
from websockets.sync.client import connect

from benchmarks import dashboard
from benchmarks.accuracy import SHARED, read_case
from benchmarks.service.rig import service
from benchmarks.waits import SAVED, source_digest
from odnow.client import Client
from odnow.formats.results import readings_csv
from tests import live

LATEST = ("", "windows/latest", "nowcast", "forecast?traffic=true", "links", "detectors", "links.geojson")
WHOLE = ("od.csv", "links.csv", "district_od.csv", "od.omx", "typical.csv", "typical.omx")


def processor_s():
    processes = psutil.Process().children(recursive=True)
    return sum(os.times()[:4]) + sum(sum(each.cpu_times()[:4]) for each in processes)


class Times(dict):
    @contextmanager
    def of(self, work):
        began = processor_s()
        yield
        self[work] = round(processor_s() - began, 2)

    def command(self, name, *arguments):
        with self.of(f"odnow {name}"):
            done = live.odnow(*name.split(), *arguments)
        assert done.returncode == 0, done.stderr

    def get(self, network, path):
        with self.of(f"GET /{path}"):
            response = network.get(path or network.root, timeout=600)
        if response.status_code == 413:
            self[f"GET /{path}"] = "past its limit"
            return None
        return response.raise_for_status().content


def imported(times, folder, side):
    """A grid of two-way streets with so many nodes a side, and a count site at every seventh."""
    jitter = np.random.default_rng(0).uniform(-0.2, 0.2, (side**2, 2))
    places = (0.002 * (np.mgrid[:side, :side].reshape(2, -1).T + jitter) + (11, 45)).round(7).tolist()
    grid = np.arange(side**2).reshape(side, side)
    streets = [ends for line in (*grid.tolist(), *grid.T.tolist()) for ends in pairwise(line)]
    nodes = "".join(f'<node id="{at + 1}" lon="{x}" lat="{y}"/>' for at, (x, y) in enumerate(places))
    ways = "".join(
        f'<way id="{at}"><nd ref="{a + 1}"/><nd ref="{b + 1}"/><tag k="highway" v="tertiary"/></way>'
        for at, (a, b) in enumerate(streets, 1)
    )
    lines = ({"type": "LineString", "coordinates": [places[a], places[b]]} for a, b in streets)
    layer = [{"type": "Feature", "properties": {"lanes": 2}, "geometry": line} for line in lines]
    sites = (np.add(places[a], places[b]) / 2 for a, b in streets[: len(streets) // 2 : 7])
    files = {
        "map.osm": f'<osm version="0.6">{nodes}{ways}</osm>',
        "map.geojson": json.dumps({"type": "FeatureCollection", "features": layer}),
        "sites.csv": "id,x,y,heading\n" + "".join(f"{at},{x},{y},N\n" for at, (x, y) in enumerate(sites)),
    }
    live.written(files, folder)
    times.command("import gis", folder / "map.geojson", "--out", folder / "gis", "--timezone", "UTC")
    times.command("import osm", folder / "map.osm", "--out", town := folder / "osm", "--timezone", "UTC")
    columns = (f"--{name}={name}" for name in ("id", "x", "y", "heading"))
    times.command("import sites", folder / "sites.csv", *columns, "--out", town)
    times.command("check", town, "--out", folder / "check.html")


def stored(times, folder, name, days):
    """So many days of made-up windows, through each way of reading them."""
    case, scenario = SHARED / "cases" / name, read_case(name)[0]
    with (
        live.Server(folder, "--appendonly", "no") as store,
        live.Serve(folder, "--workers", 0, redis_url=store.url) as serve,
    ):
        made = dashboard.made_up(scenario, 24 * days)
        asyncio.run(dashboard.publish(store.url, name, scenario, made, dashboard.NOW))
        network = live.Network(serve.ready().url, name)
        bodies = {path: times.get(network, path) for path in (*LATEST, *WHOLE)}
        with times.of("Client.windows"):
            (last,) = deque(Client(serve.url).windows(name), 1)
        with (
            times.of("WebSocket, every window"),
            connect(network.stream_url("after=0"), max_size=None) as stream,
        ):
            for _ in range(last["seq"]):
                stream.recv()
    assert bodies["od.csv"].count(b"\n") == 1 + last["seq"] * len(scenario.pairs)
    (folder / "od.csv").write_bytes(bodies["od.csv"])
    times.command("typical", case, folder, "--out", folder / "typical.csv")
    times.command("export --format omx", folder / "od.csv", "--out", folder / "od.omx")
    times.command("export --format sumo", folder / "od.csv", "--out", folder / "od.xml")


def served(times, folder, name):
    """A case's first 45 minutes by the default estimator, without history. Some of its counts come late."""
    case, (scenario, readings) = SHARED / "cases" / name, read_case(name)
    (own := folder / name).mkdir()
    for file in case.glob("*.csv*"):
        (own / file.name).write_bytes(file.read_bytes())
    (own / "scenario.toml").write_text('methods = ["fixed"]\n' + (case / "scenario.toml").read_text())
    first = int(readings.start.min())
    late = (readings.end <= first + 900) & (readings.source % 4 == 0)
    (folder / "counts.csv").write_text(
        readings_csv(scenario, readings.take(~late & (readings.end <= first + 2700)))
    )
    times.command("check", own, folder / "counts.csv")
    with service(workers=1) as serve, Client(serve.url) as client:
        network = live.Network(serve.url, name)
        times.command("push", own, "--name", name, "--url", serve.url)
        with times.of("replay, and nine stages"):
            live.odnow("replay", name, folder / "counts.csv", "--url", serve.url).check_returncode()
            network.settle(3600)
        link = max(client.links(name)["links"], key=lambda link: link["count"])["link_id"]
        for path in ("counts", f"select-link?link_id={link}"):
            times.get(network, path)
        with times.of("a what-if of a closure"):
            client.what_if(name, minutes=120, incidents=[{"link_id": link, "capacity_factor": 0}])
        with times.of("revising the nine stages"):
            client.post_counts(name, readings_csv(scenario, readings.take(late)).encode(), "text/csv")
            network.revised(3600)
        data = serve.command[serve.command.index("--data-dir") + 1]
        times.command("backup", folder / "backup", "--data-dir", data)
    times.command("restore", folder / "backup", "--data-dir", folder / "data")


ROWS = {
    "map-500-links": (imported, 12),
    "map-5000-links": (imported, 36),
    "map-50000-links": (imported, 112),
    "bologna-3-days": (stored, "bologna", 3),
    "bologna-30-days": (stored, "bologna", 30),
    "berlin-1-day": (stored, "berlin", 1),
    "bologna-live": (served, "bologna"),
    "berlin-live": (served, "berlin"),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", default=ROWS, help=", ".join(ROWS))
    parser.add_argument("--again", action="store_true", help="discard what is saved of these rows")
    chosen = parser.parse_args()
    if unknown := set(chosen.rows) - set(ROWS):
        parser.error(f"no row is named {', '.join(unknown)}")
    for name in chosen.rows:
        (work, *arguments), file = ROWS[name], SAVED / source_digest() / f"{name}.json"
        if chosen.again or not file.exists():
            with TemporaryDirectory() as folder:
                work(times := Times(), Path(folder), *arguments)
            live.written({file.name: json.dumps(times)}, file.parent)
        print(
            name,
            *(f"  {work}: {seconds}" for work, seconds in json.loads(file.read_text()).items()),
            sep="\n",
        )


if __name__ == "__main__":
    main()
