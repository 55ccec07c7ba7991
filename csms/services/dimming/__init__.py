"""The grid operator's dimming, and its log."""

from csms.services.dimming.service import DimmingService

__all__ = ["DimmingService"]
