"""`python -m tests.store.make_fixture` writes this release's store, for later releases to be tested on.

Run it once, just before a release. Never rewrite the file of a version that has been released.
"""

import json
import tempfile
from importlib.metadata import version
from pathlib import Path

from odnow.model.methods import LIVE_METHODS
from tests.live import SIX, Network, Serve, counts, iso, odnow, until

RELEASES = Path(__file__).with_name("releases")


def main():
    RELEASES.mkdir(exist_ok=True)
    file = RELEASES / f"{version('odnow')}.zip"
    with tempfile.TemporaryDirectory() as folder, Serve(Path(folder), keep_reading_days=1) as serve:
        fork = Network(serve.ready().url).push()
        fork.feed(counts(15, SIX - 4 * 86_400))
        fork.post(
            "incidents",
            json={"link_id": "c", "start": iso(SIX), "end": iso(SIX + 7200), "capacity_factor": 0.9},
        )
        fork.feed(counts(42))
        study = fork.settle().post("variability", json={"start": "06:00", "end": "06:15"}).json()
        until(lambda: fork.json(f"variability/{study['id']}")["status"] == "done")
        windows = {method: fork.windows(method=method) for method in LIVE_METHODS}
        file.with_suffix(".json").write_text(json.dumps(windows, separators=(",", ":")) + "\n")
        print(odnow("backup", file, "--data-dir", Path(folder) / "data").stdout, end="")
        serve.stop()


if __name__ == "__main__":
    main()
