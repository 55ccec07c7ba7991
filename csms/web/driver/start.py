"""Start a bay from its page, as a signed-in driver or as a guest."""

from fastapi import APIRouter

router = APIRouter(include_in_schema=False)
