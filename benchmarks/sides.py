"""One side of a row of `waits.py`: `sides.py RESULT.json WORK [ARGUMENT ...]`.

It runs on whichever odnow is first on the path, so it imports nothing of it until the work is known.
"""

import hashlib
import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from time import perf_counter, process_time

import numpy as np
from numba.core import event


def estimate(case):
    """The command, from files to files."""
    from odnow_cli.main import app

    with TemporaryDirectory() as out:
        app(["estimate", case, f"{case}/counts.csv", "--out", out], standalone_mode=False)
        stages = json.loads(Path(out, "summary.json").read_text())["stage_seconds"]
        digest = hashlib.sha256(Path(out, "od.csv").read_bytes()).hexdigest()
    return {"stage_s": median(stages), "digest": digest}


def demo():
    """From the command to its first window, with no kernel cached."""
    command = [sys.executable, "-P", "-m", "odnow_cli", "demo", "--port", "0"]
    with TemporaryDirectory() as cache:
        began, environment = perf_counter(), os.environ | {"NUMBA_CACHE_DIR": cache}
        with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as process:
            next(line for line in process.stdout if line.startswith("window"))
            seconds = perf_counter() - began
            process.send_signal(signal.SIGTERM)
            process.communicate()
    return {"first_window_s": seconds}


def estimators(case, *methods):
    from benchmarks.accuracy import read_case
    from benchmarks.city import stage_seconds

    return {"stages_s": sum(stage_seconds(*read_case(case), methods))}


def peer(case):
    """UXsim's loading of the peak hour."""
    from benchmarks.accuracy import read_case
    from benchmarks.speed import peer_loading
    from odnow.estimation.prior.stated import given

    scenario, readings = read_case(case)
    trips = given(scenario, readings.start.min() + np.arange(3600, 7201, 900)).volume.sum(axis=0)
    return {"loading_s": median(peer_loading(scenario, trips, 3600)[0] for _ in range(5))}


def run(*command):
    subprocess.run(command, check=True)
    return {}


class Stopwatch(event.Listener):
    """Wall and processor seconds. It stops while a kernel that the warm-up missed is compiled."""

    def __init__(self):
        self.began, self.depth = self.now(), 0

    def now(self):
        return np.array([perf_counter(), process_time()])

    def on_start(self, _):
        self.depth += 1
        if self.depth == 1:
            self.stopped = self.now()

    def on_end(self, _):
        self.depth -= 1
        if self.depth == 0:
            self.began += self.now() - self.stopped


def main(result, work, *arguments):
    with event.install_listener("numba:compile", watch := Stopwatch()):
        found = globals()[work](*arguments)
    found["wall_s"], found["processor_s"] = watch.now() - watch.began
    found["megabytes"] = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024
    Path(result).write_text(json.dumps(found))


if __name__ == "__main__":
    main(*sys.argv[1:])
