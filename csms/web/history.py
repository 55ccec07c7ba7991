"""What the site did on past days."""

from fastapi import APIRouter

router = APIRouter(tags=["history"])
