"""Drivers, their cards and their groups."""

from fastapi import APIRouter

router = APIRouter(tags=["people"])
