"""Ids as parts of topics. Each spelling can be undone, so two ids never share one."""

import re
from urllib.parse import quote


def level(name: str) -> str:
    """As in a URL, so that `/`, `+` and `#` stay text."""
    return quote(name, safe="")


def bay_topic(prefix: str, charger: str, connector: int) -> str:
    return f"{prefix}/bays/{level(charger)}/{connector}"


def slug(name: str) -> str:
    """In the few characters that Home Assistant takes in a discovery topic."""
    return re.sub(rb"[^A-Za-z0-9-]", lambda byte: b"_%02X" % ord(byte[0]), name.encode()).decode()
