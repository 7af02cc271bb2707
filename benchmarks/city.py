"""A whole city against 0.1.0 from its commit: `python -m benchmarks.city [PART ...]`, when quiet.

Each figure comes from a process of its own that runs `city_stages.py`, with the kernels compiled.
"""

import json
import os
import resource
import subprocess
import sys
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from time import perf_counter

from benchmarks.accuracy import SHARED

RELEASE = "4080f60"
ROOT, CASE = Path(__file__).parents[1], SHARED / "cases/berlin"


def measure(title, *options, code=ROOT):
    command = [sys.executable, Path(__file__).with_name("city_stages.py"), CASE, *options]
    environment = os.environ | {"PYTHONPATH": str(code), "OPENBLAS_NUM_THREADS": "1"}
    found = json.loads(subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE).stdout)
    stages = ", ".join(f"{seconds:.1f}" for seconds in found["stages"])
    print(
        f"{title}: start {found['start']:.1f} s, stages {stages} s, {found['megabytes']:.0f} MB", flush=True
    )
    return found


def release():
    with TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, check=True, stdout=subprocess.PIPE)
        subprocess.run(["tar", "x", "-C", folder], input=archive.stdout, check=True)
        old = measure("0.1.0", code=folder)
    new, one_core = measure("This code"), measure("  on one core", "--cores", "1")
    print(f"A stage is {median(old['stages']) / median(new['stages']):.1f} times faster")
    print(f"The start is {old['start'] / new['start']:.1f} times faster")
    print(f"The second core gives {sum(one_core['stages']) / sum(new['stages']):.2f} times, and", end=" ")
    print("the same results" if new["digest"] == one_core["digest"] else "OTHER RESULTS")


def detectors():
    measure("10,000 detectors", "--detectors", "10000")


def methods():
    alone = sum(measure("fixed alone")["stages"])
    for together in (("fixed", "recursive"), ("fixed", "recursive", "free")):
        seconds = sum(measure(", ".join(together), "--methods", *together)["stages"])
        print(f"  {seconds / alone:.2f} times fixed alone")


def check():
    began = perf_counter()
    subprocess.run(
        [sys.executable, "-m", "odnow_cli", "check", CASE, CASE / "counts.csv"],
        check=True,
        capture_output=True,
    )
    megabytes = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    print(f"odnow check: {perf_counter() - began:.1f} s, {megabytes:.0f} MB", flush=True)


PARTS = {part.__name__: part for part in (check, release, detectors, methods)}  # check first, for its memory

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
