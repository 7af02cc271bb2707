"""`python -m tests.store.make_fixture [NAME]` writes this release's store, to test later releases on.

Run it once, just before a release. Never rewrite the file of a version that has been released.
"""

import json
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

from odnow.model.methods import LIVE_METHODS
from tests.live import SIX, Network, Serve, as_csv, counts, fork_files, iso, odnow, until

RELEASES = Path(__file__).with_name("releases")
# Far from the counts, so that windows show whether what the history taught is still there.
WRONG_PRIOR = {("A", "C"): 500, ("A", "D"): 450, ("B", "C"): 100, ("B", "D"): 300}


def main(name):
    """Writes the backup, its windows, and those that the release went on to publish after the backup."""
    RELEASES.mkdir(exist_ok=True)
    history = {f"history/{days}.csv": as_csv(counts(90, SIX - days * 86_400)) for days in (5, 6, 7)}
    with tempfile.TemporaryDirectory() as folder, Serve(Path(folder), keep_reading_days=1) as serve:

        def write_windows(file):
            windows = {method: fork.windows(method=method) for method in LIVE_METHODS}
            (RELEASES / file).write_text(json.dumps(windows, separators=(",", ":")) + "\n")

        fork = Network(serve.ready().url).push(fork_files(prior=WRONG_PRIOR) | history)
        fork.feed(counts(15, SIX - 4 * 86_400))
        fork.post(
            "incidents",
            json={"link_id": "c", "start": iso(SIX), "end": iso(SIX + 7200), "capacity_factor": 0.9},
        )
        fork.feed(counts(42))
        study = fork.settle().post("variability", json={"start": "06:00", "end": "06:15"}).json()
        until(lambda: fork.json(f"variability/{study['id']}")["status"] == "done")
        write_windows(f"{name}.json")
        print(odnow("backup", RELEASES / f"{name}.zip", "--data-dir", Path(folder) / "data").stdout, end="")
        fork.feed(counts(30, SIX + 1800))
        fork.settle()
        write_windows(f"{name}.following.json")
        serve.stop()


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else version("odnow"))
