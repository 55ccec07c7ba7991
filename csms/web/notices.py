"""Tell the manager when something needs attention."""

from fastapi import APIRouter

router = APIRouter(tags=["notices"])
