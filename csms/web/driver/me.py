"""A driver's own pages, and the calls that they make."""

from fastapi import APIRouter

router = APIRouter(include_in_schema=False)
