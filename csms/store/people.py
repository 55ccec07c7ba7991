"""Drivers and groups, as they are stored."""
