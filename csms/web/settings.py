"""Read, change and undo the site's settings."""

from fastapi import APIRouter

router = APIRouter(tags=["settings"])
