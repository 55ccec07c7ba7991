"""Moments in words, by the server's clock and in the site's zone. The phone's own are not used."""

from datetime import datetime
from zoneinfo import ZoneInfo

from csms.site.site import Site


def local(site: Site, moment: float) -> datetime:
    return datetime.fromtimestamp(moment, ZoneInfo(site.config.site.timezone))


def iso(site: Site, moment: float) -> str:
    return local(site, moment).isoformat(timespec="seconds")


def day(site: Site, moment: float) -> str:
    then = local(site, moment)
    days = (then.date() - local(site, site.clock()).date()).days
    return {0: "today", 1: "tomorrow"}.get(days, f"{then:%a} {then.day} {then:%b}")


def when(site: Site, moment: float) -> str:
    """Such as "17:30", or "07:00 tomorrow"."""
    return f"{local(site, moment):%H:%M} {day(site, moment)}".removesuffix(" today")


def in_full(site: Site, moment: float) -> str:
    then = local(site, moment)
    return f"{then.day} {then:%b %Y, %H:%M}"
