"""A page of the dashboard's files as one HTML file, with its data packed inside."""

import gzip
import re
from base64 import b64encode
from collections.abc import Iterable

import orjson

from odnow_service.assets import DASHBOARD

# The file can reach nothing outside itself.
POLICY = (
    "default-src 'none'; script-src 'unsafe-inline' data:; style-src 'unsafe-inline'; "
    "img-src data: blob:; connect-src data:"
)
_IMPORT = re.compile(r'from "\./([\w-]+\.js)"')


def head_of(module: str, styles: Iterable[str]) -> str:
    """What goes in the page's head: its style sheets, and a module with all that it imports."""
    css = "".join((DASHBOARD / name).read_text("utf-8") for name in styles)
    return (
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">\n'
        f"<style>{css}</style>\n"
        f'<script type="importmap">{orjson.dumps({"imports": _modules(module, {})}).decode()}</script>\n'
        f'<script type="module">import "{module}";</script>\n'
    )


def as_url(script: bytes) -> str:
    return f"data:text/javascript;charset=utf-8;base64,{b64encode(script).decode()}"


def _modules(name: str, found: dict[str, str]) -> dict[str, str]:
    """A module and all that it imports, by name. Relative imports do not work from a data URL."""
    if name not in found:
        source = (DASHBOARD / name).read_text("utf-8")
        found[name] = as_url(_IMPORT.sub(r'from "\1"', source).encode())
        for imported in _IMPORT.findall(source):
            _modules(imported, found)
    return found


def part(name: str, body: object) -> str:
    """Packed, so users' text cannot end the element that holds it."""
    packed = b64encode(gzip.compress(orjson.dumps(body), 5, mtime=0)).decode()
    return f'<script type="application/gzip" data-part="{name}">{packed}</script>\n'
