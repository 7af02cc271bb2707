"""An estimate as one HTML file: the dashboard's own modules, with the API's answers packed inside."""

import gzip
import re
from base64 import b64encode
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import orjson

from odnow.formats.geojson import links_geojson
from odnow.model.demand import Routes
from odnow.model.results import Estimate, Window
from odnow.model.scenario import Scenario
from odnow.store.networks import Head
from odnow_service import render
from odnow_service.assets import DASHBOARD, PLOTLY, STYLES, fill

# The file can reach nothing outside itself.
POLICY = (
    "default-src 'none'; script-src 'unsafe-inline' data:; style-src 'unsafe-inline'; "
    "img-src data: blob:; connect-src data:"
)
PATH_DECIMALS = 4
_IMPORT = re.compile(r'from "\./([\w-]+\.js)"')


def report_html(scenario: Scenario, estimate: Estimate) -> Iterator[str]:
    """The file's text, a part at a time."""
    styles = "".join((DASHBOARD / name).read_text("utf-8") for name in STYLES)
    head = (
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">\n'
        f"<style>{styles}</style>\n"
        f'<script type="importmap">{orjson.dumps({"imports": _modules("report.js", {})}).decode()}</script>\n'
        '<script type="module">import "report.js";</script>\n'
    )
    page, end, rest = fill(head).rpartition("</body>")
    yield page
    yield f'<script src="{_as_url(PLOTLY.read_bytes())}"></script>\n'
    yield _part("head", _head(scenario, estimate))
    routes: dict[Routes, int] = {}  # windows mostly share theirs
    for window in (*estimate.windows, *estimate.last.forecast):
        yield _part("window", _window(scenario, estimate, window))
        paths = window.paths and {
            "routes": routes.setdefault(window.paths.routes, len(routes)),
            "volume": render.numbers(window.paths.volume, PATH_DECIMALS),
        }
        yield _part("paths", paths)
    for one in routes:
        yield _part("routes", {name: getattr(one, name).tolist() for name in ("pair", "offsets", "links")})
    yield end + rest


def _as_url(script: bytes) -> str:
    return f"data:text/javascript;charset=utf-8;base64,{b64encode(script).decode()}"


def _modules(name: str, found: dict[str, str]) -> dict[str, str]:
    """A module and all that it imports, by name. Relative imports do not work from a data URL."""
    if name not in found:
        source = (DASHBOARD / name).read_text("utf-8")
        found[name] = _as_url(_IMPORT.sub(r'from "\1"', source).encode())
        for imported in _IMPORT.findall(source):
            _modules(imported, found)
    return found


def _part(name: str, body: object) -> str:
    """Packed, so users' text cannot end the element that holds it."""
    packed = b64encode(gzip.compress(orjson.dumps(body), 5, mtime=0)).decode()
    return f'<script type="application/gzip" data-part="{name}">{packed}</script>\n'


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
    body = render.window(scenario, estimate.method, None, window, render.Detail("columns", traffic=True))
    shared = ("zone_ids", "origin", "destination")  # the same in every window, and in the network
    columns = {name: values for name, values in body["columns"].items() if name not in shared}
    ahead = window.start >= estimate.last.time
    kind = "final" if window.finalized is not None else "forecast" if ahead else "open"
    return {**body, "columns": columns, "kind": kind}
