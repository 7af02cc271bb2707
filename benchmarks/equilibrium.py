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
    """As `ours`. Building its network and matrix is not timed."""
    os.environ["AEQ_SHOW_PROGRESS"] = "FALSE"
    import pandas as pd
    from aequilibrae.matrix import AequilibraeMatrix
    from aequilibrae.routing import Network
    from aequilibrae.traffic import TrafficAssignment, TrafficClass
    from aequilibrae.traffic.vdf import bpr

    nodes, links = scenario.network.nodes, scenario.network.links
    ids = np.arange(len(links.ids)) + 1
    table = pd.DataFrame(
        {
            "link_id": ids,
            "a_node": links.tail + 1,
            "b_node": links.head + 1,
            "direction": 1,
            "modes": "c",
            "time": np.maximum(links.free_time_s, 1e-6),  # it refuses zero
            "capacity": links.capacity_vps * 3600,
            "alpha": links.bpr_alpha,
            "power": links.bpr_power,
            "toll": links.toll_s,
        }
    )
    zones = np.flatnonzero(nodes.zone >= 0) + 1
    trips = np.zeros((len(zones), len(zones)))
    trips[scenario.pairs.origin, scenario.pairs.destination] = prior_trips(scenario, None, "monday")[0]
    demand = AequilibraeMatrix(index=zones)
    demand["trips"] = trips

    cars = TrafficClass(
        mode="c",
        cost="time",
        demand=demand,
        fixed_cost_field="toll" if links.toll_s.any() else None,
        graph_options={"block_centroid_flows": not nodes.through.all()},
    )
    run = TrafficAssignment(
        network=Network(table, centroids=zones),
        classes=[cars],
        time_field="time",
        capacity_field="capacity",
        vdf=bpr,
        name_mapping={"alpha": "alpha", "beta": "power"},
        algorithm="bfw",
    )
    began = time.perf_counter()
    results = run.execute(max_iterations=10_000, rgap=gap, cores=1)
    seconds = time.perf_counter() - began
    return seconds, run.assignment.iter, run.assignment.rgap, results["PCE_tot"].reindex(ids).to_numpy()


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
