"""Faults for simulated chargers: outages, bent messages, and profiles refused or ignored."""
