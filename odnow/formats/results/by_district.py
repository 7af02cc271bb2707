"""Results added up by district, and the list of zones that says which district each is in."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from odnow.formats.results.tables import Block, Rows, as_csv
from odnow.formats.tables.numbers import DECIMALS, json_number
from odnow.formats.tables.writing import write_csv, write_text
from odnow.model.arrays import Floats
from odnow.model.districts import districts_of, zone_names, zone_points
from odnow.model.results import Window
from odnow.model.scenario import Scenario

HEADER = "o_district,d_district,start,end,volume,lower,upper,finalized"
_ENDS, _TRIPS = ("o_district", "d_district"), ("volume", "lower", "upper")


class DistrictFlow(NamedTuple):
    """Trips in one window. The bounds are None where the window has no intervals by district."""

    o_district: str | None  # None for all districts together
    d_district: str | None
    volume: float
    lower: float | None
    upper: float | None
    prior: float


def district_flows(scenario: Scenario, window: Window, *, totals: bool = False) -> list[DistrictFlow]:
    """The trips between districts that an OD pair joins; with `totals`, the row and column sums.

    The bounds come from the estimator. Adding up the bounds of the pairs would make them too wide.
    """
    districts = districts_of(scenario.network)
    count = len(districts.ids)
    cell = districts.of_zone[scenario.pairs.origin] * count + districts.of_zone[scenario.pairs.destination]

    def summed(by_pair: Floats) -> Floats:
        """[districts + 1, districts + 1], as `DistrictIntervals`."""
        table = np.bincount(cell, by_pair, count * count).reshape(count, count)
        table = np.column_stack([table, table.sum(axis=1)])
        return np.vstack([table, table.sum(axis=0)])

    origin, destination = np.nonzero(summed(np.ones(len(cell))))
    chosen = (np.maximum(origin, destination) == count) == totals
    cells = origin[chosen], destination[chosen]
    lower = upper = np.full((count + 1, count + 1), np.nan)
    if window.districts is not None:
        lower, upper = window.districts.lower, window.districts.upper
    names = [*districts.ids, None]
    ends = ([names[district] for district in end] for end in cells)
    figures = (
        [json_number(value, DECIMALS) for value in table[cells].tolist()]
        for table in (summed(window.volume), lower, upper, summed(window.prior))
    )
    return list(map(DistrictFlow._make, zip(*ends, *figures, strict=True)))


def _csv(scenario: Scenario, windows: Iterable[Window], *, totals: bool) -> Iterator[str]:
    def block(window: Window) -> Block:
        flows = district_flows(scenario, window, totals=totals)
        ends = {name: pl.Series([getattr(each, name) for each in flows], dtype=pl.String) for name in _ENDS}
        trips = {name: np.array([getattr(each, name) for each in flows], float) for name in _TRIPS}
        return {**ends, **trips, "start": window.start, "end": window.end, "finalized": window.finalized}

    return as_csv(Rows(HEADER, map(block, windows)), scenario.clock)


district_od_csv = partial(_csv, totals=False)
district_totals_csv = partial(_csv, totals=True)


def write_by_district(folder: Path, scenario: Scenario, windows: Sequence[Window]) -> None:
    """Writes district_od.csv, district_totals.csv and zone_districts.csv."""
    write_text(folder / "district_od.csv", district_od_csv(scenario, windows))
    write_text(folder / "district_totals.csv", district_totals_csv(scenario, windows))
    network, districts = scenario.network, districts_of(scenario.network)
    names = zone_names(network)
    places = zone_points(network).round(7).tolist()
    rows = [
        (zone_id, names[zone], districts.ids[districts.of_zone[zone]], *places[zone])
        for zone, zone_id in enumerate(network.zone_ids)
    ]
    write_csv(folder / "zone_districts.csv", ("zone_id", "name", "district", "x_coord", "y_coord"), rows)
