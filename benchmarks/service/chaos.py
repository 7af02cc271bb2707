"""The full chaos run: `python -m benchmarks.service.chaos [SEED]`. Exits 1 if a guarantee broke."""

import sys
import tempfile
from pathlib import Path

from tests.service import chaos

FAULTS = 50


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        report = chaos.run(Path(folder), FAULTS, seed=int(sys.argv[1]) if sys.argv[1:] else 0)
    print(", ".join(f"{kind} {blow} {count} times" for (kind, blow), count in sorted(report.faults.items())))
    print(f"{report.readings:,} readings acknowledged after {report.retries} retries; {report.lost} lost")
    same = {method: windows == report.calm_windows[method] for method, windows in report.windows.items()}
    for method, windows in report.windows.items():
        print(f"{method}: {len(windows)} windows, equal to the calm run's: {same[method]}")
    whole = report.streamed == report.windows["fixed"]
    print(f"the subscriber saw each window once and in order: {whole}")
    sys.exit(0 if all(same.values()) and whole and not report.lost else 1)


if __name__ == "__main__":
    main()
