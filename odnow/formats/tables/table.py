"""A table's columns as ids, numbers and times, with a fault on record for each cell that is not one."""

import math
import re
import unicodedata
from array import array
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, cached_property
from typing import NamedTuple, TypeVar

import numpy as np
import polars as pl

from odnow.formats.findings import BadFiles, Findings, as_one, bad_file, by_cause, counted, quote, some
from odnow.formats.tables.converter import MERGED
from odnow.formats.tables.frames import (
    Cells,
    as_floats,
    as_series,
    count_of,
    distinct_cells,
    encoded,
    factorized,
    groups_of,
)
from odnow.formats.tables.ids import Ids, clean_id, loosely, natural_order, without_decimals
from odnow.formats.tables.numbers import MISSING, Ambiguous, decimal_shown, parse_number
from odnow.formats.tables.times import parse_wall_time
from odnow.model.arrays import Flags, Floats, Ints

SMALLEST, LARGEST = 1e-30, 1e15
MOST_FAULTS = 200_000  # of each kind in one table; beyond these, rows are only counted
_MAY_BE_GROUPED = re.compile(r"[0-9]{0,3}|[1-9][0-9]{0,2}\.[0-9]{3}")
_NO_ID = frozenset({"", "NaN", "nan", "NULL", "null", "(null)", "#N/A"})
_YES, _NO = ("true", "t", "yes", "y", "1", "1.0"), ("false", "f", "no", "n", "0", "0.0")

T = TypeVar("T")


class Fault(NamedTuple):
    row: int
    column: str
    message: str
    garbled: bool  # the cell could not be read, as against read and found unusable


class Table:
    """A polars series of text for each column, and the line of each row. An absent column reads as empty.

    Cells are interpreted once for each distinct value, of which millions of readings have only thousands.
    """

    def __init__(
        self,
        file: str,
        columns: Mapping[str, Cells],
        lines: Sequence[int],
        findings: Findings,
        decimal: str = "",  # the user's setting, or what the format fixes
        usual_decimal: str = ".",  # if neither that nor the cells tell
        header: tuple[int, str] = (1, ""),  # its line and its text
    ) -> None:
        self.file, self.lines, self.findings, self.header = file, lines, findings, header
        self.decimal, self.usual_decimal = decimal, usual_decimal
        self.columns = {name: as_series(cells) for name, cells in columns.items()}
        self.faults: list[Fault] = []
        self.bad: Flags = np.zeros(len(self), bool)
        self._listed = Counter[bool]()
        self._distinct: dict[int, tuple[pl.Series, list[str], Ints]] = {}  # by the identity of the series

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    @property
    def unknown_columns(self) -> list[str]:
        return [name for key in self.columns if (name := key.partition(":")[2])]

    def lacks(self, columns: Sequence[str]) -> BadFiles:
        line, text = self.header
        message = f"the header lacks {', '.join(columns)}; add or rename. It reads {text.strip()[:200]!r}"
        return bad_file(message, self.file, line)

    def put(self, column: str, cells: Cells) -> None:
        self.columns[column] = as_series(cells)

    def put_coded(self, column: str, values: Sequence[str], codes: Ints) -> None:
        """Sets a column from values that each occur in it, and each row's index into them."""
        names, same = encoded(values)
        codes = codes if len(names) == len(values) else same[codes]
        self.columns[column] = cells = as_series(names).gather(codes)
        self._distinct[id(cells)] = cells, _all_trimmed(names), codes

    def derive(self, column: str, rule: Callable[..., str], *sources: str) -> None:
        """Sets a column to what `rule` makes of each row's cells in `sources`, or else in that column."""
        combined, codes = self.combinations(*sources or [column])
        self.put_coded(column, [rule(*cells) for cells in combined], codes)

    def take(self, rows: Sequence[int] | Ints | Flags) -> "Table":
        """Some of the rows, without their faults."""
        places = np.flatnonzero(rows) if np.asarray(rows).dtype == bool else np.asarray(rows, np.int64)
        columns = {name: cells.gather(places) for name, cells in self.columns.items()}
        own = self.lines
        numbers = own.start + places if isinstance(own, range) else np.asarray(own, np.int64)[places]
        lines = array("q", numbers.tobytes())
        return Table(self.file, columns, lines, self.findings, self.decimal, self.usual_decimal, self.header)

    def probe(self) -> "Table":
        """A copy for a trial reading, whose faults do not affect this table."""
        return self.take(range(len(self)))

    def take_with_faults(self, rows: Ints) -> "Table":
        """Some of the rows, in rising order. A row may be taken more than once."""
        taken = self.take(rows)
        for fault in self.faults:
            for row in range(*np.searchsorted(rows, [fault.row, fault.row + 1])):
                taken.fault(row, fault.column, fault.message, garbled=fault.garbled)
        taken.bad = self.bad[rows]
        return taken

    def sound(self) -> "Table":
        """Reports the faults, and returns the rows that have none."""
        self.report()
        return self.take(~self.bad) if self.bad.any() else self

    def fault(self, row: int, column: str, message: str, *, garbled: bool = True) -> None:
        if self._listed[garbled] < MOST_FAULTS:
            self._listed[garbled] += 1
            self.faults.append(Fault(int(row), column, message, garbled))
        self.bad[row] = True

    def fault_each(
        self, rows: Flags, column: str, message: Callable[[int], str], *, garbled: bool = True
    ) -> None:
        if rows.any():
            for row in np.flatnonzero(rows)[: MOST_FAULTS - self._listed[garbled]].tolist():
                self.fault(row, column, message(row), garbled=garbled)
            self.bad |= rows

    def refuse(self, rows: Flags, column: str, why: str, *, garbled: bool = True) -> None:
        """Faults the rows that have no fault yet. `why` ends a sentence that begins with the cell."""
        if rows.any():
            self.fault_each(
                rows & ~self.bad, column, lambda row: f"{self.shown(row, column)} {why}", garbled=garbled
            )

    def cell(self, row: int, column: str) -> str:
        return trimmed(self.columns[column][int(row)]) if column in self else ""

    def shown(self, row: int, column: str) -> str:
        return quote(cell) if (cell := self.cell(row, column)) else column.partition(":")[2] or column

    def report(self) -> None:
        """Turns the faults into errors, one for each cause."""
        faults = ((self.lines[row], column, message) for row, column, message, _ in sorted(self.faults))
        for column, alike in by_cause(faults):
            self.findings.error(as_one(alike), self.file, alike[0][0], column)
        self.faults.clear()

    def check(self) -> None:
        """Reports the faults, and raises `BadFiles` if there are errors."""
        self.report()
        self.findings.raise_errors()

    def distinct(self, column: str) -> tuple[list[str], Ints]:
        """The column's distinct values, trimmed, and each row's index into them. Neither may be changed."""
        if (cells := self.columns.get(column)) is None:
            return [""], np.zeros(len(self), np.int64)
        if id(cells) not in self._distinct:
            values, codes = encoded(cells)
            self._distinct[id(cells)] = cells, _all_trimmed(values), codes
        return self._distinct[id(cells)][1:]

    def combinations(self, first: str, *others: str) -> tuple[list[tuple[str, ...]], Ints]:
        """As `distinct`, for the cells of several columns together."""
        values, codes = self.distinct(first)
        combined: list[tuple[str, ...]] = [(value,) for value in values]
        for values, theirs in map(self.distinct, others):
            keys, codes = factorized(codes * np.int64(len(values)) + theirs)
            combined = [(*combined[key // len(values)], values[key % len(values)]) for key in keys.tolist()]
        return combined, codes

    def where(self, column: str, test: Callable[[str], object]) -> Flags:
        values, codes = self.distinct(column)
        return np.array([bool(test(value)) for value in values], bool)[codes]

    def each(self, column: str, rule: Callable[[str], T]) -> list[T]:
        """What `rule` makes of each row's cell."""
        values, codes = self.distinct(column)
        return list(map(list(map(rule, values)).__getitem__, codes.tolist()))

    def text(self, column: str) -> list[str]:
        return self.each(column, _id)

    def ids(self, column: str) -> list[str]:
        names, codes = self.distinct_ids(column)
        return list(map(names.__getitem__, codes.tolist()))

    def distinct_ids(self, column: str) -> tuple[list[str], Ints]:
        """As `distinct`, with each value read as an id. Two spellings may give one id twice."""
        values, codes = self.distinct(column)
        return without_decimals(list(map(_id, values))), codes

    def words(self, column: str) -> list[str]:
        return self.each(column, word)

    def filled(self, column: str) -> Flags:
        return self.where(column, has_id)

    def parse(self, column: str, parser: Callable[[str], float], *, required: bool = False) -> Floats:
        """Applies `parser` to each distinct cell. NaN where a cell is missing or `parser` refuses it."""
        values, codes = self.distinct(column)
        parsed, refusals = np.full(len(values), np.nan), {}
        for place, value in enumerate(values):
            try:
                if value.lower() in MISSING:
                    raise ValueError
                parsed[place] = parser(value)
            except ValueError as error:
                refusals[place] = str(error)
        self.refuse_values(column, refusals, required=required)
        return parsed[codes]

    def refuse_values(self, column: str, reasons: Mapping[int, str], *, required: bool) -> None:
        """Faults the rows of some `distinct` values. A missing value is a fault only if one is `required`."""
        (values, codes), messages = self.distinct(column), {}
        for place, reason in reasons.items():
            if (value := values[place]).lower() not in MISSING:
                messages[place] = f"{quote(value)} {reason}"
            elif required:
                messages[place] = f"{column} is {quote(value) if value else 'empty'}; fill it in"
        if messages:
            self.fault_each(np.isin(codes, list(messages)), column, lambda row: messages[codes[row]])

    def numbers(
        self, column: str, low: float = -LARGEST, high: float = LARGEST, *, required: bool = False
    ) -> Floats:
        if column not in self and not required:
            return np.full(len(self), np.nan)
        values = self._plain_numbers(column, required=required)
        if values is None:
            values = self.parse(column, self.number, required=required)
        if not (values >= max(low, SMALLEST)).all() or values.max(initial=high) > high:
            values[(values < SMALLEST) & (values > -SMALLEST)] = 0.0  # so that no quotient overflows
            for outside, why in ((values < low, f"below {low:g}"), (values > high, f"above {high:g}")):
                self.refuse(outside, column, f"is {why}; correct it")
                values[outside] = np.nan
        return values

    def _plain_numbers(self, column: str, *, required: bool) -> Floats | None:
        """The column as polars parses it, or None unless every cell is an unambiguous number."""
        if (cells := self.columns.get(column)) is None:
            return None
        values = as_floats(cells, pl.Float64 if (self.decimal or self.usual_decimal) == "." else pl.Int64)
        unread = len(values) - np.count_nonzero(np.isfinite(values))
        return values if not unread or (not required and unread == count_of(cells, "")) else None

    def amounts(
        self, column: str, low: float = -LARGEST, high: float = LARGEST, *, required: bool = False
    ) -> Floats:
        """As `numbers`, for vehicles or trips.

        A value merged over several rows is refused after the first.
        """
        values, cells = self.numbers(column, low, high, required=required), self.columns.get(column)
        if cells is None:
            return values
        if id(cells) in self._distinct:  # only set if some cell was not a plain number
            copies = np.array([cell.endswith(MERGED) for cell in distinct_cells(cells)], bool)
            merged = copies[self.distinct(column)[1]] & (values > 0)
            self.refuse(merged, column, "is merged with the cell above; give each row its own value")
        if not self.decimal and all(map(_MAY_BE_GROUPED.fullmatch, cells.head(20).to_list())):
            self._question_thousands(column)
        return values

    def number(self, cell: str) -> float:
        try:
            return parse_number(cell, self.decimal)
        except Ambiguous:
            return parse_number(cell, self._decimal_shown)

    @cached_property
    def _decimal_shown(self) -> str:
        return decimal_shown(self._figures()) or self.usual_decimal

    def _figures(self) -> Iterator[str]:
        for name in self.columns:
            if not name.endswith(("_id", "_ids", "start", "end", "time", "date", "name")):
                yield from self.distinct(name)[0]

    def _question_thousands(self, column: str) -> None:
        """Warns if points were read as decimal marks, although all could be thousands marks."""
        cells = distinct_cells(self.columns[column])
        if "." not in "".join(cells) or not all(map(_MAY_BE_GROUPED.fullmatch, cells)):
            return
        if self._decimal_shown == "." and (
            shown := next((c for c in cells if c[-4:-3] + c[-1:] == ".0"), "")
        ):
            remedy = 'if the point marks thousands, set decimal = "," in scenario.toml'
            self.findings.warn(f"took {quote(shown)} as {float(shown):g}; {remedy}", self.file, column=column)

    def flags(self, column: str) -> Floats:
        """1 for yes, 0 for no, NaN where empty."""
        return self.parse(column, _flag)

    def times_of_day(self, column: str, *, required: bool = True) -> Floats:
        return self.parse(column, parse_wall_time, required=required)

    def find(self, column: str, ids: Ids) -> Ints:
        """Each row's index into `ids`, or -1."""
        values, codes = self.distinct(column)
        if (exact := ids.exactly(values)) is not None:
            return np.array(exact, np.int64)[codes]
        names = [_id(value) for value in values]
        found = [ids.find(name) if name else -1 for name in names]
        loose = [
            f"{a} as {ids.names[b]}"
            for a, b in zip(names, found, strict=True)
            if b >= 0 and a != ids.names[b]
        ]
        if loose:
            self.findings.default(f"matched ids to {ids.home}: {some(loose, 3)}", self.file, column=column)
        return np.array(found, np.int64)[codes]

    def lookup(self, column: str, ids: Ids, *, required: bool = True) -> Ints:
        """As `find`, with a fault for each id that is unknown."""
        found = self.find(column, ids)
        if required:
            self.require(column)
        self.refuse_unknown((found < 0) & self.filled(column), column, ids)
        return found

    def require(self, column: str) -> None:
        self.fault_each(~self.filled(column), column, lambda _: f"{column} is empty; fill it in")

    def refuse_unknown(self, rows: Flags, column: str, ids: Ids, *, garbled: bool = True) -> None:
        """Faults rows whose id is not among `ids`, and says why it is not."""
        values, codes = self.distinct(column)
        why = cache(lambda code: f"{quote(name := _id(values[code]))} {ids.why_not(name)}")
        self.fault_each(rows, column, lambda row: why(codes[row]), garbled=garbled)

    def listed(self, row: int, column: str, ids: Ids) -> list[int]:
        """The indices of a cell's ids, joined by semicolons; empty, with a fault, if one is unknown."""
        names = ids.split(clean_id(self.cell(row, column)))
        found = {name: ids.find(name) for name in names}
        for name, index in found.items():
            if index < 0:
                self.fault(row, column, f"{quote(name)} {ids.why_not(name)}")
                return []
        return [found[name] for name in names]

    def among(self, column: str, values: Sequence[str]) -> Flags:
        """Which rows have one of the values, however it is spelled."""
        wanted = set(map(loosely, values))
        return self.where(column, lambda cell: loosely(_id(cell)) in wanted)

    def alike(self, columns: Sequence[str]) -> Ints:
        """A group number for each row, from 0 up. Rows share one if they agree in those columns."""
        codes = (self.distinct(name)[1] for name in columns)
        return factorized(groups_of(np.zeros(len(self), np.int64), *codes))[1]

    def without_repeats(self) -> "Table":
        """Without rows that repeat an earlier one in every column."""
        group: Ints = np.zeros(len(self), np.int64)
        for name in self.columns or [""]:
            groups, group = factorized(groups_of(group, self.distinct(name)[1]))
            if len(groups) == len(self):  # as a rule the first few columns tell all rows apart
                return self
        kept = np.sort(np.unique(group, return_index=True)[1])
        line = self.lines[np.delete(np.arange(len(self)), kept)[0]]
        self.findings.warn(f"left out {counted(len(self) - len(kept), 'repeated row')}", self.file, line)
        return self.take(kept)

    def keyed(self, column: str) -> tuple["Table", tuple[str, ...]]:
        """The table with one row for each id in the column, in natural order, and those ids."""
        table = self.without_repeats()
        table.require(column)
        first: dict[str, int] = {}
        for row, name in enumerate(table.ids(column)):
            if name and first.setdefault(name, row) != row:
                message = f"{quote(name)} is on line {table.lines[first[name]]} too; give each row its own id"
                table.fault(row, column, message)
        table.report()
        names = list(first)
        ids = tuple(names[place] for place in natural_order(names))
        return table.take([first[name] for name in ids]), ids

    def fill(self, values: Floats, default: Floats | float, column: str, what: str) -> Floats:
        """`values` with the default in place of NaN. A finding says how many were filled, and with `what`."""
        blank = np.isnan(values)
        if rows := int((blank & ~self.bad).sum()):
            line = None if blank.all() else min(self.lines[row] for row in np.flatnonzero(blank).tolist())
            self.findings.default(
                f"not given in {counted(rows, 'row')}; took {what}", self.file, line, column
            )
        return np.where(blank, default, values)


def trimmed(cell: str) -> str:
    """A cell without padding, a stray byte-order mark, or the `="0700"` that keeps text in Excel."""
    cell = cell.strip().strip("\0\ufeff\x1a")
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def _all_trimmed(cells: list[str]) -> list[str]:
    joined = "".join(cells)
    return list(map(trimmed if any(mark in joined for mark in '"\0\ufeff\x1a') else str.strip, cells))


def has_id(cell: str) -> bool:
    return cell not in _NO_ID


def _id(cell: str) -> str:
    return "" if cell in _NO_ID else clean_id(cell)


def word(cell: str) -> str:
    """A cell that names a kind, in lower case and without stray punctuation."""
    return unicodedata.normalize("NFKC", _id(cell)).lower().strip(" .,;:!")


def _flag(cell: str) -> float:
    if word(cell) in _YES + _NO:
        return float(word(cell) in _YES)
    raise ValueError("is neither true nor false; write one of the two")


def positive(values: Floats) -> Floats:
    """NaN in place of zero, which many files write for "not known"."""
    return np.where(values > 0, values, math.nan)
