"""A small network, well past its retention: `python -m benchmarks.service.month [METHOD...]`.

Stages roll every five minutes. Retention is the default, so windows begin to expire on day 31, except that
their OD volumes are not kept for 400 days, over which the store would rightly go on growing.
The run spans the spring clock change. Exits 1 unless memory and store have levelled off by its end.
"""

import re
import sys
import time

import psutil

from benchmarks.service.rig import service
from odnow.model.clock import DAY_S
from odnow.model.methods import LIVE_METHODS
from tests.live import SIX, Network, counts

DAYS, LEVEL_FROM = 38, 32
FIRST = SIX + 63 * DAY_S  # 9 March, a Monday
TITLES = ("API MB", "worker MB", "server MB", "stored MB", "ms a stage")
MOST_GROWTH = 0.02  # from `LEVEL_FROM` on


def total(metrics: str, name: str) -> float:
    return sum(float(value) for value in re.findall(rf"^odnow_{name}\b.* (\S+)$", metrics, re.MULTILINE))


def play(fork: Network, day: int) -> None:
    for hour in range(0, 24, 6):
        fork.feed(counts(360, FIRST + (day - 1) * DAY_S + 3600 * hour, step=300))
    while not fork.idle():
        time.sleep(0.5)
    fork.get("windows", params={"limit": 1000}).raise_for_status()


def main() -> None:
    methods = sys.argv[1:] or list(LIVE_METHODS)
    settings = {"observation_seconds": 300, "departure_seconds": 900, "default_method": methods[0]}
    with service(workers=1, keep_total_days=21) as serve:
        fork = Network(serve.url).push(timezone="Europe/Berlin", methods=methods, **settings)
        api, stages, spent, sizes = psutil.Process(serve.popen.pid), 0.0, 0.0, {}
        store, worker = sorted(api.children(), key=lambda child: "worker" in child.cmdline())
        print("day", *(f"{title:>10}" for title in TITLES))
        for day in range(1, DAYS + 1):
            play(fork, day)
            metrics = fork.get(f"{serve.url}/metrics").text
            sizes[day] = [process.memory_info().rss / 2**20 for process in (api, worker, store)]
            sizes[day].append(total(metrics, "store_bytes") / 2**20)
            now = total(metrics, "stages_total"), total(metrics, "stage_time_seconds_total")
            cost, (stages, spent) = 1000 * (now[1] - spent) / (now[0] - stages), now
            print(f"{day:3}", *(f"{figure:10.2f}" for figure in (*sizes[day], cost)), flush=True)
    growth = [last / first - 1 for first, last in zip(sizes[LEVEL_FROM], sizes[DAYS], strict=True)]
    print(f"{stages:,.0f} stages, {(failed := total(metrics, 'failed_stages_total')):.0f} failed")
    print(f"growth since day {LEVEL_FROM}:", *(f"{share:+.1%}" for share in growth))
    sys.exit(0 if max(growth) < MOST_GROWTH and not failed else 1)


if __name__ == "__main__":
    main()
