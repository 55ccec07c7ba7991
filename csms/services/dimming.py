"""The grid operator's dimming, and its log."""


class DimmingService:
    pass
