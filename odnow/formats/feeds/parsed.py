"""What every reader of readings takes and returns."""

from dataclasses import dataclass, field
from functools import cached_property
from zoneinfo import ZoneInfo

from odnow.formats.findings import Findings
from odnow.formats.ids import Ids
from odnow.formats.limits import Limits
from odnow.formats.table import Table
from odnow.model.detectors import Detectors, Sections
from odnow.model.readings import Readings
from odnow.model.scenario import Scenario

IN_THE_FUTURE = "is in the future; check the detector's clock and the time zone"


@dataclass(frozen=True)
class Rejected:
    row: int  # the line of a text, or the place in a JSON list, from 1
    column: str
    reason: str
    garbled: bool = True  # it could not be read, as against read and found unusable


@dataclass(frozen=True, eq=False)
class Parsed:
    readings: Readings
    rejected: tuple[Rejected, ...] = ()
    foreign: int = 0  # sites that are not in the scenario
    notes: tuple[str, ...] = ()  # what was assumed


@dataclass(eq=False)
class Feed:
    """One file or body, and what it is read against."""

    name: str
    scenario: Scenario
    limits: Limits
    not_after: int | None = None
    findings: Findings = field(default_factory=Findings)

    @cached_property
    def sources(self) -> Ids:
        return source_ids(self.scenario.detectors, self.scenario.sections)

    @cached_property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.scenario.clock.timezone)


def source_ids(detectors: Detectors, sections: Sections) -> Ids:
    """Stations, then their loops, then sections."""
    home = "detector.csv or section.csv" if sections.ids else "detector.csv"
    return Ids((*detectors.ids, *detectors.loops, *sections.ids), home)


def rejections(table: Table) -> tuple[Rejected, ...]:
    """The first fault of each row."""
    first = {fault.row: fault for fault in reversed(table.faults)}
    listed = [Rejected(table.lines[row], *first[row][1:]) for row in sorted(first)]
    if more := int(table.bad.sum()) - len(listed):
        listed.append(Rejected(table.lines[-1], "", f"{more:,} more rows have faults, too many to list"))
    return tuple(listed)
