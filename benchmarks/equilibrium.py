"""Static equilibrium beside AequilibraE's bi-conjugate Frank-Wolfe, on one thread each.

python -m benchmarks.equilibrium [FOLDER_OF_TNTP_NETWORKS]     needs the `bench` extra
"""

import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.networks import COLLECTION, best_known_flows, network
from odnow.estimation.static.assignment import assign, prior_trips
from odnow.model.arrays import Floats
from odnow.model.scenario import Scenario

GAP = 1e-6


def ours(scenario: Scenario, gap: float) -> tuple[float, int, float, Floats]:
    """Seconds, iterations, the gap reached, and link volumes."""
    began = time.perf_counter()
    result = assign(scenario, gap)
    return time.perf_counter() - began, result.iterations, result.gap, result.volume


def aequilibrae(scenario: Scenario, gap: float) -> tuple[float, int, float, Floats]:
    """As `ours`. Building its graph and matrix is not timed."""
    os.environ["AEQ_SHOW_PROGRESS"] = "FALSE"
    import pandas as pd
    from aequilibrae.matrix import AequilibraeMatrix
    from aequilibrae.paths import Graph, TrafficAssignment, TrafficClass

    nodes, links = scenario.network.nodes, scenario.network.links
    ids = np.arange(len(links.ids)) + 1
    graph = Graph()
    graph.network = pd.DataFrame(
        {
            "link_id": ids,
            "a_node": links.tail + 1,
            "b_node": links.head + 1,
            "direction": 1,
            "time": np.maximum(links.free_time_s, 1e-6),  # it refuses zero
            "capacity": links.capacity_vps * 3600,
            "alpha": links.bpr_alpha,
            "power": links.bpr_power,
            "toll": links.toll_s,
        }
    )
    zones = np.flatnonzero(nodes.zone >= 0) + 1
    graph.prepare_graph(zones)
    graph.set_graph("time")
    graph.set_blocked_centroid_flows(not nodes.through.all())

    demand = AequilibraeMatrix()
    demand.create_empty(zones=len(zones), matrix_names=["trips"], memory_only=True)
    demand.index[:] = zones
    demand.matrices[:] = 0
    demand.matrices[scenario.pairs.origin, scenario.pairs.destination, 0] = prior_trips(
        scenario, None, "monday"
    )[0]
    demand.computational_view(["trips"])

    cars = TrafficClass("cars", graph, demand)
    if links.toll_s.any():
        cars.set_fixed_cost("toll")
    run = TrafficAssignment()
    run.set_classes([cars])
    run.set_vdf("BPR")
    run.set_vdf_parameters({"alpha": "alpha", "beta": "power"})
    run.set_capacity_field("capacity")
    run.set_time_field("time")
    run.set_algorithm("bfw")
    run.set_cores(1)
    run.max_iter, run.rgap_target = 10_000, gap
    began = time.perf_counter()
    run.execute()
    seconds = time.perf_counter() - began
    return seconds, run.assignment.iter, run.assignment.rgap, run.results()["PCE_tot"].reindex(ids).to_numpy()


def main(collection: Path = COLLECTION) -> None:
    warnings.simplefilter("ignore")  # the peer's, about pandas
    assign(network("Braess-Example", collection))  # loads the compiled kernels
    print(f"{'network':16}{'solver':13}{'gap':>9}{'iterations':>12}{'seconds':>9}{'worst link, veh/h':>19}")
    for name in ("SiouxFalls", "Anaheim", "Chicago-Sketch"):
        scenario, best = network(name, collection), best_known_flows(name, collection)
        times = []
        for label, solve, gap in (
            ("AequilibraE", aequilibrae, GAP),
            ("odnow", ours, GAP),
            ("odnow", ours, 1e-10),
        ):
            with threadpool_limits(1):
                seconds, iterations, reached, volume = solve(scenario, gap)
            times.append(seconds)
            worst = abs(volume - best).max()
            print(f"{name:16}{label:13}{reached:9.1e}{iterations:12}{seconds:9.3f}{worst:19.3f}")
        print(f"{name:16}odnow reaches {GAP:g} {times[0] / times[1]:.0f} times sooner")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
