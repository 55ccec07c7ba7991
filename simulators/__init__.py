"""Simulated chargers, cars and car parks. Internal: use them through the `csms` command."""
