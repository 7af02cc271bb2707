"""Tables of results as polars frames, and those as CSV or Parquet."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from polars.io.plugins import register_io_source

from odnow.formats.tables.frames import as_series, check_threads, encoded
from odnow.formats.tables.writing import MAY_CHANGE, csv_cell, writing
from odnow.model.arrays import Floats
from odnow.model.clock import Clock

TIMES = ("start", "end", "issued", "finalized", "since", "until")  # in seconds since 1970
TEXTS = ("link_sequence", "link_ids", "quality", "kind", "reason")  # and those that end as below
NAMES = ("_id", "_district", "_class")
FRAME_ROWS = 100_000

# Some rows: each column's values as a series or an array, or the one value that they share, or None.
Block = Mapping[str, Any]


class Rows(NamedTuple):
    header: str  # as in CSV
    blocks: Iterable[Block]
    types: Mapping[str, type[pl.DataType]] = {}  # of the columns whose names do not tell


def figures(values: Floats, decimals: int) -> Floats:
    """As published: rounded, and NaN if not finite. Adding zero turns -0 into 0."""
    return np.where(np.isinf(values), np.nan, np.round(np.asarray(values, float), decimals) + 0.0)


def _schema(rows: Rows) -> dict[str, type[pl.DataType]]:
    def usual(name: str) -> type[pl.DataType]:
        return (
            pl.Int64 if name in TIMES else pl.String if name in TEXTS or name.endswith(NAMES) else pl.Float64
        )

    return {name: rows.types.get(name) or usual(name) for name in rows.header.split(",")}


def _instants(rows: Rows) -> list[str]:
    return [name for name in rows.header.split(",") if name in TIMES and name not in rows.types]


def _frames(rows: Rows) -> Iterator[pl.DataFrame]:
    """The blocks as frames of about `FRAME_ROWS` rows, so that a long run is never in memory at once."""
    check_threads()
    schema, blocks, sizes = _schema(rows), list[Block](), list[int]()

    def column(name: str) -> pl.Series:
        values = [block[name] for block in blocks]
        if isinstance(values[0], pl.Series):
            return pl.concat(values, rechunk=True)
        if isinstance(values[0], np.ndarray):
            return pl.Series(np.concatenate(values), nan_to_null=True)
        return pl.Series(values, dtype=schema[name]).gather(np.repeat(np.arange(len(sizes)), sizes))

    held = 0
    for block in rows.blocks:
        blocks.append(block)
        sizes.append(
            next((len(each) for each in block.values() if isinstance(each, pl.Series | np.ndarray)), 1)
        )
        if (held := held + sizes[-1]) >= FRAME_ROWS:
            yield pl.DataFrame({name: column(name) for name in schema}, schema)
            blocks, sizes, held = [], [], 0
    if held:
        yield pl.DataFrame({name: column(name) for name in schema}, schema)


def as_csv(rows: Rows, clock: Clock, units: Mapping[str, str] = {}) -> Iterator[str]:
    """The header, then whole rows. `units` go after the numbers of those columns."""

    def spelled(column: pl.Series) -> pl.Series:
        if column.dtype == pl.Float64:
            text = column.cast(pl.String).str.strip_suffix(".0")
            return text + units[column.name] if column.name in units else text
        if column.name in _instants(rows):
            times = column.unique().drop_nulls()
            return column.replace_strict(times, list(map(clock.iso, times)), return_dtype=pl.String)
        if column.dtype != pl.String or not column.str.contains(MAY_CHANGE).any():
            return column
        values, codes = encoded(column.fill_null(""))
        return as_series(list(map(csv_cell, values))).gather(codes).alias(column.name)

    yield rows.header + "\n"
    for frame in _frames(rows):
        yield pl.DataFrame(list(map(spelled, frame))).write_csv(include_header=False, quote_style="never")


def _timed(rows: Rows, clock: Clock) -> pl.LazyFrame:
    check_threads()
    schema = _schema(rows)
    times = (pl.col(_instants(rows)) * 1000).cast(pl.Datetime("ms", "UTC"))
    frames = register_io_source(lambda *_: _frames(rows), schema=schema)
    return frames.with_columns(times.dt.convert_time_zone(clock.timezone))


def as_frame(rows: Rows, clock: Clock) -> pl.DataFrame:
    """The rows as one frame, with times as timestamps in the clock's zone."""
    return _timed(rows, clock).collect()


def write_parquet(path: Path, rows: Rows, clock: Clock) -> None:
    frames = _timed(rows, clock)
    with writing(path), path.open("wb") as file:
        frames.sink_parquet(file, compression="zstd")
