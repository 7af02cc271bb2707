"""Running a page of the manual, and the scorer of the shared cases."""

import os
import re
import subprocess
import sys
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"


def commands_of(page):
    return re.findall(r"```sh\n(.*?)```", (DOCS / page).read_text("utf-8"), re.S)


def run(script, folder):
    """Gives what the script printed, and the peak memory in bytes of the largest of its processes."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with subprocess.Popen(
        ["bash", "-ec", script],
        cwd=folder,
        env=os.environ | {"PATH": path},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ) as process:
        said = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, said[-3000:]
    return said, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def score(shared, case, out):
    words = [sys.executable, shared / "score.py", shared / "cases" / case, out]
    said = subprocess.run(words, capture_output=True, text=True, check=False).stdout
    return {name: float(value) for name, value in re.findall(r"(\w+)=([\d.]+)", said)}
