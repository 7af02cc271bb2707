"""The dashboard's files. They hold no data, so they need no key."""

from pathlib import Path

from fastapi import APIRouter, Request, Response
from starlette.staticfiles import StaticFiles

FILES = StaticFiles(directory=Path(__file__).parents[1] / "dashboard", check_dir=False)

router = APIRouter(include_in_schema=False)


@router.get("/")
async def index(request: Request) -> Response:
    return await dashboard_file(request, "index.html")


@router.get("/dashboard/{path:path}")
async def dashboard_file(request: Request, path: str) -> Response:
    response = await FILES.get_response(path, request.scope)
    response.headers["Cache-Control"] = "no-cache"  # so that an upgrade never mixes old and new modules
    return response
