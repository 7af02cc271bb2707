"""Two workers against one, on many small networks: `python -m benchmarks.service.scaling`.

The same stages then run in one and in two bare processes, with no service. That ratio is about the most
that this machine's cores allow, as they may share caches or be two threads of one.
"""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor

import psutil

from benchmarks.service.rig import service
from odnow.estimation.run import estimate
from odnow.formats.readings import parse_readings
from odnow.formats.scenario import load_scenario
from odnow.model.methods import LIVE_METHODS
from tests.live import SIX, Network, Serve, as_csv, counts, fork_files, zipped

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


def bare_seconds(networks: int) -> float:
    scenario = load_scenario(zipped(fork_files()))
    readings = parse_readings(as_csv(counts(MINUTES)).encode(), "text/csv", scenario).readings
    estimate(scenario, readings, "recursive")  # loads the kernels
    began = time.perf_counter()
    for method in LIVE_METHODS * networks:
        estimate(scenario, readings, method)
    return time.perf_counter() - began


def bare_networks_per_second(processes: int) -> float:
    each = NETWORKS // 2
    with ProcessPoolExecutor(processes, multiprocessing.get_context("spawn")) as pool:
        return sum(each / seconds for seconds in pool.map(bare_seconds, [each] * processes))


def main() -> None:
    psutil.cpu_times_percent()
    one, two = stages_per_second(1), stages_per_second(2)
    print(f"one worker: {one:.1f} stages/s; two: {two:.1f}; {two / one:.2f} times as many (target 1.7)")
    one, two = bare_networks_per_second(1), bare_networks_per_second(2)
    print(f"two bare processes give {two / one:.2f} times the stages of one")
    print(f"other machines took {getattr(psutil.cpu_times_percent(), 'steal', 0):.0f}% of these cores' time")


if __name__ == "__main__":
    main()
