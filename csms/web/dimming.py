"""The grid operator's dimming, and its log."""

from fastapi import APIRouter

router = APIRouter(tags=["dimming"])
