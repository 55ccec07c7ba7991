"""Moments in words, by the server's clock and in the site's zone. The phone's own are not used."""

from datetime import datetime
from zoneinfo import ZoneInfo

from csms.language import Words
from csms.site.site import Site


def local(site: Site, moment: float) -> datetime:
    return datetime.fromtimestamp(moment, ZoneInfo(site.config.site.timezone))


def iso(site: Site, moment: float) -> str:
    return local(site, moment).isoformat(timespec="seconds")


def days_ahead(site: Site, moment: float) -> int:
    return (local(site, moment).date() - local(site, site.clock()).date()).days


def clock(site: Site, moment: float, say: Words | None = None) -> str:
    """Such as "17:30"."""
    return (say or Words.of()).time(local(site, moment))


def day(site: Site, moment: float, say: Words | None = None) -> str:
    """Such as "today", "tomorrow" or "Wed 23 Dec"."""
    say = say or Words.of()
    near = {0: say("today"), 1: say("tomorrow")}
    return near.get(days_ahead(site, moment)) or say.near_day(local(site, moment))


def when(site: Site, moment: float, say: Words | None = None) -> str:
    """Such as "17:30", or "07:00 tomorrow"."""
    say = say or Words.of()
    time, days = clock(site, moment, say), days_ahead(site, moment)
    if days == 0:
        return time
    if days == 1:
        return say("{time} tomorrow", time=time)
    return say("{time} {day}", time=time, day=say.near_day(local(site, moment)))


def in_full(site: Site, moment: float, say: Words | None = None) -> str:
    return (say or Words.of()).moment(local(site, moment))
