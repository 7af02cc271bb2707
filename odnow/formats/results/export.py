"""An OD table, such as od.csv, for planning tools and simulators."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from odnow.formats.findings import Findings, bad_file, some
from odnow.formats.gmns.pairs import CELL
from odnow.formats.scenario.prior import read_periods
from odnow.formats.tables.files import read_file
from odnow.formats.tables.frames import factorized
from odnow.formats.tables.ids import sorted_ids
from odnow.formats.tables.omx import omx_bytes
from odnow.formats.tables.reading import read_table
from odnow.formats.tables.table import Table
from odnow.formats.tables.times import (
    AmbiguousDate,
    date_order_shown,
    parse_moment,
    time_of_day,
)
from odnow.model.arrays import Floats, Ints
from odnow.model.clock import DAY_S
from odnow.model.network import Network

COLUMNS = (*CELL, "start", "end", "volume")
PERMIT = "permit"
_ANY_DAY = datetime(2000, 1, 1, tzinfo=UTC)  # for a prior, which has times of day only
_NOT_IN_XML = re.compile("[\x00-\x1f\ufffe\uffff]")


@dataclass(frozen=True, eq=False)
class OdTable:
    zone_ids: tuple[str, ...]
    origin: Ints  # [pairs]
    destination: Ints
    periods: list[tuple[datetime, datetime]]  # in order
    volume: Floats  # [periods, pairs]


def read_od(path: Path, findings: Findings) -> OdTable:
    """An od.csv, or a prior.csv of one day type."""
    table = read_table(read_file(path), str(path), COLUMNS, ("day_type",), findings=findings)
    table = table.without_repeats()
    if len(days := sorted(set(table.words("day_type")) - {""})) > 1:
        raise bad_file(f"has trips of {some(days)}; keep the rows of one", str(path), column="day_type")
    (origins, origin), (destinations, destination) = (_zones(table, column) for column in CELL)
    zone_ids = sorted_ids({*origins, *destinations})
    start, end, moments = _periods(table)
    volume = table.numbers("volume", 0, 1e9, required=True)
    table.check()
    if not len(table):
        raise bad_file("has no rows; give the od.csv that `odnow estimate` wrote", str(path))

    zone = {name: index for index, name in enumerate(zone_ids)}
    origin = np.array([zone[name] for name in origins])[origin]
    destination = np.array([zone[name] for name in destinations])[destination]
    pairs, pair = factorized(origin * len(zone) + destination)
    written = table.alike(["start", "end"])
    times = np.empty(written.max() + 1, complex)  # which sort by start, then by end
    times[written] = start + 1j * end
    periods, period = np.unique(times, return_inverse=True)
    cell = period[written] * len(pairs) + pair
    table.refuse(np.bincount(cell)[cell] > 1, "start", "comes twice for this pair; keep one row")
    table.check()
    volumes = np.bincount(cell, volume, len(periods) * len(pairs)).reshape(len(periods), -1).astype(float)
    spans = [(moments[each.real], moments[each.imag]) for each in periods.tolist()]
    return OdTable(zone_ids, pairs // len(zone), pairs % len(zone), spans, volumes)


def _zones(table: Table, column: str) -> tuple[list[str], Ints]:
    """The ids in a column, and each row's index into them."""
    names, codes = table.distinct_ids(column)
    unfit = np.array([not name or _NOT_IN_XML.search(name) is not None for name in names], bool)
    table.refuse(unfit[codes], column, "is not a valid zone id; correct it")
    return names, codes


def _periods(table: Table) -> tuple[Floats, Floats, dict[float, datetime]]:
    """Each row's start and end in UTC seconds, and the local time that each of those was written as."""
    if any(time_of_day(cell) is not None for cell in table.distinct("start")[0]):
        start_s, end_s = read_periods(table)
        end_s = np.where(end_s > start_s, end_s, end_s + DAY_S)
        days = {float(s): _ANY_DAY + timedelta(seconds=s) for s in np.union1d(start_s, end_s).tolist()}
        return start_s.astype(float), end_s.astype(float), days

    order = date_order_shown([*table.distinct("start")[0], *table.distinct("end")[0]])
    moments: dict[float, datetime] = {}

    def parse(text: str) -> float:
        try:
            moment = parse_moment(text, order)
        except AmbiguousDate:  # whose remedy is a setting, and there is no scenario here
            raise ValueError("may have the day or the month first; write it as 2026-03-10 06:15") from None
        moment = moment.replace(tzinfo=moment.tzinfo or UTC)
        moments[moment.timestamp()] = moment
        return moment.timestamp()

    start, end = table.parse("start", parse, required=True), table.parse("end", parse, required=True)
    table.refuse(end <= start, "end", "is not after the start; correct one of them")
    return start, end, moments


def as_omx(od: OdTable) -> bytes:
    return omx_bytes(od.zone_ids, od.origin, od.destination, zip(od.periods, od.volume, strict=True))


def whole_vehicles(volume: Floats) -> Ints:
    """Each [period, pair] cell rounded up or down, so that the running total is kept.

    Fractions are carried forward by pair, and the vehicles they add up to go to the pairs owed most.
    """
    whole = np.floor(volume).astype(np.int64)
    owed = np.zeros(volume.shape[1])
    for counts, fractions in zip(whole, volume - whole, strict=True):
        owed += fractions
        able = np.flatnonzero(fractions > 0)
        chosen = able[np.argsort(-owed[able], kind="stable")[: max(round(owed.sum()), 0)]]
        counts[chosen] += 1
        owed[chosen] -= 1
    return whole


def as_taz_relations(od: OdTable, with_permit: Collection[tuple[str, str]] = ()) -> Iterator[str]:
    """SUMO's tazRelation format, in seconds since the first day's midnight.

    The pairs `with_permit` get the vehicle type of `as_tazs` that may use any lane.
    """
    midnight = od.periods[0][0].replace(hour=0, minute=0, second=0, microsecond=0)
    zones = [quoteattr(name) for name in od.zone_ids]
    ends = zip(od.origin.tolist(), od.destination.tolist(), strict=True)
    permitted = np.array([(od.zone_ids[o], od.zone_ids[d]) in with_permit for o, d in ends], bool)
    # od2trips takes an interval's id for a vehicle type, and the default one needs no definition.
    types = {"DEFAULT_VEHTYPE": ~permitted} | ({PERMIT: permitted} if permitted.any() else {})
    yield f'<?xml version="1.0" encoding="UTF-8"?>\n<!-- Second 0 is {midnight.isoformat()} -->\n<data>\n'
    for period, counts in zip(od.periods, whole_vehicles(od.volume), strict=True):
        begin, end = ((time - midnight).total_seconds() for time in period)
        for vehicle_type, pairs in types.items():
            yield f'    <interval id="{vehicle_type}" begin="{begin:.0f}" end="{end:.0f}">\n'
            for pair in np.flatnonzero(counts * pairs).tolist():
                between = f"from={zones[od.origin[pair]]} to={zones[od.destination[pair]]}"
                yield f'        <tazRelation {between} count="{counts[pair]}"/>\n'
            yield "    </interval>\n"
    yield "</data>\n"


def as_tazs(network: Network, *, permits: bool = False) -> Iterator[str]:
    """The zones in SUMO's format. Connectors are no edges there, so the roads that they lead to stand in."""
    links, nodes = network.links, network.nodes
    offsets, onto = network.turns
    turn_from = np.repeat(np.arange(len(links.ids)), np.diff(offsets))
    is_road = nodes.through[links.tail] & nodes.through[links.head]
    yield '<?xml version="1.0" encoding="UTF-8"?>\n<additional>\n'
    if permits:
        yield f'    <vType id="{PERMIT}" vClass="ignoring"/>\n'
    for zone, zone_id in enumerate(network.zone_ids):
        yield f"    <taz id={quoteattr(zone_id)}>\n"
        for tag, end, own, other in (
            ("tazSource", links.tail, turn_from, onto),
            ("tazSink", links.head, onto, turn_from),
        ):
            of_zone = nodes.zone[end] == zone
            edges = np.union1d(np.flatnonzero(of_zone), other[(of_zone & ~is_road)[own]])
            for edge in edges[is_road[edges]].tolist():
                yield f'        <{tag} id={quoteattr(links.ids[edge])} weight="1"/>\n'
        yield "    </taz>\n"
    yield "</additional>\n"
