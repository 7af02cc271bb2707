"""Results as CSV files and summary.json, in the scenario's units and local time."""

import json
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from odnow.formats.findings import bad_file
from odnow.formats.geojson import links_geojson
from odnow.formats.gmns.units import density_metres
from odnow.formats.numbers import DECIMALS as DECIMALS
from odnow.formats.numbers import json_number
from odnow.model.arrays import Floats, ratio
from odnow.model.demand import Routes
from odnow.model.readings import Readings
from odnow.model.results import Estimate, Window
from odnow.model.scenario import Scenario

SUMMARY_VERSION = 1
_NUMBER = re.compile(r"-[0-9]+(\.[0-9]+)?")


def csv_cell(text: str) -> str:
    """Text that no spreadsheet takes for a formula, whichever separator it splits on."""
    if text.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', text) else text


def _figures(values: Floats, decimals: int) -> list[str]:
    rounded = np.round(np.asarray(values, float), decimals) + 0.0  # adding zero turns -0 into 0
    return [f"{value:.15g}" if math.isfinite(value) else "" for value in rounded.tolist()]


def _block(
    before: str, keys: Sequence[str], middle: str, columns: Sequence[list[str]], after: str = ""
) -> str:
    rows = zip(keys, map(",".join, zip(*columns, strict=True)), strict=True)
    return "".join([f"{before}{key},{middle},{values}{after}\n" for key, values in rows])


def _pair_cells(scenario: Scenario) -> list[str]:
    zones, pairs = [csv_cell(name) for name in scenario.network.zone_ids], scenario.pairs
    return [
        f"{zones[o]},{zones[d]}"
        for o, d in zip(pairs.origin.tolist(), pairs.destination.tolist(), strict=True)
    ]


def _period(scenario: Scenario, window: Window) -> str:
    return f"{scenario.clock.iso(window.start)},{scenario.clock.iso(window.end)}"


def _link_columns(scenario: Scenario, window: Window) -> list[list[str]]:
    return [
        _figures(window.link_count, DECIMALS),
        _figures(window.link_speed_mps / scenario.units.metres_per_second, 2),
    ]


def od_csv(scenario: Scenario, windows: Iterable[Window]) -> Iterator[str]:
    """The text of od.csv: the header, then a window at a time."""
    yield "o_zone_id,d_zone_id,start,end,volume,lower,upper,finalized\n"
    pairs = _pair_cells(scenario)
    for window in windows:
        finalized = "" if window.finalized is None else scenario.clock.iso(window.finalized)
        columns = [_figures(values, DECIMALS) for values in (window.volume, window.lower, window.upper)]
        yield _block("", pairs, _period(scenario, window), columns, f",{finalized}")


def links_csv(scenario: Scenario, windows: Iterable[Window]) -> Iterator[str]:
    yield "link_id,start,end,count,speed\n"
    links = [csv_cell(name) for name in scenario.network.links.ids]
    for window in windows:
        yield _block("", links, _period(scenario, window), _link_columns(scenario, window))


def paths_csv(scenario: Scenario, windows: Iterable[Window]) -> Iterator[str]:
    """A row for each route that carries trips. Its links are joined by semicolons, as GMNS does."""
    yield "o_zone_id,d_zone_id,link_sequence,start,end,volume\n"
    pairs, names = _pair_cells(scenario), scenario.network.links.ids

    @cache
    def key(routes: Routes, route: int) -> str:
        return f"{pairs[routes.pair[route]]},{csv_cell(';'.join(names[link] for link in routes[route]))}"

    for window in windows:
        if paths := window.paths:
            used = np.flatnonzero(np.round(paths.volume, DECIMALS))
            keys = [key(paths.routes, route) for route in used.tolist()]
            yield _block("", keys, _period(scenario, window), [_figures(paths.volume[used], DECIMALS)])


def _od_forecast_csv(scenario: Scenario, forecasts: Iterable[tuple[int, Window]]) -> Iterator[str]:
    yield "issued,o_zone_id,d_zone_id,start,end,volume\n"
    pairs = _pair_cells(scenario)
    for issued, window in forecasts:
        yield _block(
            f"{scenario.clock.iso(issued)},",
            pairs,
            _period(scenario, window),
            [_figures(window.volume, DECIMALS)],
        )


def _link_forecast_csv(scenario: Scenario, forecasts: Iterable[tuple[int, Window]]) -> Iterator[str]:
    yield "issued,link_id,start,end,count,speed\n"
    links = [csv_cell(name) for name in scenario.network.links.ids]
    for issued, window in forecasts:
        yield _block(
            f"{scenario.clock.iso(issued)},",
            links,
            _period(scenario, window),
            _link_columns(scenario, window),
        )


def readings_csv(scenario: Scenario, readings: Readings) -> str:
    """Readings as CSV that reads back the same. Measures that none of them has get no column."""
    measures = {
        "count": readings.count,
        "speed": readings.speed_mps / scenario.units.metres_per_second,
        "occupancy": readings.occupancy * 100,
        "density": readings.density_vpm * density_metres(scenario.units),
        "travel_time": readings.travel_time_s,
    }
    names = [csv_cell(name) for name in readings.source_ids]
    times = {time: scenario.clock.iso(time) for time in np.union1d(readings.start, readings.end).tolist()}
    columns = {
        "detector_id": [names[source] for source in readings.source.tolist()],
        "start": [times[time] for time in readings.start.tolist()],
        "end": [times[time] for time in readings.end.tolist()],
    }
    for name, values in measures.items():
        if name == "count" or not np.isnan(values).all():
            unit = "%" if name == "occupancy" else ""  # so that no setting changes its meaning
            columns[name] = ["" if math.isnan(value) else f"{value:.15g}{unit}" for value in values.tolist()]
    return "".join(
        f"{','.join(row)}\n" for row in chain([tuple(columns)], zip(*columns.values(), strict=True))
    )


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Makes the file's folder, and names the file if it cannot be written."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise bad_file(
            f"cannot be written: {error.strerror or error}; choose another --out", str(path)
        ) from None


def write_text(path: Path, parts: Iterable[str]) -> None:
    with writing(path), path.open("w", encoding="utf-8", newline="") as file:
        file.writelines(parts)


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Any table. None and NaN are empty cells."""

    def cell(value: object) -> str:
        if isinstance(value, str):
            return csv_cell(value)
        return "" if value is None or value != value else str(value)

    write_text(path, (",".join(map(cell, row)) + "\n" for row in chain([header], rows)))


def write_estimate(
    folder: str | Path, scenario: Scenario, estimate: Estimate, warnings: Iterable[object] = ()
) -> None:
    """Writes od.csv, links.csv, od_forecast.csv, link_forecast.csv, links.geojson and summary.json."""
    folder = Path(folder)
    write_text(folder / "od.csv", od_csv(scenario, estimate.windows))
    write_text(folder / "links.csv", links_csv(scenario, estimate.windows))
    if estimate.method == "pathflow":
        write_text(folder / "paths.csv", paths_csv(scenario, estimate.windows))
    write_text(folder / "od_forecast.csv", _od_forecast_csv(scenario, estimate.forecasts))
    write_text(folder / "link_forecast.csv", _link_forecast_csv(scenario, estimate.forecasts))
    write_text(folder / "links.geojson", [json.dumps(links_geojson(scenario, _as_one(estimate.windows)))])
    write_text(folder / "summary.json", [json.dumps(summarize(scenario, estimate, warnings), indent=2), "\n"])


def _as_one(windows: Sequence[Window]) -> Window | None:
    """A window whose link counts and speeds are those of the whole run."""
    if not windows:
        return None
    count = np.array([window.link_count for window in windows])
    speed = np.array([window.link_speed_mps for window in windows])
    mean_speed = ratio(count.sum(axis=0), ratio(count, speed).sum(axis=0), np.nan)
    return replace(windows[0], end=windows[-1].end, link_count=count.sum(axis=0), link_speed_mps=mean_speed)


def _fit(observed: Floats, estimated: Floats, seconds: int) -> dict[str, float | None]:
    """Of counts per departure interval, where there were readings."""
    known = ~np.isnan(observed + estimated)
    observed, estimated = observed[known], estimated[known]
    error, level = estimated - observed, float(observed.sum())
    geh = np.sqrt(2 * error**2 / np.maximum(observed + estimated, 1e-9) * 3600 / seconds)
    return {
        "observed": json_number(level, 1),
        "estimated": json_number(estimated.sum(), 1),
        "rmsn": json_number(np.sqrt(len(error) * (error**2).sum()) / level) if level else None,
        "geh_under_5": json_number((geh < 5).mean()) if len(geh) else None,
    }


def summarize(scenario: Scenario, estimate: Estimate, warnings: Iterable[object] = ()) -> dict[str, Any]:
    """Fit, drift from the prior and unseen pairs stand apart: a good fit does not prove a good OD."""
    windows, last, seconds = estimate.windows, estimate.last, scenario.settings.departure_seconds
    shape = len(windows), len(scenario.detectors.ids)
    observed = np.reshape([window.detector_observed for window in windows], shape)
    estimated = np.reshape([window.detector_estimated for window in windows], shape)
    prior = sum(float(window.prior.sum()) for window in windows)
    moved = sum(float(abs(window.volume - window.prior).sum()) for window in windows)
    return {
        "version": SUMMARY_VERSION,
        "name": scenario.name,
        "method": estimate.method,
        "windows": len(windows),
        "finalized": sum(window.finalized is not None for window in windows),
        "trips": json_number(sum(float(window.volume.sum()) for window in windows), 1),
        "speed_unit": scenario.units.speed_name,
        "status": last.status,
        "fit": _fit(observed, estimated, seconds),
        "drift": json_number(moved / prior) if prior else None,
        "pairs": len(scenario.pairs),
        "unseen_pairs": int(last.unseen.sum()),
        "warnings": [*map(str, warnings), *estimate.notes],
        "detectors": [
            {
                "detector_id": name,
                "health": last.detectors.health[index],
                "reason": last.detectors.reason[index],
                "weight": json_number(last.detectors.weight[index]),
                **_fit(observed[:, index], estimated[:, index], seconds),
            }
            for index, name in enumerate(scenario.detectors.ids)
        ],
        "stage_seconds": [round(seconds, 4) for seconds in estimate.stage_seconds],
    }
