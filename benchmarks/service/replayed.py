"""Whether a case run live, through `odnow push` and `odnow replay`, gives the windows of `odnow estimate`.

It compares the final rows of od.csv and links.csv as text, and the events, and exits with 1 if any differ.
"""

import argparse
import csv
import io
import subprocess
import sys
import time
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from benchmarks.service.rig import service
from tests import live

PATIENCE_S = 4 * 3600
EVENT = ("issued", "kind", "link_id", "detector_id")


def odnow(*arguments: object) -> float:
    """Gives the seconds that it took."""
    began = time.perf_counter()
    subprocess.run([*live.ODNOW, *map(str, arguments)], env=live.environment(), check=True)
    return time.perf_counter() - began


def events_of(rows: Iterable[dict[str, str]]) -> list[tuple[str, ...]]:
    return [tuple(row[name] for name in EVENT) for row in rows]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", type=Path, help="a scenario's folder, with its counts.csv")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--estimated", type=Path, help="the --out of `odnow estimate`, to save running it")
    chosen = parser.parse_args()
    counts = chosen.case / "counts.csv"
    with TemporaryDirectory() as folder, service(chosen.workers) as serve:
        if (out := chosen.estimated) is None:
            print(f"estimate: {odnow('estimate', chosen.case, counts, '--out', out := Path(folder)):.1f} s")
        print(f"push: {odnow('push', chosen.case, '--name', 'case', '--url', serve.url):.1f} s")
        began, network = time.perf_counter(), live.Network(serve.url, "case")
        odnow("replay", "case", counts, "--url", serve.url)
        methods = network.settle(PATIENCE_S).json("status")["methods"]
        print(f"replay, until {', '.join(methods)} have caught up: {time.perf_counter() - began:.1f} s")
        largest = max(one.memory_info().rss for one in psutil.Process(serve.popen.pid).children())
        print(f"the largest of the workers and the store then holds {largest / 1e6:,.0f} MB")

        same = {}
        for name in ("od.csv", "links.csv"):
            given = network.get(name, params={"method": "fixed"}).raise_for_status().text
            with (out / name).open(newline="") as file:  # its provisional windows come last
                same[name] = file.read(len(given)) == given
        with (out / "od.csv").open(newline="") as file:
            final = {row["start"] for row in csv.DictReader(file) if row["finalized"]}
        same[f"{len(final)} final windows"] = 0 < len(final) == methods["fixed"]["seq"]
        raised = events_of(csv.DictReader(io.StringIO((out / "events.csv").read_text())))
        live_events = network.json("events", method="fixed", limit=10_000)["events"]
        same[f"{len(raised)} events"] = events_of(live_events) == raised
    for name, agrees in same.items():
        print(f"{name}: {'the same' if agrees else 'DIFFERENT'}")
    sys.exit(not all(same.values()))


if __name__ == "__main__":
    main()
