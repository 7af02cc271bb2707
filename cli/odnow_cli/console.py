"""Telling the user what was found in their files."""

import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from odnow.formats.findings import Finding

MOST_SHOWN = 30


def show(findings: Iterable["Finding"]) -> None:
    """Prints defaults, then warnings, to stderr."""
    for level in ("default", "warning"):
        found = [finding for finding in findings if finding.level == level]
        for finding in found[:MOST_SHOWN]:
            print(f"{level}: {finding}", file=sys.stderr)
        if len(found) > MOST_SHOWN:
            print(
                f"{level}: and {len(found) - MOST_SHOWN:,} more; `odnow check` lists them all",
                file=sys.stderr,
            )
