"""Adjustments, invoices and credit notes."""

from fastapi import APIRouter

router = APIRouter(tags=["money"])
