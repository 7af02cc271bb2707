"""How fast bodies and a large scenario are read, beside the standard library only splitting the same bytes.

python -m benchmarks.formats
"""

import csv
import io
import json
import time
import zipfile
from collections.abc import Callable
from datetime import UTC, datetime
from functools import partial

import numpy as np

from odnow.formats.findings import Findings
from odnow.formats.readings import parse_readings
from odnow.formats.scenario import load_scenario

ZONES, PAIRS, PERIODS, BATCH = 387, 93_000, 4, 500


def best_seconds(work: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def ring_files() -> dict[str, str]:
    """Zones on a ring road, with four links from each to those ahead."""
    random = np.random.default_rng(0)
    cells = random.choice(ZONES**2, PAIRS, replace=False).tolist()
    tables = {
        "node.csv": ["node_id,x_coord,y_coord,zone_id", *(f"{n},{n},0,Z{n}" for n in range(ZONES))],
        "link.csv": ["link_id,from_node_id,to_node_id,length"]
        + [f"{n},{n // 4},{(n // 4 + n % 4 + 1) % ZONES},1" for n in range(4 * ZONES)],
        "detector.csv": ["detector_id,link_id", *(f"D{n},{n}" for n in range(BATCH))],
        "prior.csv": ["o_zone_id,d_zone_id,start,end,volume"]
        + [
            f"Z{cell // ZONES},Z{cell % ZONES},{hour:02}:00,{hour + 1:02}:00,{trips:.2f}"
            for hour in range(6, 6 + PERIODS)
            for cell, trips in zip(cells, random.exponential(10, PAIRS), strict=True)
        ],
        "scenario.toml": ['timezone = "UTC"', "observation_seconds = 60", "departure_seconds = 900"],
    }
    return {name: "\n".join(lines) for name, lines in tables.items()}


def split_csv(text: str) -> object:
    return list(csv.reader(io.StringIO(text)))


def main() -> None:
    files, archive = ring_files(), io.BytesIO()
    with zipfile.ZipFile(archive, "w") as writer:
        for name, text in files.items():
            writer.writestr(name, text)
    load = partial(load_scenario, archive.getvalue(), Findings())
    ours, floor = best_seconds(load, 2), best_seconds(partial(split_csv, files["prior.csv"]), 2)
    print(f"scenario, {PAIRS * PERIODS:,} prior rows: {ours:.2f} s, {ours / floor:.1f} times csv.reader")

    scenario, start = load(), datetime(2026, 3, 10, tzinfo=UTC).isoformat()
    readings = [
        {"detector_id": f"D{n}", "start": start, "count": n % 40, "speed": 50 + n / 10} for n in range(BATCH)
    ]
    table = "\n".join([",".join(readings[0]), *(",".join(map(str, each.values())) for each in readings)])
    for name, body, split in (
        ("JSON", json.dumps({"readings": readings}), json.loads),
        ("CSV", table, split_csv),
    ):
        parse = partial(parse_readings, body.encode(), "", scenario)
        assert len(parse().readings) == BATCH
        ours, floor = best_seconds(parse, 50), best_seconds(partial(split, body), 50)
        print(f"{name}, {BATCH} a body: {BATCH / ours:,.0f} readings/s, {ours / floor:.1f} times the split")


if __name__ == "__main__":
    main()
