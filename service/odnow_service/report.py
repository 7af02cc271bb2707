"""An estimate as one HTML file: the dashboard's own modules, with the API's answers packed inside."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace

from odnow.formats.results.geojson import links_geojson
from odnow.formats.results.summary import forecast_score_json, self_check_json
from odnow.model.demand import Routes
from odnow.model.plans import LinkMeasure
from odnow.model.results import Estimate, Window
from odnow.model.scenario import Scenario
from odnow.store.networks import Head
from odnow.store.tracks import LEAD_S, Raised
from odnow_service import render, usual
from odnow_service.assets import PLOTLY, STYLES, fill
from odnow_service.overview import overview
from odnow_service.packing import as_url, head_of, part

PATH_DECIMALS = 4


def report_html(scenario: Scenario, estimate: Estimate, warnings: Iterable[object] = ()) -> Iterator[str]:
    """The file's text, a part at a time."""
    page, end, rest = fill(head_of("report.js", STYLES)).rpartition("</body>")
    yield page
    yield f'<script src="{as_url(PLOTLY.read_bytes())}"></script>\n'
    yield part("head", _head(scenario, estimate) | {"overview": overview(scenario, estimate, warnings)})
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
        "final_until": iso(final[-1].end) if final else None,
        "self_check": self_check_json(last.self_check),
        "forecast_score": forecast_score_json(last.forecast_score),
        "health": Counter(last.detectors.health),
        "notes": last.notes,
    }
    starts = [window.start for window in (*estimate.windows, *last.forecast)]
    compared = usual.with_usual(scenario.clock, starts, usual.given_slots(scenario), starts)
    return {
        "with_usual": [iso(start) for start in compared],
        "network": render.network(Head(scenario.name, "", "report", only)),
        "shapes": links_geojson(scenario),
        "status": {"state": "report", "methods": {method: standing}},
        "report": render.detectors(scenario, last),
        "raised": [
            render.event(scenario, method, Raised(seq, *issued))
            for seq, issued in enumerate(estimate.events, 1)
        ],
        "reported": [
            render.measure(scenario, each)
            for each in scenario.incidents_known(last.time)
            if isinstance(each, LinkMeasure)
        ],
    }


def _window(scenario: Scenario, estimate: Estimate, window: Window) -> dict[str, object]:
    detail = render.Detail("columns", traffic=True, districts=True, classes=True)
    body = render.window(scenario, estimate.method, None, window, detail)
    shared = ("zone_ids", "origin", "destination")  # the same in every window, and in the network
    columns = {name: values for name, values in body["columns"].items() if name not in shared}
    ahead = window.start >= estimate.last.time
    kind = "final" if window.finalized is not None else "forecast" if ahead else "open"
    return {**body, "columns": columns, "kind": kind, **_forecast(scenario, estimate, window, ahead=ahead)}


def _forecast(scenario: Scenario, estimate: Estimate, window: Window, *, ahead: bool) -> dict[str, object]:
    """The one that the service would set beside what the detectors read in the window."""
    latest = window.end if ahead else window.end - min(LEAD_S, scenario.settings.forecast_seconds)
    for issued, each in reversed(estimate.detector_forecasts):
        if each.start == window.start and issued <= latest:
            columns = render.forecast_columns(render.forecast_table(scenario, each))
            counts = {name: values for name, values in columns.items() if name.startswith("count")}
            return {"issued": scenario.clock.iso(issued), "detector_forecast": counts}
    return {}
