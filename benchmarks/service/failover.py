"""How soon service is back after each kind of failover: `python -m benchmarks.service.failover`."""

import tempfile
from pathlib import Path

from tests.service import failover

RUNS = 3


def main() -> None:
    for kind in failover.KINDS:
        seconds = []
        for _ in range(RUNS):
            with tempfile.TemporaryDirectory() as folder:
                seconds.append(failover.run(Path(folder), kind)[0])
        print(f"{kind.__name__.replace('_', ' ')}: {min(seconds):.1f} to {max(seconds):.1f} s (target 30 s)")


if __name__ == "__main__":
    main()
