"""Throughput and scaling, for docs/performance.md: `python -m benchmarks.speed [PART ...]`, when quiet.

Each measurement runs in a process of its own, on one core unless it says so, with the kernels compiled.
"""

import os
import resource
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from importlib.metadata import version
from multiprocessing import get_context
from statistics import median
from time import perf_counter

import numpy as np

from benchmarks import networks, region
from benchmarks.accuracy import read_case
from benchmarks.city import stage_seconds, with_detectors
from odnow.estimation.routes.route_set import first_routes
from odnow.estimation.stages import stage
from odnow.model.methods import LIVE_METHODS
from odnow.traffic.choice import Choice
from odnow.traffic.loading import load
from odnow.traffic.supply import Supply

EVERY_KERNEL = """
import odnow
from tests.estimation.corridor import corridor, day
scenario = corridor(750, use_speeds=False)
for method in ("fixed", "free", "recursive"):
    odnow.estimate(scenario, day(scenario, 1.3, 6)[1], method)
"""


def megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def _measured(cores, function, *arguments):
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
    return function(*arguments), megabytes()


def alone(function, *arguments, cores=1):
    """The result, and the peak memory of a new process that works it out."""
    with ProcessPoolExecutor(1, get_context("forkserver")) as pool:
        return pool.submit(_measured, cores, function, *arguments).result()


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


def loading():
    scenario = networks.network("Anaheim")
    trips = region.hourly_trips(scenario)
    print(f"Anaheim, {trips.sum():,.0f} trips in an hour, two hours simulated")
    for name, engine in (("odnow", our_loading), (f"UXsim {version('uxsim')}", peer_loading)):
        (seconds, loaded), memory = alone(engine, scenario, trips, 7200)
        print(f"  {name}: {seconds:.3f} s, {memory:.0f} MB, {loaded:,.0f} trips loaded")


def stages(scenario, trips, readings, method, windows, every_s):
    """The worst stage's seconds until so many windows are final, and their error over two baselines'.

    Those are the prior, scaled in each window by the factor that best fits the truth, and the prior as it is.
    """
    state, seconds, final = stage.start(scenario, method, region.START + 300), [], []
    time = region.START + (every_s or state.lag_s + 900)
    while len(final) < windows:
        took, (state, result) = timed(stage.run_stage, scenario, state, readings, time)
        seconds.append(took)
        final += result.finalized
        time += every_s or 900
    volume, prior = (np.array([getattr(w, name) for w in final]) for name in ("volume", "prior"))
    truth = trips[: len(final)]
    scaled = prior * (np.vecdot(prior, truth) / np.vecdot(prior, prior))[:, None]
    return max(seconds), *(
        np.linalg.norm(volume - truth) / np.linalg.norm(x - truth) for x in (scaled, prior)
    )


def report(title, scenario, planted=None, method="fixed", *, live=False, cores=1):
    """With `live`, every stage of an hour's windows. Else only the two that finalize the first two."""
    run = (method, 4, 300) if live else (method, 2, None)
    (seconds, *errors), memory = alone(
        stages, scenario, *planted or region.planted(scenario), *run, cores=cores
    )
    counts = len(scenario.pairs), len(scenario.network.links.ids), len(scenario.detectors.ids)
    print("{} ({:,} pairs, {:,} links, {:,} detectors)".format(title, *counts), end=": ")
    print(
        "{:.2f} s, {:.0f} MB, error {:.3f} of the scaled prior's, {:.3f} of the prior's".format(
            seconds, memory, *errors
        )
    )


def chicago():
    scenario = region.watched(networks.network("Chicago-Sketch"))
    trips, readings = planted = region.planted(scenario)
    report("Chicago Sketch, every stage", scenario, planted, live=True)
    for method in LIVE_METHODS:
        report(f"  two stages of {method}", scenario, planted, method)
    report("  of fixed on two cores", scenario, planted, cores=2)
    report("  without speeds", scenario, (trips, replace(readings, speed_mps=np.nan * readings.speed_mps)))
    report("  on roads that never queue", scenario, region.planted(region.widened(scenario)))


def gridlock():
    scenario = region.watched(networks.network("Anaheim"))
    trips, readings = region.planted(scenario)
    report("Anaheim, every stage", scenario, live=True)
    for seed in range(1, 10):
        report(f"  other changes, seed {seed}", scenario, region.planted(scenario, seed=seed), live=True)
    blind = replace(readings, speed_mps=np.nan * readings.speed_mps)
    report("  without speeds", scenario, (trips, blind), live=True)
    report("  on roads that never queue", scenario, region.planted(region.widened(scenario)), live=True)


def tenfold():
    roads = networks.network("Chicago-Sketch")
    report("Chicago Sketch, half the trips", region.watched(roads, share=0.5))
    report("  a tenth of the pairs", region.watched(roads, share=0.5, pairs=slice(None, None, 10)))
    for every in (40, 10, 1):
        report(f"  a detector on one link in {every}", region.watched(roads, share=0.5, every=every))
    scenario = region.watched(networks.network("Anaheim"), share=0.5)
    report("Anaheim, half the trips", scenario)
    report("  every link cut in ten", region.cut(scenario, 10))


def start_up():
    command = [sys.executable, "-m", "odnow_cli"]
    quiet = {"check": True, "capture_output": True}
    seconds = median(timed(subprocess.run, [*command, "--help"], **quiet)[0] for _ in range(5))
    print(f"odnow --help: {seconds:.2f} s")


def city():
    scenario, readings = read_case("berlin")
    for case in ((scenario, readings), with_detectors(scenario, readings, 10_000)):
        seconds, memory = alone(stage_seconds, *case)
        print(f"berlin, {len(case[0].detectors.ids):,} detectors: {median(seconds):.1f} s, {memory:.0f} MB")
    subprocess.run([sys.executable, "-m", "benchmarks.plans"], check=True)


def service():
    for name in ("load", "latency", "learning", "scaling", "month"):
        subprocess.run([sys.executable, "-m", f"benchmarks.service.{name}"], check=True)


PARTS = {part.__name__: part for part in (loading, city, chicago, gridlock, tenfold, start_up, service)}

if __name__ == "__main__":
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    sys.stdout.reconfigure(line_buffering=True)
    subprocess.run([sys.executable, "-c", EVERY_KERNEL], check=True)
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
