"""Guests' codes, as they are stored."""
