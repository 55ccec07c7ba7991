"""Choose the language of a driver's pages."""

from fastapi import APIRouter

router = APIRouter(include_in_schema=False)
