"""The tables of an estimate, and the folder that holds them."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache
from itertools import starmap
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from odnow.formats.gmns.units import density_metres
from odnow.formats.results.by_district import write_by_district
from odnow.formats.results.geojson import as_one, links_geojson
from odnow.formats.results.gis import GisFormat, layers_of, write_layers
from odnow.formats.results.summary import summarize
from odnow.formats.results.tables import Block, Rows, as_csv, figures, write_parquet
from odnow.formats.tables.frames import as_series
from odnow.formats.tables.numbers import DECIMALS
from odnow.formats.tables.writing import write_text
from odnow.model.arrays import Floats, Ints
from odnow.model.classes import ByClass
from odnow.model.demand import Routes
from odnow.model.readings import MEASURES, Readings
from odnow.model.results import Estimate, Event, Window
from odnow.model.scenario import Scenario

READING_DECIMALS = 12  # all but the noise of changing units


def _pairs(scenario: Scenario, chosen: Ints | slice = slice(None)) -> dict[str, pl.Series]:
    zones, pairs = as_series(scenario.network.zone_ids), scenario.pairs
    return {
        "o_zone_id": zones.gather(pairs.origin[chosen]),
        "d_zone_id": zones.gather(pairs.destination[chosen]),
    }


def _period(window: Window) -> dict[str, int]:
    return {"start": window.start, "end": window.end}


def link_bounds(scenario: Scenario, window: Window) -> list[Floats]:
    """The lower and upper bounds of link counts, then of speeds in the user's unit. NaN if unknown."""
    ends = window.link_lower, window.link_upper, window.link_speed_lower_mps, window.link_speed_upper_mps
    units = 1, 1, scenario.units.metres_per_second, scenario.units.metres_per_second
    unknown = np.full(len(window.link_count), np.nan)
    return [
        unknown if end is None else end.astype(float) / unit for end, unit in zip(ends, units, strict=True)
    ]


def journey_times_s(window: Window) -> Floats:
    """[pairs] as published; NaN in a window that has none."""
    return figures(
        np.full(len(window.volume), np.nan) if window.travel_time_s is None else window.travel_time_s, 1
    )


def _od(scenario: Scenario, windows: Iterable[Window]) -> Rows:
    pairs = _pairs(scenario)

    def block(window: Window) -> Block:
        trips = {name: figures(getattr(window, name), DECIMALS) for name in ("volume", "lower", "upper")}
        rest = {"finalized": window.finalized, "quality": window.quality}
        return {**pairs, **_period(window), **trips, **rest, "travel_time": journey_times_s(window)}

    return Rows(
        "o_zone_id,d_zone_id,start,end,volume,lower,upper,finalized,quality,travel_time", map(block, windows)
    )


def _od_by_class(scenario: Scenario, windows: Iterable[Window]) -> Rows:
    pairs = _pairs(scenario)

    def blocks() -> Iterator[Block]:
        for window in windows:
            for name, trips in class_figures(window).items():
                yield {**pairs, "vehicle_class": name, **_period(window), **trips}

    return Rows("o_zone_id,d_zone_id,vehicle_class,start,end,volume,lower,upper", blocks())


def class_figures(window: Window) -> dict[str, dict[str, Floats]]:
    """Each class's trips and bounds by pair, as published: rounded so that they add up to the total's."""
    if not (classes := window.classes):
        return {}
    running = figures(np.cumsum(classes.volume, axis=0), DECIMALS)
    running[-1] = figures(window.volume, DECIMALS)
    volume = figures(np.diff(np.minimum(running, running[-1]), axis=0, prepend=0), DECIMALS)
    lower = np.minimum(figures(classes.lower, DECIMALS), volume)
    upper = np.maximum(figures(classes.upper, DECIMALS), volume)
    return {
        name: {"volume": volume[at], "lower": lower[at], "upper": upper[at]}
        for at, name in enumerate(classes.names)
    }


def _od_forecast(scenario: Scenario, forecasts: Iterable[tuple[int, Window]]) -> Rows:
    """The rows of od_forecast.csv. Cells without trips have no row."""

    def block(issued: int, window: Window) -> Block:
        volume = figures(window.volume, DECIMALS)
        some = np.flatnonzero(volume)
        made = {"volume": volume[some], "travel_time": journey_times_s(window)[some]}
        return {"issued": issued, **_pairs(scenario, some), **_period(window), **made}

    return Rows("issued,o_zone_id,d_zone_id,start,end,volume,travel_time", starmap(block, forecasts))


def _link_blocks(scenario: Scenario, windows: Iterable[tuple[int | None, Window]]) -> Iterator[Block]:
    links, bounds = as_series(scenario.network.links.ids), ("lower", "upper", "speed_lower", "speed_upper")
    for issued, window in windows:
        yield {
            "issued": issued,
            "link_id": links,
            **_period(window),
            "count": figures(window.link_count, DECIMALS),
            "speed": figures(window.link_speed_mps / scenario.units.metres_per_second, 2),
            **{
                name: figures(end, 1) for name, end in zip(bounds, link_bounds(scenario, window), strict=True)
            },
        }


def _links(scenario: Scenario, windows: Iterable[Window]) -> Rows:
    return Rows(
        "link_id,start,end,count,speed,lower,upper",
        _link_blocks(scenario, ((None, each) for each in windows)),
    )


def _link_forecast(scenario: Scenario, forecasts: Iterable[tuple[int, Window]]) -> Rows:
    header = "issued,link_id,start,end,count,speed,lower,upper,speed_lower,speed_upper"
    return Rows(header, _link_blocks(scenario, forecasts))


def _paths(scenario: Scenario, windows: Iterable[Window]) -> Rows:
    """A row for each route that carries trips. Its links are joined by semicolons, as GMNS does."""

    @cache
    def sequence(routes: Routes, route: int) -> str:
        return ";".join(scenario.network.links.ids[link] for link in routes[route])

    def blocks() -> Iterator[Block]:
        for window in windows:
            if paths := window.paths:
                used = np.flatnonzero(volume := figures(paths.volume, DECIMALS))
                links = as_series([sequence(paths.routes, route) for route in used.tolist()])
                pairs = _pairs(scenario, paths.routes.pair[used])
                yield {**pairs, "link_sequence": links, **_period(window), "volume": volume[used]}

    return Rows("o_zone_id,d_zone_id,link_sequence,start,end,volume", blocks())


def _detector_forecast(scenario: Scenario, estimate: Estimate) -> Rows:
    names, unit = as_series(scenario.detectors.ids), scenario.units.metres_per_second
    blocks = (
        {"issued": issued, "detector_id": names, "start": each.start, "end": each.end}
        | {f"count{end}": figures(getattr(each, f"count{end}"), 2) for end in ("", "_lower", "_upper")}
        | {
            f"speed{end}": figures(getattr(each, f"speed{end}_mps") / unit, 2)
            for end in ("", "_lower", "_upper")
        }
        for issued, each in estimate.detector_forecasts
    )
    return Rows(
        "issued,detector_id,start,end,count,speed,count_lower,count_upper,speed_lower,speed_upper", blocks
    )


def _sections(scenario: Scenario, windows: Iterable[Window]) -> Rows:
    names = as_series(scenario.sections.ids)
    blocks = (
        {"section_id": names, **_period(window), "travel_time": figures(window.section_time_s, 1)}
        for window in windows
        if window.section_time_s is not None
    )
    return Rows("section_id,start,end,travel_time", blocks)


def _section_forecast(scenario: Scenario, estimate: Estimate) -> Rows:
    names = as_series(scenario.sections.ids)
    blocks = (
        {"issued": issued, "section_id": names, "start": each.start, "end": each.end}
        | {name: figures(getattr(each, f"{name}_s"), 1) for name in ("travel_time", "lower", "upper")}
        for issued, each in estimate.section_forecasts
    )
    return Rows("issued,section_id,start,end,travel_time,lower,upper", blocks)


def od_csv(scenario: Scenario, windows: Iterable[Window]) -> Iterator[str]:
    return as_csv(_od(scenario, windows), scenario.clock)


def od_by_class_csv(scenario: Scenario, windows: Iterable[Window]) -> Iterator[str]:
    return as_csv(_od_by_class(scenario, windows), scenario.clock)


def links_csv(scenario: Scenario, windows: Iterable[Window]) -> Iterator[str]:
    return as_csv(_links(scenario, windows), scenario.clock)


def readings_csv(scenario: Scenario, readings: Readings, *, every_column: bool = False) -> str:
    """Readings as CSV that reads back the same. By default, a measure that none has gets no column.

    A reading with classes has a row of all vehicles, and then one for each class.
    """
    kinds = None
    if readings.classes or every_column:
        readings, kinds = _with_rows_of_classes(readings)
    measures = {
        "count": readings.count,
        "speed": readings.speed_mps / scenario.units.metres_per_second,
        "occupancy": readings.occupancy * 100,
        "density": readings.density_vpm * density_metres(scenario.units),
        "travel_time": readings.travel_time_s,
    }
    ids = as_series(readings.source_ids).gather(readings.source)
    block = {"detector_id": ids, "start": readings.start, "end": readings.end} | {
        name: figures(values, READING_DECIMALS)
        for name, values in measures.items()
        if every_column or name == "count" or not np.isnan(values).all()
    }
    if kinds is not None:
        block["vehicle_class"] = kinds
    # With its sign, no setting changes the meaning of an occupancy.
    return "".join(as_csv(Rows(",".join(block), [block]), scenario.clock, {"occupancy": "%"}))


def _with_rows_of_classes(readings: Readings) -> tuple[Readings, pl.Series]:
    classes = readings.classes or ByClass((), np.empty((len(readings), 0)))
    count = np.column_stack((readings.count, classes.count))
    row, kind = np.nonzero((count >= 0) | (np.arange(count.shape[1]) == 0))
    rows = readings.take(row)
    measures: dict[str, Any] = {name: np.where(kind == 0, getattr(rows, name), np.nan) for name in MEASURES}
    measures["count"] = count[row, kind]
    return replace(rows, **measures), as_series(("", *classes.names)).gather(kind)


def _events(events: Iterable[tuple[int, Event]]) -> Rows:
    blocks = (
        vars(each)
        | {"issued": issued, "factor": None if each.factor is None else round(float(each.factor), 2)}
        for issued, each in events
    )
    return Rows("issued,kind,link_id,detector_id,since,factor,reason,until", blocks)


def tables_of(scenario: Scenario, estimate: Estimate) -> dict[str, Rows]:
    """The tables by the names of their files. Their rows are generated lazily, and can be read only once."""
    tables = {
        "od": _od(scenario, estimate.windows),
        "links": _links(scenario, estimate.windows),
        "od_forecast": _od_forecast(scenario, estimate.forecasts),
        "link_forecast": _link_forecast(scenario, estimate.forecasts),
        "detector_forecast": _detector_forecast(scenario, estimate),
        "events": _events(estimate.events),
    }
    if any(window.classes for window in estimate.windows):
        tables["od_by_class"] = _od_by_class(scenario, estimate.windows)
    if scenario.sections.ids:
        tables["sections"] = _sections(scenario, estimate.windows)
        tables["section_forecast"] = _section_forecast(scenario, estimate)
    if estimate.method == "pathflow":
        tables["paths"] = _paths(scenario, estimate.windows)
    return tables


def write_estimate(
    folder: str | Path,
    scenario: Scenario,
    estimate: Estimate,
    warnings: Iterable[object] = (),
    *,
    parquet: bool = False,
    gis: GisFormat | None = None,
) -> None:
    """Writes the files that docs/results.md lists."""
    folder = Path(folder)
    for name, rows in tables_of(scenario, estimate).items():
        if parquet and name != "events":
            write_parquet(folder / f"{name}.parquet", rows, scenario.clock)
        else:
            write_text(folder / f"{name}.csv", as_csv(rows, scenario.clock))
    write_by_district(folder, scenario, estimate.windows)
    write_text(folder / "links.geojson", [json.dumps(links_geojson(scenario, as_one(estimate.windows)))])
    write_text(folder / "summary.json", [json.dumps(summarize(scenario, estimate, warnings), indent=2), "\n"])
    if gis:
        write_layers(
            folder, layers_of(scenario, estimate.windows, estimate.events, estimate.last.detectors), gis
        )
