"""The waits that users meet, against release 0.2.0: `python -m benchmarks.waits [ROW ...]`, on Linux.

The sides of a row run at the same time on a core each, or in turn if one needs both cores. Each is saved in
build/bench as it ends, and is measured again only when the code that it ran has changed, or with --again.
"""

import argparse
import hashlib
import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import polars as pl

from benchmarks.accuracy import SHARED
from benchmarks.service.learning import with_longer_history

RELEASE = "e2f4484"
ROOT = Path(__file__).parents[1]
SAVED = ROOT / "build/bench"
PACKAGES = ("odnow", "service", "workers", "cli")
CORES = sorted(os.sched_getaffinity(0))[:2]


class Side(NamedTuple):
    work: str  # a function of sides.py, and its arguments
    released: bool = False
    cores: int = 1

    @property
    def file(self):
        name = "-".join(self.work.replace("/", " ").split())
        return SAVED / (RELEASE if self.released else source_digest()) / f"{name}-on-{self.cores}.json"


@cache
def source_digest():
    files = sorted(file for package in PACKAGES for file in (ROOT / package).rglob("*.py"))
    return hashlib.sha256(b"".join(map(Path.read_bytes, files))).hexdigest()[:12]


def prepare(folder):
    """Writes the release's code, and the cases as the rows need them."""
    (folder / "release").mkdir()
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, check=True, stdout=subprocess.PIPE)
    subprocess.run(["tar", "x", "-C", folder / "release"], input=archive.stdout, check=True)
    for name in ("yinchuan", "berlin"):
        (folder / name).symlink_to(SHARED.resolve() / "cases" / name)
    for name in ("anaheim", "warm-up"):
        (folder / name).mkdir()
        for file in (SHARED / "cases/anaheim").glob("*.*"):
            shutil.copyfile(file, folder / name / file.name)
    with_longer_history(folder / "sfcabs")
    for name, intervals in (("warm-up", 35), ("sfcabs", 1)):
        counts = pl.read_csv(file := folder / name / "counts.csv", infer_schema=False)
        counts.filter(pl.col("start").rank("dense") <= intervals).write_csv(file)


def measure(side, cores):
    code = SAVED / "inputs/release" if side.released else ROOT
    path = [code, *(code / package for package in PACKAGES[1:]), os.environ.get("PYTHONPATH", code)]
    environment = os.environ | {"PYTHONPATH": ":".join(map(str, path)), "OPENBLAS_NUM_THREADS": "1"}
    script = [sys.executable, "-P", Path(__file__).with_name("sides.py"), side.file, *side.work.split()]
    side.file.parent.mkdir(exist_ok=True)
    with (log := side.file.with_suffix(".log")).open("w") as output:
        command = ["taskset", "--cpu-list", ",".join(map(str, cores)), *script]
        done = subprocess.run(command, cwd=SAVED / "inputs", env=environment, stdout=output, stderr=output)
    if done.returncode:
        raise SystemExit(f"{side.work} failed. See {log}.")


def measured(sides):
    missing = [side for side in sides if not side.file.exists()]
    if any(side.cores > 1 for side in missing):
        for side in missing:
            measure(side, CORES[: side.cores])
    else:
        with ThreadPoolExecutor(len(CORES)) as pool:
            list(pool.map(measure, missing, [CORES[:1], CORES[-1:]]))
    return [json.loads(side.file.read_text()) for side in sides]


def against_release(work, cores=1):
    return Side(work, cores=cores), Side(work, released=True, cores=cores)


def compared(ours, theirs, key):
    return f"{ours[key]:.3g} s against {theirs[key]:.3g} s"


def faster(ours, theirs, key="processor_s"):
    return f"{compared(ours, theirs, key)}: {theirs[key] / ours[key]:.2f} times faster"


def with_memory(ours, theirs):
    return f"{faster(ours, theirs)}. {ours['megabytes']:.0f} MB against {theirs['megabytes']:.0f} MB"


def share(ours, theirs, key):
    return f"{compared(ours, theirs, key)}: {ours[key] / theirs[key]:.2f} times the time"


def second_core(both, one):
    results = "the same results" if both["digest"] == one["digest"] else "OTHER RESULTS"
    return f"{faster(both, one, 'wall_s')}, with {results}"


# For each row: the work, its target, its sides, and how to put their figures in words.
ROWS = {
    "yinchuan": (
        "`odnow estimate` on `yinchuan`, history included",
        "5 times faster",
        against_release("estimate yinchuan"),
        with_memory,
    ),
    "sfcabs": ("Learning 21 days of `sfcabs`", "5 times faster", against_release("estimate sfcabs"), faster),
    "anaheim": (
        "`odnow estimate` on `anaheim` without history",
        "3 times faster",
        against_release("estimate anaheim"),
        with_memory,
    ),
    "peer": (
        "Its median stage, against UXsim's loading of the peak hour",
        "A quarter of the time",
        (Side("estimate anaheim"), Side("peer anaheim")),
        lambda ours, peer: share(ours, {"stage_s": peer["loading_s"]}, "stage_s"),
    ),
    "berlin": (
        "`odnow estimate` on `berlin`",
        "2 times faster, in no more memory",
        against_release("estimate berlin"),
        with_memory,
    ),
    "cores": (
        "The same on both cores, against one",
        "1.6 times faster",
        (Side("estimate berlin", cores=2), Side("estimate berlin")),
        second_core,
    ),
    "estimators": (
        "Three stages of `berlin` by three estimators on one worker, against `fixed` alone",
        "1.5 times the time",
        (Side("estimators berlin fixed recursive free"), Side("estimators berlin fixed")),
        lambda three, one: share(three, one, "stages_s"),
    ),
    "demo": (
        "The first window of `odnow demo`, kernels included",
        "Half the time",
        against_release("demo", cores=2),
        lambda ours, theirs: share(ours, theirs, "first_window_s"),
    ),
}
# These run only when they are named.
CHECKS = {
    name: (f"`{title}`", target, (Side(work, cores=2),), lambda found: f"{found['wall_s'] / 60:.1f} minutes")
    for name, title, target, work in (
        ("test", "make test", "3 minutes", "run make --directory ../../.. test"),
        ("ci", ".ci/run", "30 minutes", "run ../../../.ci/run"),
    )
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", default=ROWS, help=", ".join(rows := ROWS | CHECKS))
    parser.add_argument("--again", action="store_true", help="discard the saved sides of these rows")
    chosen = parser.parse_args()
    if unknown := set(chosen.rows) - set(rows):
        parser.error(f"no row is named {', '.join(unknown)}")
    SAVED.mkdir(parents=True, exist_ok=True)
    if not (SAVED / "inputs").exists():
        with TemporaryDirectory(dir=SAVED) as folder:
            prepare(Path(folder))
            Path(folder).rename(SAVED / "inputs")
    if chosen.again:
        for side in (side for name in chosen.rows for side in rows[name][2]):
            side.file.unlink(missing_ok=True)
    measured(against_release("estimate warm-up"))  # compiles the kernels, which would count as memory
    print("| Work | Target | Measured |\n|---|---|---|", flush=True)
    for title, target, sides, in_words in map(rows.get, chosen.rows):
        print(f"| {title} | {target} | {in_words(*measured(sides))} |", flush=True)


if __name__ == "__main__":
    main()
