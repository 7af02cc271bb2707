"""Two workers against one, on many small networks: `python -m benchmarks.service.scaling`."""

import time

import psutil

from benchmarks.service.rig import service
from odnow.model.methods import LIVE_METHODS
from tests.live import SIX, Network, Serve, counts

NETWORKS, WARM_UP_MINUTES, MINUTES = 12, 10, 90


def processor_seconds(serve: Serve) -> float:
    api = psutil.Process(serve.popen.pid)
    return sum(sum(process.cpu_times()[:2]) for process in (api, *api.children()))


def stages_per_second(workers: int) -> float:
    with service(workers) as serve:
        networks = [
            Network(serve.url, f"town-{number}").push(name=f"town {number}") for number in range(NETWORKS)
        ]
        for rows in (counts(WARM_UP_MINUTES), counts(MINUTES, SIX + 60 * WARM_UP_MINUTES)):
            began, before = time.perf_counter(), processor_seconds(serve)
            for network in networks:
                network.feed(rows)
            for network in networks:
                while not network.idle():
                    time.sleep(0.25)
        stages, seconds = NETWORKS * len(LIVE_METHODS) * MINUTES / 5, time.perf_counter() - began
        used = processor_seconds(serve) - before
        print(f"{workers} working: {used / seconds:.2f} cores busy, {1000 * used / stages:.0f} ms a stage")
        return stages / seconds


def main() -> None:
    one, two = stages_per_second(1), stages_per_second(2)
    print(f"one worker: {one:.1f} stages/s; two: {two:.1f}; {two / one:.2f} times as many (target 1.7)")


if __name__ == "__main__":
    main()
