"""Make and start the history service."""

from csms.server.parts import Parts
from csms.services.history import HistoryService


async def start_history(parts: Parts) -> HistoryService:
    return HistoryService()
