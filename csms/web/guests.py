"""Make, list and end guests' codes."""

from fastapi import APIRouter

router = APIRouter(tags=["guests"])
