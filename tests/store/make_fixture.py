"""`python -m tests.store.make_fixture [NAME]` writes this release's store, to test later releases on.

Run it once, just before a release. Never rewrite the file of a version that has been released.
"""

import json
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

from odnow.model.methods import LIVE_METHODS
from tests.live import SIX, Network, Serve, as_csv, counts, fork_files, iso, odnow, sampled, until

RELEASES = Path(__file__).with_name("releases")
# Far from the counts, so that windows show whether what the history taught is still there.
WRONG_PRIOR = {("A", "C"): 500, ("A", "D"): 450, ("B", "C"): 100, ("B", "D"): 300}
# Final before the backup, so that the priors which follow rest on what is stored alone.
SAMPLED_MINUTES = 10


def finished(fork, route, question):
    path = f"{route}/{fork.post(route, json=question).raise_for_status().json()['id']}"
    until(lambda: fork.json(path)["status"] != "pending")
    assert fork.json(path)["status"] == "done", fork.json(path)
    return path


def main(name):
    """Writes the backup, its windows and other answers, and the windows that the release published next."""
    RELEASES.mkdir(exist_ok=True)
    history = {f"history/{days}.csv": as_csv(counts(90, SIX - days * 86_400)) for days in (5, 6, 7)}
    with tempfile.TemporaryDirectory() as folder, Serve(Path(folder), keep_reading_days=1) as serve:

        def write(file, content):
            (RELEASES / file).write_text(json.dumps(content, separators=(",", ":")) + "\n")

        def write_windows(file):
            write(file, {method: fork.windows(method=method) for method in LIVE_METHODS})

        fork = Network(serve.ready().url).push(fork_files(prior=WRONG_PRIOR) | history)
        # A fault, so that the store has an event.
        fork.feed(
            [
                row | {"count": 9999} if row["detector_id"] == "d" else row
                for row in counts(15, SIX - 4 * 86_400)
            ]
        )
        fork.post(
            "incidents",
            json={"link_id": "c", "start": iso(SIX), "end": iso(SIX + 7200), "capacity_factor": 0.9},
        )
        fork.feed(sampled(SAMPLED_MINUTES))
        fork.feed(counts(42))
        paths = [
            finished(fork.settle(), "variability", {"start": "06:00", "end": "06:15"}),
            finished(fork, "what-if", {"incidents": [{"link_id": "main", "capacity_factor": 0.2}]}),
            *("events", "incidents", "forecast-record?detector_id=main", "links", "select-link?link_id=c"),
        ]
        write(f"{name}.answers.json", {path: fork.get(path).raise_for_status().json() for path in paths})
        write_windows(f"{name}.json")
        print(odnow("backup", RELEASES / f"{name}.zip", "--data-dir", Path(folder) / "data").stdout, end="")
        fork.feed(counts(30, SIX + 1800))
        fork.settle()
        write_windows(f"{name}.following.json")
        serve.stop()


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else version("odnow"))
