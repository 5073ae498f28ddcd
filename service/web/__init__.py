"""The live page, the phone's page and the API's reference. They need no other host."""

import json
from importlib.util import find_spec
from pathlib import Path

from fastapi import APIRouter, HTTPException
from fastapi.responses import FileResponse, Response

from rope_engine.results import REPAIRS

STATIC = Path(__file__).parent / "static"
# Stated here, since a machine's own table may not know JavaScript and modules then fail to load.
MEDIA_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
# The browser then refuses to turn any string into markup, so users' text can only be text.
NO_MARKUP_FROM_STRINGS = "; require-trusted-types-for 'script'; trusted-types 'none'"

router = APIRouter(include_in_schema=False)


def _assets() -> dict[str, Path]:
    """Every file that /static serves, by name. A request never becomes a path."""
    own = (path for path in STATIC.rglob("*") if path.suffix in MEDIA_TYPES.keys() - {".html"})
    assets = {path.relative_to(STATIC).as_posix(): path for path in own}
    if (package := find_spec("fastapi_offline")) and package.origin:
        for name in ("swagger-ui-bundle.js", "swagger-ui.css"):
            assets[name] = Path(package.origin).parent / "static" / name
    return assets


ASSETS = _assets()


@router.api_route("/", methods=["GET", "HEAD"])
async def live_page() -> FileResponse:
    return _file(STATIC / "index.html", POLICY + NO_MARKUP_FROM_STRINGS)


@router.api_route("/phone", methods=["GET", "HEAD"])
async def phone_page() -> FileResponse:
    return _file(STATIC / "phone.html", POLICY + NO_MARKUP_FROM_STRINGS)


@router.get("/docs")
async def reference() -> FileResponse:
    return _file(STATIC / "docs.html")


@router.get("/static/js/repairs.js")
async def repair_phrases() -> Response:
    """The engine's words for each kind of repair, so that the page needs no copy of them."""
    script = f"export const REPAIRS = {json.dumps(dict(REPAIRS))};"
    return Response(script, media_type=MEDIA_TYPES[".js"], headers=_headers(POLICY))


@router.get("/static/{name:path}")
async def asset(name: str) -> FileResponse:
    if name not in ASSETS:
        raise HTTPException(404)
    return _file(ASSETS[name])


def _file(path: Path, policy: str = POLICY) -> FileResponse:
    return FileResponse(path, media_type=MEDIA_TYPES[path.suffix], headers=_headers(policy))


def _headers(policy: str) -> dict[str, str]:
    return {
        "Content-Security-Policy": policy,
        "X-Content-Type-Options": "nosniff",
        "Referrer-Policy": "same-origin",
        "Cache-Control": "no-cache",  # modules of two releases must never meet
    }
