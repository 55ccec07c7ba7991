"""The chaos test: random sites, faulty chargers and a crashing server.

See docs/contributor/reliability.md.
"""
