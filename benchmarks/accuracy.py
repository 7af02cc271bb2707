"""Scores every method on every case, and the default on spoiled cases, as the tables of docs/accuracy.md.

    python -m benchmarks.accuracy [--cases grid freeway] [--methods fixed] [--spoils surge | --spoils]

Only the cases' own scorer reads their answers. The peer of the forecasts, boosted trees, is run by the cases'
`rules.py`, and needs the `bench` extra; `--peers` alone leaves it out.
"""

import argparse
import re
import shutil
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from threadpoolctl import threadpool_limits

import odnow
from benchmarks.spoils import SPOILS, no_history, no_speeds
from odnow.estimation.prior.stated import given
from odnow.model.methods import METHODS

SHARED = Path(__file__).parents[2] / "shared"
CASES = ("tollway", "freeway", "grid", "anaheim", "i210")  # with every method, and spoiled
# With the default method alone.
MORE_CASES = (
    *("sfcabs", "boroondara", "berlin", "cloverleaf", "crash", "bologna", "detour"),
    *("junctions", "taipei", "yinchuan"),
    *("crash+told", "detour+told", "detour+sampled", "tollway+sampled", "junctions+classes"),
)
NO_SPEEDS, NO_HISTORY = "fixed, no speeds", "fixed, no history"
WITHOUT = {NO_SPEEDS: no_speeds, NO_HISTORY: no_history}
WITH_HISTORY_AND_OD = "sfcabs", "cloverleaf", "crash", "bologna", "detour"
WITH_A_WEEK = "junctions", "taipei", "yinchuan"  # of history, for boosted trees to learn from
EVERY_BAR = "bars", "forecast", "trust"
FIGURES = (
    *("od", "ends", "ahead", "cover", "lag", "links", "link_cover", "queues"),
    *("foretold", "counts_ahead", "speeds_ahead", "alarm", "false_alarms", "surges"),
    *("link_times", "journeys", "journeys_ahead", "heavy", "heavy_cover", "missed"),
)


def read_case(name, shared=SHARED):
    """`name` may be followed by "+sampled", "+told" or "+classes", for the case with that extra input."""
    name, _, extra = name.partition("+")
    case = shared / "cases" / name
    with TemporaryDirectory() as folder:
        shutil.copytree(case, folder, ignore=shutil.ignore_patterns("answer"), dirs_exist_ok=True)
        if extra:
            shutil.copytree(
                case / extra, folder, ignore=shutil.ignore_patterns("trips.csv.gz"), dirs_exist_ok=True
            )
        scenario = odnow.load_scenario(folder)
    counts = case / ("classes" if extra == "classes" else "") / "counts.csv"
    sample = [case / "sampled/trips.csv.gz"] if extra == "sampled" else []
    return scenario, odnow.read_readings([counts, *sample], scenario)


def score(name, scenario, estimate, shared=SHARED, sets=("bars",)):
    """The scorer's figures, and the names of those that miss their bar in any of these `sets`."""
    name, _, extra = name.partition("+")
    with TemporaryDirectory() as out:
        odnow.write_estimate(out, scenario, estimate)
        command = [sys.executable, shared / "score.py", shared / "cases" / name, out]
        lines = "".join(
            subprocess.run([*command, bars], capture_output=True, text=True, check=False).stdout
            for bars in ([extra] if extra else sets)
        )
    return figures_in(lines), re.findall(r"\w+ misses \[.*?]", lines)


def figures_in(text):
    return {key: float(value) for key, value in re.findall(r"(\w+)=([\d.]+)", text)}


def run_boosted_trees(name):
    """The scorer's figures for scikit-learn's gradient boosting, trained on the case's history."""
    command = [sys.executable, SHARED / "rules.py", SHARED / "cases" / name, "ahead"]
    lines = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout.splitlines()
    return figures_in(next(line for line in lines if line.startswith(f"{name} trees ")))


def run_case(name, methods, spoils):
    """The row of each method and each spoil. Those on one scenario learn its history once."""
    scenario, readings = read_case(name)
    rows = {}
    for method in methods:
        if method != NO_SPEEDS or (readings.speed_mps >= 0).any():
            own = WITHOUT[method](scenario, readings).scenario if method in WITHOUT else scenario
            estimate = odnow.estimate(own, readings, method.partition(",")[0])
            figures, missed = score(name, own, estimate, sets=EVERY_BAR if method == "fixed" else ["bars"])
            rows[method] = figures | {"missed": "; ".join(missed)}
    return rows, {spoil: run_spoil(name, *SPOILS[spoil](scenario, readings)) for spoil in spoils}


def run_spoil(name, scenario, readings, added):
    """The error of the default method over that of the prior it was given."""
    estimate = odnow.estimate(scenario, readings)

    def error(volume_of):
        # Taking added trips off an estimate scores it as adding them to the answer would.
        windows = tuple(
            replace(w, volume=volume_of(w) - (added or {}).get(w.start, 0)) for w in estimate.windows
        )
        return score(name, scenario, replace(estimate, windows=windows, forecasts=()))[0]["od"]

    return error(lambda w: w.volume) / error(lambda w: given(scenario, np.array([w.start, w.end])).volume[0])


def row(*cells):
    print("| " + " | ".join(f"{c:.3g}" if isinstance(c, float) else c for c in cells) + " |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cases", nargs="*", default=CASES)
    parser.add_argument("--more-cases", nargs="*", default=MORE_CASES)
    parser.add_argument("--methods", nargs="*", default=(*METHODS, NO_SPEEDS))
    parser.add_argument("--spoils", nargs="*", default=tuple(SPOILS), choices=tuple(SPOILS))
    parser.add_argument("--peers", nargs="*", default=WITH_A_WEEK, help="the cases for boosted trees")
    parser.add_argument("--jobs", type=int, default=2)
    chosen = parser.parse_args()
    with_truth = [name for name in chosen.cases if name != "i210"]
    with ProcessPoolExecutor(chosen.jobs, initializer=threadpool_limits, initargs=(1,)) as pool:
        runs = {
            name: pool.submit(run_case, name, chosen.methods, chosen.spoils if name in with_truth else ())
            for name in chosen.cases
        }
        for name in chosen.more_cases:
            methods = ["fixed", NO_HISTORY] if name in WITH_HISTORY_AND_OD else ["fixed"]
            runs[name] = pool.submit(run_case, name, methods, ())
        peers = {name: pool.submit(run_boosted_trees, name) for name in chosen.peers}
        row("case", "method", *FIGURES)
        row(*["---"] * (2 + len(FIGURES)))
        for name, run in runs.items():
            for method, figures in run.result()[0].items():
                row(name, method, *(figures.get(figure, "") for figure in FIGURES))
        for name, peer in peers.items():
            row(name, "boosted trees", *(peer.result().get(figure, "") for figure in FIGURES))
        print()
        row("spoil", *with_truth)
        row(*["---"] * (1 + len(with_truth)))
        for spoil in chosen.spoils:
            row(spoil, *(runs[name].result()[1][spoil] for name in with_truth))


if __name__ == "__main__":
    main()
