"""What reading the user's files turned up: faults, rows left out and defaults applied."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from odnow.model.errors import InputError

Level = Literal["error", "warning", "default"]

LISTED_ERRORS = 20
_log = logging.getLogger("odnow")


@dataclass(frozen=True)
class Finding:
    level: Level
    message: str
    file: str = ""
    line: int | None = None
    column: str = ""

    def __str__(self) -> str:
        parts = (self.file, self.line and f"line {self.line}", self.column and f"column {self.column}")
        place = ", ".join(printable(part) for part in parts if part)
        return f"{place}: {printable(self.message)}" if place else printable(self.message)


class BadFiles(InputError):
    """One or more faults, each with its place."""

    def __init__(self, *findings: Finding) -> None:
        super().__init__(*findings)
        self.findings = findings

    def __str__(self) -> str:
        lines = [str(finding) for finding in self.findings[:LISTED_ERRORS]]
        if more := len(self.findings) - len(lines):
            lines.append(f"and {more:,} more; `odnow check` lists them all")
        return "\n".join(lines)


def bad_file(message: str, file: str, line: int | None = None, column: str = "") -> BadFiles:
    return BadFiles(Finding("error", message, file, line, column))


class Findings:
    """Collects findings, so that one run tells the user all that is wrong."""

    def __init__(self) -> None:
        self._found: dict[Finding, None] = {}

    def __iter__(self) -> Iterator[Finding]:
        return iter(self._found)

    def extend(self, findings: Iterable[Finding]) -> None:
        self._found.update(dict.fromkeys(findings))

    def error(self, message: str, file: str = "", line: int | None = None, column: str = "") -> None:
        self.extend([Finding("error", message, file, line, column)])

    def warn(self, message: str, file: str = "", line: int | None = None, column: str = "") -> None:
        self.extend([Finding("warning", message, file, line, column)])

    def default(self, message: str, file: str = "", line: int | None = None, column: str = "") -> None:
        self.extend([Finding("default", message, file, line, column)])

    @property
    def errors(self) -> list[Finding]:
        return [finding for finding in self if finding.level == "error"]

    def raise_errors(self) -> None:
        if errors := self.errors:
            raise BadFiles(*errors)

    def log(self) -> None:
        """For callers that did not ask for the findings."""
        for finding in self:
            _log.log(logging.INFO if finding.level == "default" else logging.WARNING, "%s", finding)


def printable(text: str) -> str:
    """Text that cannot break a line or steer a terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def quote(value: object) -> str:
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def some(names: Sequence[object], shown: int = 5) -> str:
    """The first few names, and how many more there are."""
    listed = ", ".join(str(name)[:60] for name in names[:shown])
    return listed if len(names) <= shown else f"{listed} and {len(names) - shown:,} more"


def trips_text(volume: float) -> str:
    figure = f"{volume:,.1f}".removesuffix(".0") if volume >= 1 else f"{volume:.2g}"
    return f"{figure} {'trip' if figure == '1' else 'trips'}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
