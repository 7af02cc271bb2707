"""The full chaos run: `python -m benchmarks.service.chaos [SEED [FAULTS]]`. Exits 1 if a guarantee broke."""

import sys
import tempfile
from collections import Counter
from pathlib import Path

from tests.service import chaos

FAULTS = 1000
MINUTES_PER_FAULT = 3  # of the feed, so about two stages fall due between one fault and the next


def tell(struck: Counter[str]) -> None:
    if struck.total() % 50 == 0:
        print(f"{struck.total()} faults", file=sys.stderr, flush=True)


def main() -> None:
    seed = int(sys.argv[1]) if sys.argv[1:] else 0
    faults = int(sys.argv[2]) if sys.argv[2:] else FAULTS
    with tempfile.TemporaryDirectory() as folder:
        report = chaos.run(Path(folder), faults, seed, MINUTES_PER_FAULT, tell=tell)
    print(", ".join(f"{kind}: {count}" for kind, count in sorted(report.faults.items())))
    print(f"{report.readings:,} readings acknowledged after {report.retries:,} retries; {report.lost} lost")
    print(", ".join(f"{method}: {len(windows)} windows" for method, windows in report.windows.items()))
    verdicts = chaos.verdicts(report)
    for guarantee, held in verdicts.items():
        print(f"{guarantee}: {held}")
    sys.exit(0 if all(verdicts.values()) else 1)


if __name__ == "__main__":
    main()
