"""What each part of the model is worth: scores with it switched off, as the tables of docs/accuracy.md.

    python -m benchmarks.worth [--parts origin faults] [--cases grid crash] [--trials [berlin]]

To keep it short, stages are 15 minutes apart and the history is its last day.
"""

import argparse
import shutil
import subprocess
import sys
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from threadpoolctl import threadpool_limits

import odnow
from benchmarks import networks, region, speed
from benchmarks.accuracy import SHARED, read_case, row, run_spoil, score
from benchmarks.spoils import SPOILS, hourly_counts, no_speeds, one_pair_wrong
from odnow.estimation.errors import demand, detectors, initial, routes, timing
from odnow.estimation.errors.source import Source
from odnow.estimation.faults import demand as changes
from odnow.estimation.faults import detectors as faults
from odnow.estimation.fitting import bilevel
from odnow.estimation.memory.days import Memory
from odnow.estimation.problem import linearized
from odnow.estimation.publishing import intervals, link_flows
from odnow.estimation.solver import sizes
from odnow.estimation.stages import prepare
from odnow.model.clock import DAY_S
from odnow.traffic import routes as route_sets
from odnow.traffic import turning

CASES = ("sfcabs", "cloverleaf", "crash", "grid", "bologna", "anaheim")
NEVER = 1e-300
SOURCES = {
    source.name: source.start.clear
    for module in (demand, routes, timing, detectors, initial)
    for source in vars(module).values()
    if isinstance(source, Source)
}


def _set(owner, **values):
    def switch_off():
        for name, value in values.items():
            assert hasattr(owner, name), name
            setattr(owner, name, value)

    return switch_off


def _without_turns():
    turning.sharpness = route_sets.sharpness = lambda network: np.zeros(len(network.turns[1]))


def _odds(module, **values):
    return _set(module, ODDS=replace(module.ODDS, **values))


RULES = {
    "learned sizes": _set(sizes.Sizes, updated=lambda self, *_: self),
    "the past": _set(prepare, past_periods=lambda *_: []),
    "faults": _odds(faults, dead=NEVER, faulty=NEVER),
    "changes of demand": _odds(changes, wrong_prior=NEVER, surge=NEVER),
    "today's shares": _set(bilevel, todays_shares=lambda solution, _: solution.problem.shares),
    "the loading": _set(linearized, expected_queues=lambda by_speeds, *_, **__: by_speeds),
    "turns": _without_turns,
    "borrowing": _set(Memory, smoothed=lambda self, scenario, edges, found: found),
    "background": _set(link_flows, _background=lambda *_: 0.0),
    "unknown sizes": _set(intervals, LEAST_FREEDOM=1e9),
}
PARTS = {"nothing": lambda: None} | SOURCES | RULES


# The parts that are for conditions which the cases above lack, by a trial that has them.
TRIALS = {
    "berlin": ("district", "trip_length"),
    "tollway": ("running_time", "the past"),
    "freeway, no speeds": ("running_time", "the loading"),
    "anaheim, no speeds": ("escape_routes", "the loading"),
    "freeway, hourly counts": ("spreading",),
    "grid, 5% faulty": ("faults",),
    "freeway, one pair wrong": ("changes of demand",),
    "anaheim, surge": ("changes of demand",),
    "detour": ("reaction",),
    "bologna as imported": ("missing_routes", "reaction"),
    "gridlock": ("queues", "the loading"),
}
HARDER = SPOILS | {"hourly counts": hourly_counts, "no speeds": no_speeds, "one pair wrong": one_pair_wrong}


def imported_bologna():
    """Its scenario and estimate. It lacks a bus road that the case's cars use."""
    case, streets = SHARED / "cases/bologna", SHARED / "streets"
    with TemporaryDirectory() as folder:
        city = Path(folder) / "city"
        command = sys.executable, "-m", "odnow_cli", "import", "sumo", streets / "bologna.net.xml.gz"
        files = "--additional", streets / "bologna.signals.add.xml.gz", "--zones", case / "node.csv"
        subprocess.run(
            [*command, *files, "--timezone", "Europe/Rome", "--out", city], check=True, capture_output=True
        )
        for name in ("detector.csv", "prior.csv"):
            shutil.copyfile(case / name, city / name)
        shutil.copytree(case / "history", city / "history")
        scenario = odnow.load_scenario(city)
    return scenario, odnow.estimate(scenario, odnow.read_readings(case / "counts.csv", scenario))


def run(part, name):
    """In a process of its own, as the switch stays off."""
    PARTS[part]()
    if name == "gridlock":
        scenario = region.watched(networks.network("Anaheim"))
        return {"od": speed.stages(scenario, *region.planted(scenario), "fixed", 4, 900)[2]}
    if name == "bologna as imported":
        return score("bologna", *imported_bologna())[0]
    name, _, spoil = name.partition(", ")
    scenario, readings = read_case(name)
    last = scenario.history.end.max(initial=0)
    scenario = replace(
        scenario,
        history=scenario.history.ending(last - DAY_S * 0.9, last),
        settings=replace(scenario.settings, roll_seconds=900, forecast_seconds=0),
    )
    if spoil:
        return {"od": run_spoil(name, *HARDER[spoil](scenario, readings))}
    estimate = replace(odnow.estimate(scenario, readings), forecasts=(), detector_forecasts=())
    return score(name, scenario, estimate)[0]


def on_cases(pool, parts, cases):
    runs = {part: [pool.apply_async(run, (part, name)) for name in cases] for part in ("nothing", *parts)}
    whole = [each.get() for each in runs.pop("nothing")]
    row("Without", *cases, "`links`", "`cover`")
    row(*["---"] * (len(cases) + 3))
    row("(`od` with all)", *(f"{figures['od']:.3f}" for figures in whole), "", "")
    for part, results in runs.items():
        changes = [
            {key: each.get()[key] - value for key, value in base.items()}
            for each, base in zip(results, whole, strict=True)
        ]
        means = (
            np.mean([change[key] for change in changes if key in change] or [0]) for key in ("links", "cover")
        )
        row(part, *(f"{value:+.3f}" for value in (*(change["od"] for change in changes), *means)))


def on_trials(pool, trials):
    runs = {
        name: {part: pool.apply_async(run, (part, name)) for part in ("nothing", *TRIALS[name])}
        for name in trials
    }
    row("Trial", "`od` with all", "Without")
    row(*["---"] * 3)
    for name, results in runs.items():
        whole = results.pop("nothing").get()["od"]
        changes = (f"{part} {each.get()['od'] - whole:+.3f}" for part, each in results.items())
        row(name, f"{whole:.3f}", ", ".join(changes))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--parts", nargs="*", default=list(PARTS)[1:], choices=tuple(PARTS))
    parser.add_argument("--cases", nargs="*", default=CASES)
    parser.add_argument("--trials", nargs="*", default=tuple(TRIALS), choices=tuple(TRIALS))
    parser.add_argument("--jobs", type=int, default=2)
    chosen = parser.parse_args()
    run("nothing", "bologna")  # so that every process finds the kernels compiled
    with get_context("spawn").Pool(chosen.jobs, threadpool_limits, (1,), maxtasksperchild=1) as pool:
        if chosen.cases:
            on_cases(pool, chosen.parts, chosen.cases)
            print()
        on_trials(pool, chosen.trials)


if __name__ == "__main__":
    main()
