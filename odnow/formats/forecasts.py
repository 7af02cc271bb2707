"""incidents.csv, which a scenario may have, and events.csv, which a run gives."""

from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from odnow.formats.files import Folder
from odnow.formats.findings import Findings
from odnow.formats.ids import Ids
from odnow.formats.limits import NO_LIMITS
from odnow.formats.source import Source
from odnow.formats.table import Table
from odnow.formats.times import instants, parse_moment
from odnow.formats.writing import csv_cell
from odnow.model.clock import Clock
from odnow.model.errors import InputError
from odnow.model.network import MOST_CAPACITY_FACTOR, Incident, Network
from odnow.model.results import Event
from odnow.model.scenario import ReportedIncident, Scenario

COLUMNS = ("link_id", "start", "end", "capacity_factor")


def instant(text: str, clock: Clock) -> int:
    """A time without an offset is local. Raises ValueError with the end of a sentence."""
    moment = parse_moment(text)
    return int(moment.timestamp()) if moment.tzinfo else instants(moment, ZoneInfo(clock.timezone))[0]


def read_incidents(source: Source, network: Network, clock: Clock) -> tuple[ReportedIncident, ...]:
    return _incidents(source.optional_table("incidents.csv", COLUMNS, ("reported",)), network, clock)


def read_incident_file(path: Path, scenario: Scenario, findings: Findings) -> list[Incident]:
    if not path.is_file():
        raise InputError(f"{path}: there is no such file. Give one with the columns {', '.join(COLUMNS)}.")
    source = Source(Folder(path.parent), findings, NO_LIMITS, scenario.feeds.spelling)
    table = source.table(path.name.lower(), COLUMNS, ("reported",))
    found = _incidents(table, scenario.network, scenario.clock)
    findings.raise_errors()
    return [each.incident for each in found]


def _incidents(table: Table, network: Network, clock: Clock) -> tuple[ReportedIncident, ...]:
    table, links = table.without_repeats(), Ids(network.links.ids, "link.csv")
    parser = partial(instant, clock=clock)
    link = table.lookup("link_id", links)
    start, end = (table.parse(column, parser, required=True) for column in ("start", "end"))
    reported = table.parse("reported", parser)
    factor = table.numbers("capacity_factor", 0, MOST_CAPACITY_FACTOR, required=True)
    table.refuse(end <= start, "end", "is not after the start; give a later one")
    table.report()
    return tuple(
        ReportedIncident(
            Incident(network.links.ids[link[row]], int(start[row]), int(end[row]), float(factor[row])),
            reported=None if np.isnan(reported[row]) else int(reported[row]),
        )
        for row in np.flatnonzero(~table.bad)
    )


def events_csv(scenario: Scenario, events: Iterable[tuple[int, Event]]) -> Iterator[str]:
    yield "issued,kind,link_id,detector_id,since,factor,reason\n"
    for issued, event in events:
        cells = (
            scenario.clock.iso(issued),
            event.kind,
            csv_cell(event.link_id),
            csv_cell(event.detector_id),
            scenario.clock.iso(event.since),
            "" if event.factor is None else f"{event.factor:.2f}",
            csv_cell(event.reason),
        )
        yield ",".join(cells) + "\n"
