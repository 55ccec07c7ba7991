"""Signed meter records, and the keys that they are checked against."""

from fastapi import APIRouter

router = APIRouter(tags=["signed readings"])
