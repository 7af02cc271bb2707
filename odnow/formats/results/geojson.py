"""Links as GeoJSON."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from odnow.formats.gmns.crs import WGS84, known_crs
from odnow.formats.gmns.geometry import listed_shapes
from odnow.formats.results.tables import figures
from odnow.formats.tables.numbers import DECIMALS
from odnow.model.arrays import ratio
from odnow.model.results import Window
from odnow.model.scenario import Scenario

Columns = dict[str, NDArray[Any]]  # of text, or of numbers with NaN for what is not known


def texts(cells: Iterable[str]) -> NDArray[Any]:
    return np.array(list(cells), object)


def period_columns(scenario: Scenario, window: Window, rows: int) -> Columns:
    return {name: texts([scenario.clock.iso(getattr(window, name))] * rows) for name in ("start", "end")}


def as_one(windows: Sequence[Window]) -> Window | None:
    """The windows as one, with total trips and link counts and mean speeds. Other fields are the first's."""
    if not windows:
        return None
    count = np.array([window.link_count for window in windows])
    speed = np.array([window.link_speed_mps for window in windows])
    return replace(
        windows[0],
        end=windows[-1].end,
        volume=np.sum([window.volume for window in windows], axis=0, dtype=float),
        link_count=count.sum(axis=0),
        link_speed_mps=ratio(count.sum(axis=0), ratio(count, speed).sum(axis=0), np.nan),
    )


def link_columns(scenario: Scenario, window: Window | None) -> Columns:
    links, node_ids, units = scenario.network.links, texts(scenario.network.nodes.ids), scenario.units
    columns = {
        "link_id": texts(links.ids),
        "from_node_id": node_ids[links.tail],
        "to_node_id": node_ids[links.head],
        "length": figures(links.length_m / units.metres, 6),
        "lanes": figures(links.lanes, 4),
        "capacity": figures(3600 * ratio(links.capacity_vps, links.lanes), 1),
        "free_speed": figures(links.free_speed_mps / units.metres_per_second, 2),
    }
    if window is not None:
        columns |= period_columns(scenario, window, len(links.ids))
        columns["count"] = figures(window.link_count, DECIMALS)
        columns["speed"] = figures(window.link_speed_mps / units.metres_per_second, 2)
    named = {"name": links.names, "facility_type": links.road_class}
    return columns | {key: texts(cells) for key, cells in named.items() if cells}


def links_geojson(scenario: Scenario, window: Window | None = None) -> dict[str, Any]:
    """A line for each link, with its count and speed in the window if one is given.

    Coordinates are the network's own. If they are not WGS 84, `crs` names them as GIS programs expect.
    """
    network = scenario.network
    rows = pl.DataFrame(link_columns(scenario, window), nan_to_null=True).iter_rows(named=True)
    features = [
        {
            "type": "Feature",
            "id": properties["link_id"],
            "geometry": {"type": "LineString", "coordinates": shape},
            "properties": properties,
        }
        for shape, properties in zip(listed_shapes(network, 7), rows, strict=True)
    ]
    collection: dict[str, Any] = {"type": "FeatureCollection", "features": features}
    if (crs := known_crs(network.crs)) and not crs.equals(WGS84, ignore_axis_order=True):
        code = crs.to_epsg(min_confidence=100)
        name = f"urn:ogc:def:crs:EPSG::{code}" if code else crs.to_wkt()
        collection["crs"] = {"type": "name", "properties": {"name": name}}
    return collection
