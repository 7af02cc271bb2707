"""From the last reading posted to the window at a subscriber, for all three methods on the anaheim case.

`python -m benchmarks.service.latency`, with two workers and the case in ../shared.
"""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
from websockets.sync.client import connect

from benchmarks.service.rig import POLLED, poll, service, spread
from odnow.formats.findings import Findings
from odnow.formats.readings import read_readings
from odnow.formats.scenario import pack_scenario
from odnow_cli.running import client
from tests.live import Network, next_of
from tests.needs import SHARED

CASE = SHARED / "cases/anaheim"
WARM_UP_S, MEASURED_S = 3600, 2700


def main() -> None:
    scenario, zipped = pack_scenario(CASE, Findings())
    readings = read_readings(CASE / "counts.csv", scenario, Findings())
    roll, methods = scenario.settings.roll_seconds, scenario.settings.methods
    warm = int(readings.start.min()) + WARM_UP_S
    with service(workers=2) as serve, ExitStack() as stack:
        feed, network = client.Client(serve.url), Network(serve.url, "anaheim")

        def post(after: int, to: int) -> None:
            client.replay(
                feed, "anaheim", scenario, readings.take((readings.end > after) & (readings.end <= to))
            )

        client.push(feed, "anaheim", zipped)
        post(0, warm)
        network.settle(1200)
        options = {"max_size": None, "max_queue": None}
        streams = [
            stack.enter_context(connect(network.stream_url(f"method={m}"), **options)) for m in methods
        ]
        done, paths = threading.Event(), [f"/v1/networks/anaheim/{path}" for path in POLLED]
        polled = stack.enter_context(ThreadPoolExecutor()).submit(
            poll, serve, paths, lambda: not done.is_set(), 0.05
        )
        stack.callback(done.set)
        delays = []
        for stage in range(warm + roll, warm + MEASURED_S + 1, roll):
            post(stage - roll, stage - scenario.settings.observation_seconds)
            began = time.perf_counter()
            post(stage - scenario.settings.observation_seconds, stage)
            for stream in streams:  # a stage's nowcast is sent after any window that it made final
                while next_of("nowcast", stream)["issued"] != scenario.clock.iso(stage):
                    pass
            delays.append(time.perf_counter() - began)
        done.set()
        took = {method: one["stage_seconds"] for method, one in network.json("status")["methods"].items()}
        print(f"the last stage in each worker, in seconds: {took}")
        median, worst = np.median(delays), max(delays)
        print(
            f"until subscribers had all methods, over {len(delays)} stages: median {median:.2f} s, ",
            end="",
        )
        print(f"worst {worst:.2f} s, {worst / roll:.2%} of the roll (target 1%)")
        print(f"polling meanwhile: {spread(polled.result())}")


if __name__ == "__main__":
    main()
