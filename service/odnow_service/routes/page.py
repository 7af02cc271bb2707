"""The dashboard's files. They hold no data, so they need no key."""

from html import escape

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse
from starlette.staticfiles import StaticFiles

from odnow_service.assets import DASHBOARD, PLOTLY, STYLES, fill
from odnow_service.config import TILE_HOST

# Plotly writes its own style sheet, and draws a heat map as an image.
POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:{tiles}; "
    "base-uri 'none'; form-action 'none'"
)
REVALIDATE = {"Cache-Control": "no-cache"}  # so that an upgrade never mixes old and new modules
HEAD = "".join(f'<link rel="stylesheet" href="dashboard/{name}">\n' for name in STYLES) + (
    '<script defer src="dashboard/plotly.min.js"></script>\n'
    '<script type="module" src="dashboard/live.js"></script>\n'
)
OURS, PLOTLYS = (StaticFiles(directory=folder) for folder in (DASHBOARD, PLOTLY.parent))

router = APIRouter(include_in_schema=False)


def page(request: Request, **hints: str) -> Response:
    """Each hint becomes a `<meta name="odnow-...">`."""
    config, tiles = request.app.state.service.config, ""
    if host := TILE_HOST.match(config.tile_url):
        tiles = f" {host[0]}"
        hints |= {"tiles": config.tile_url, "credit": config.tile_credit}
    if config.has_keys:  # saves the page a request that is bound to be refused
        hints["keys"] = "needed"
    meta = "".join(f'<meta name="odnow-{name}" content="{escape(text)}">\n' for name, text in hints.items())
    policy = POLICY.format(tiles=tiles)
    return HTMLResponse(fill(meta + HEAD), headers={"Content-Security-Policy": policy, **REVALIDATE})


@router.get("/")
async def index(request: Request) -> Response:
    return page(request)


@router.get("/dashboard/{path:path}")
async def dashboard_file(request: Request, path: str) -> Response:
    response = await (PLOTLYS if path == PLOTLY.name else OURS).get_response(path, request.scope)
    response.headers.update(REVALIDATE)
    if path.endswith(".js"):  # some systems' tables of types call it plain text, which browsers refuse
        response.headers["Content-Type"] = "text/javascript; charset=utf-8"
    return response
