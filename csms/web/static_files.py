"""The pages' styles, scripts and pictures."""

import hashlib
from functools import cache
from pathlib import Path

from fastapi import APIRouter, HTTPException, Request, Response

router = APIRouter(include_in_schema=False)

_FOLDER = Path(__file__).with_name("static")
_TYPES = {
    ".css": "text/css",
    ".js": "text/javascript",
    ".mjs": "text/javascript",
    ".svg": "image/svg+xml",
    ".png": "image/png",
    ".webmanifest": "application/manifest+json",
}
"""Stated here, since some systems' tables call a script plain text, which no browser runs."""


@cache
def _served() -> dict[str, Path]:
    paths = (path for path in _FOLDER.rglob("*.*") if path.suffix in _TYPES)
    return {path.relative_to(_FOLDER).as_posix(): path for path in paths}


@router.get("/static/{name:path}")
async def static_file(request: Request, name: str) -> Response:
    """Read on the loop: the files are small, and a fast clock would not wait for a thread."""
    if (path := _served().get(name)) is None:
        raise HTTPException(404, "no such file")
    content = path.read_bytes()
    headers = {"ETag": f'"{hashlib.sha256(content).hexdigest()[:32]}"'}
    if headers["ETag"] in request.headers.get("If-None-Match", ""):
        return Response(status_code=304, headers=headers)
    return Response(content, media_type=_TYPES[path.suffix], headers=headers)
