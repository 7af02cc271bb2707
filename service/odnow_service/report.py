"""An estimate as one HTML file: the dashboard's own modules, with the API's answers packed inside."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from odnow.formats.geojson import links_geojson
from odnow.model.demand import Routes
from odnow.model.results import Estimate, Window
from odnow.model.scenario import Scenario
from odnow.store.networks import Head
from odnow_service import render
from odnow_service.assets import PLOTLY, STYLES, fill
from odnow_service.packing import as_url, head_of, part

PATH_DECIMALS = 4


def report_html(scenario: Scenario, estimate: Estimate) -> Iterator[str]:
    """The file's text, a part at a time."""
    page, end, rest = fill(head_of("report.js", STYLES)).rpartition("</body>")
    yield page
    yield f'<script src="{as_url(PLOTLY.read_bytes())}"></script>\n'
    yield part("head", _head(scenario, estimate))
    routes: dict[Routes, int] = {}  # windows mostly share theirs
    for window in (*estimate.windows, *estimate.last.forecast):
        yield part("window", _window(scenario, estimate, window))
        paths = window.paths and {
            "routes": routes.setdefault(window.paths.routes, len(routes)),
            "volume": render.numbers(window.paths.volume, PATH_DECIMALS),
        }
        yield part("paths", paths)
    for one in routes:
        yield part("routes", {name: getattr(one, name).tolist() for name in ("pair", "offsets", "links")})
    yield end + rest


def _head(scenario: Scenario, estimate: Estimate) -> dict[str, object]:
    last, method, iso = estimate.last, estimate.method, scenario.clock.iso
    only = replace(scenario, settings=replace(scenario.settings, methods=(method,), default_method=method))
    final = [window for window in estimate.windows if window.finalized is not None]
    standing = {
        "seq": len(final),
        "stage": iso(last.time),
        "stage_seconds": estimate.stage_seconds[-1],
        "final_until": iso(final[-1].end) if final else None,
        "rmsn": last.rmsn,
        "health": Counter(last.detectors.health),
        "notes": last.notes,
    }
    return {
        "network": render.network(Head(scenario.name, "", "report", only)),
        "shapes": links_geojson(scenario),
        "status": {"state": "report", "methods": {method: standing}},
        "report": render.detectors(scenario, last),
    }


def _window(scenario: Scenario, estimate: Estimate, window: Window) -> dict[str, object]:
    detail = render.Detail("columns", traffic=True, districts=True)
    body = render.window(scenario, estimate.method, None, window, detail)
    shared = ("zone_ids", "origin", "destination")  # the same in every window, and in the network
    columns = {name: values for name, values in body["columns"].items() if name not in shared}
    ahead = window.start >= estimate.last.time
    kind = "final" if window.finalized is not None else "forecast" if ahead else "open"
    return {**body, "columns": columns, "kind": kind}
