"""Replay, the audit and the studies: mechanisms at work with no server."""
