"""What the site did on past days."""

from csms.services.history.service import HistoryService

__all__ = ["HistoryService"]
