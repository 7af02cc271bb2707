"""The figures of docs/performance.md: `python -m benchmarks.speed [PART ...]`, on a quiet machine.

Each measurement runs in a process of its own, on one thread, with the kernels already compiled.
"""

import os
import resource
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version
from multiprocessing import get_context
from statistics import median
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np

from benchmarks import networks, region
from benchmarks.accuracy import read_case
from odnow.estimation.inputs.prior import given
from odnow.estimation.inputs.routing import first_routes
from odnow.estimation.live import stage
from odnow.estimation.run import estimate
from odnow.traffic.choice import Choice
from odnow.traffic.loading import load
from odnow.traffic.supply import Supply


def megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def _measured(function, *arguments):
    return function(*arguments), megabytes()


def alone(function, *arguments):
    """The result, and the peak memory of a new process that works it out."""
    with ProcessPoolExecutor(1, get_context("forkserver")) as pool:
        return pool.submit(_measured, function, *arguments).result()


def timed(function, *arguments, **options):
    began = perf_counter()
    result = function(*arguments, **options)
    return perf_counter() - began, result


def our_loading(scenario, trips, until_s):
    """Seconds, with packets of at most 5 vehicles as the peer has, and the trips that were loaded."""
    network, links = scenario.network, scenario.network.links
    routes = first_routes(scenario)
    volume = Choice.among(network, routes).shares(links.free_time_s[None]) * trips[routes.pair]
    arguments = network, routes, np.array([0, 3600]), volume, Supply.nominal(links, 0, until_s)
    runs = [timed(load, *arguments, packet_size=5.0) for _ in range(5)]
    return median(seconds for seconds, _ in runs), runs[0][1].entered[-1, len(links.ids) :].sum()


def peer_loading(scenario, trips, until_s):
    """The same by UXsim's C++ engine. Building its world is not timed, as finding our routes is not."""
    from uxsim import World

    nodes, links = scenario.network.nodes, scenario.network.links
    world = World(
        cpp=True,
        deltan=5,
        tmax=until_s,
        print_mode=0,
        save_mode=0,
        random_seed=0,
        threads=1,
        vehicle_logging_timestep_interval=-1,
    )
    for name, x, y in zip(nodes.ids, nodes.x, nodes.y, strict=True):
        world.addNode(name, x, y)
    for i, name in enumerate(links.ids):
        ends = nodes.ids[links.tail[i]], nodes.ids[links.head[i]]
        lanes, speed = round(links.lanes[i]), links.free_speed_mps[i]
        world.addLink(
            name, *ends, links.length_m[i], speed, number_of_lanes=lanes, capacity_out=links.capacity_vps[i]
        )
    node_of = {zone: name for name, zone in zip(nodes.ids, nodes.zone, strict=True)}
    for origin, destination, volume in zip(
        scenario.pairs.origin, scenario.pairs.destination, trips, strict=True
    ):
        world.adddemand(node_of[origin], node_of[destination], 0, 3600, volume=volume)
    return timed(world.exec_simulation)[0], 5 * len(world.VEHICLES)


def stage_seconds(name):
    return estimate(*read_case(name)).stage_seconds


def loading():
    scenario = networks.network("Anaheim")
    trips = region.hourly_trips(scenario)
    print(f"Anaheim, {trips.sum():,.0f} trips in an hour, two hours simulated")
    for name, engine in (("odnow", our_loading), (f"UXsim {version('uxsim')}", peer_loading)):
        (seconds, loaded), memory = alone(engine, scenario, trips, 7200)
        print(f"  {name}: {seconds:.3f} s, {memory:.0f} MB, {loaded:,.0f} trips loaded")


def anaheim():
    scenario, readings = read_case("anaheim")
    trips = given(scenario, readings.start.min() + 3600 + 900 * np.arange(5)).volume.sum(axis=0)
    (peer, _), _ = alone(peer_loading, scenario, trips, 3600)
    seconds, memory = alone(stage_seconds, "anaheim")
    print(f"Stages of anaheim: median {median(seconds):.2f} s, worst {max(seconds):.2f} s, {memory:.0f} MB")
    print(f"  UXsim loads its peak hour in {peer:.2f} s")


def two_stages(scenario, trips, readings):
    """The seconds of a stage that finalizes a window, and its error over that of the best scaled prior."""
    state = stage.start(scenario, "fixed", region.START + 300)
    state, _ = stage.run_stage(scenario, state, readings, region.START + state.lag_s + 900)
    seconds, (_, result) = timed(stage.run_stage, scenario, state, readings, state.time + 900)
    window, truth = result.finalized[0], trips[1]
    scaled = window.prior * (window.prior @ truth) / (window.prior @ window.prior)
    return seconds, np.linalg.norm(window.volume - truth) / np.linalg.norm(scaled - truth)


def report(title, scenario):
    (seconds, error), memory = alone(two_stages, scenario, *region.planted(scenario, 5))
    counts = len(scenario.pairs), len(scenario.network.links.ids), len(scenario.detectors.ids)
    size = "{:,} pairs, {:,} links, {:,} detectors".format(*counts)
    print(f"{title} ({size}): {seconds:.2f} s, {memory:.0f} MB, error {error:.2f} of the scaled prior's")


def chicago():
    roads = networks.network("Chicago-Sketch")
    report("Chicago Sketch", region.watched(roads))
    report("  half the trips", region.watched(roads, share=0.5))
    report("  and a tenth of the pairs", region.watched(roads, share=0.5, pairs=slice(None, None, 10)))
    report("  or a tenth of the detectors", region.watched(roads, share=0.5, every=40))


def links():
    scenario = region.watched(networks.network("Anaheim"), share=0.5)
    report("Anaheim, half the trips", scenario)
    report("  every link cut in ten", region.cut(scenario, 10))


def start_up():
    command = [sys.executable, "-m", "odnow_cli"]
    quiet = {"check": True, "capture_output": True}
    seconds = median(timed(subprocess.run, [*command, "--help"], **quiet)[0] for _ in range(5))
    print(f"odnow --help: {seconds:.2f} s")
    script = "from tests.estimation.corridor import *; import odnow; s = corridor(750, use_speeds=False)\n"
    script += "for method in ('fixed', 'free', 'recursive'): odnow.estimate(s, day(s, 1.3, 6)[1], method)"
    with TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        cold, warm = (
            timed(subprocess.run, [sys.executable, "-c", script], env=environment, **quiet)[0] for _ in "12"
        )
    print(f"Compiling the kernels of the three live estimators: {cold - warm:.0f} s")


def service():
    for name in ("load", "latency", "scaling", "month"):
        subprocess.run([sys.executable, "-m", f"benchmarks.service.{name}"], check=True)


PARTS = {part.__name__: part for part in (loading, anaheim, chicago, links, start_up, service)}

if __name__ == "__main__":
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    sys.stdout.reconfigure(line_buffering=True)
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
