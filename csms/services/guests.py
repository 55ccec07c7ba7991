"""Guests' codes."""


class GuestService:
    pass
