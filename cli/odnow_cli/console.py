"""Telling the user what was found in their files, and what was assumed."""

import sys
from collections.abc import Iterable

from odnow.formats.findings import Finding, printable

MOST_SHOWN = 30


def show(findings: Iterable[Finding], *, everything: bool = False) -> None:
    """Prints defaults, warnings, then errors: all of them as output, or the first of each to stderr."""
    for level in ("default", "warning", "error"):
        lines = [finding.in_full for finding in findings if finding.level == level]
        if len(lines) > MOST_SHOWN and not everything:
            lines[MOST_SHOWN:] = [f"and {len(lines) - MOST_SHOWN:,} more; `odnow check` lists them all"]
        for line in lines:
            print(f"{level}: {line}", file=sys.stdout if everything and level != "error" else sys.stderr)


def tell(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"note: {printable(note)}", file=sys.stderr)
