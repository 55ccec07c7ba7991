"""The sign at each bay: its name, and the QR code that opens the driver's page."""

import asyncio
import re
from dataclasses import dataclass
from functools import lru_cache
from ipaddress import ip_address
from urllib.parse import quote, urlsplit

import segno

from csms.site.site import Site


@dataclass(frozen=True, slots=True, kw_only=True)
class Sign:
    name: str
    url: str
    image: str
    """A `data:` address."""


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost" or host.endswith(".localhost")


def is_local_only(origin: str) -> bool:
    """Whether a phone would look for this address on itself."""
    host = urlsplit(origin).hostname or ""
    return is_loopback(host) or host in ("0.0.0.0", "::")


async def for_site(site: Site, origin: str, only: str = "") -> list[Sign]:
    """Listed chargers have signs before they first connect. Pending ones have none."""
    connectors = {
        listed.id: set(range(1, listed.connectors + 1)) for listed in site.chargers.listed
    }
    for charger in site.chargers:
        if charger.registration == "accepted":
            name = site.chargers.settings(charger.id).id
            connectors.setdefault(name, set()).update(charger.connectors or {1})
    signs = []
    for name in sorted(connectors, key=_naturally):
        if only.casefold() not in ("", name.casefold()):
            continue
        for number in sorted(connectors[name]):
            url = f"{origin}/bay/{quote(name, safe='')}/{number}"
            title = name if connectors[name] == {1} else f"{name} · {number}"
            signs.append(Sign(name=title, url=url, image=_code(url)))
            await asyncio.sleep(0)  # A large site's codes take seconds, and chargers cannot wait.
    return signs


def _naturally(name: str) -> list[str]:
    """BAY-2 comes before BAY-10."""
    return [part.zfill(12) if part.isdigit() else part for part in re.split(r"(\d+)", name.lower())]


@lru_cache(maxsize=2048)
def _code(url: str) -> str:
    image: str = segno.make_qr(url, error="m").svg_data_uri(border=4, light="#fff", omitsize=True)
    return image
