"""Thirty days of a small network: `python -m benchmarks.service.month [ROLL_SECONDS]`.

All three methods run. Retention is cut to a few days, so that most of the run lies beyond it, and
the month spans the spring clock change. The roll is two hours unless given, to keep the run short.
"""

import re
import sys
import time

import psutil

from benchmarks.service.rig import service
from odnow.model.clock import DAY_S
from tests.live import SIX, Network, counts

DAYS = 30
FIRST = SIX + 63 * DAY_S  # 9 March, a Monday
TITLES = ("API MB", "worker MB", "server MB", "stored MB", "ms a stage")
KEEP = {"keep_reading_days": 2, "keep_window_days": 3, "keep_path_days": 1, "keep_total_days": 4}


def total(metrics: str, name: str) -> float:
    return sum(float(value) for value in re.findall(rf"^odnow_{name}\b.* (\S+)$", metrics, re.MULTILINE))


def main() -> None:
    roll = int(sys.argv[1]) if sys.argv[1:] else 7200
    settings = {"observation_seconds": 300, "departure_seconds": 1800, "roll_seconds": roll}
    with service(workers=1, **KEEP) as serve:
        fork = Network(serve.url).push(timezone="Europe/Berlin", **settings)
        api, stages, spent = psutil.Process(serve.popen.pid), 0.0, 0.0
        print("day", *(f"{title:>10}" for title in TITLES))
        for day in range(1, DAYS + 1):
            for hour in range(0, 24, 6):
                fork.feed(counts(360, FIRST + (day - 1) * DAY_S + 3600 * hour, step=300))
            while not fork.idle():
                time.sleep(0.2)
            fork.get("windows", params={"limit": 1000}).raise_for_status()
            if day == 1 or day % 5 == 0:
                metrics = fork.get(f"{serve.url}/metrics").text
                store, worker = sorted(api.children(), key=lambda child: "worker" in child.cmdline())
                resident = [process.memory_info().rss / 2**20 for process in (api, worker, store)]
                now = total(metrics, "stages_total"), total(metrics, "stage_time_seconds_total")
                cost, (stages, spent) = 1000 * (now[1] - spent) / (now[0] - stages), now
                stored = total(metrics, "store_bytes") / 2**20
                print(f"{day:3}", *(f"{figure:10.2f}" for figure in (*resident, stored, cost)))
        print(f"{stages:,.0f} stages, {total(metrics, 'failed_stages_total'):.0f} failed")


if __name__ == "__main__":
    main()
