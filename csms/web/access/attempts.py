"""Check a user's password, no faster than an honest person needs."""

import ipaddress
from collections.abc import Hashable
from contextlib import suppress

import structlog
from fastapi import Request

from csms.digests import digest
from csms.store import access as store
from csms.throttle import Throttle
from csms.web.access import audit, hashing
from csms.web.context import Context

log = structlog.get_logger()

DEVICE_COOKIE = "csms_device"


class TooManyError(Exception):
    def __init__(self, seconds: int) -> None:
        super().__init__(f"too many wrong passwords; wait {seconds} seconds")
        self.seconds = seconds


class Attempts:
    """Wrong passwords count against the address, and more loosely against the name.

    A browser in which the user has logged in before has a count of its own instead, so no
    stranger can use up its tries, even from behind the same proxy.
    """

    def __init__(self, context: Context) -> None:
        self._context = context
        clock = context.site.clock
        self._addresses = Throttle(clock, burst=5, seconds=60)
        self._names = Throttle(clock, burst=20, seconds=30)
        self._devices = Throttle(clock, burst=5, seconds=60)

    async def check(self, request: Request, name: str, password: str) -> store.User | None:
        """The user, if this is their password. Raises `TooManyError` without looking at it."""
        try:
            name = hashing.checked_name(name)
        except ValueError:
            name = ""
        device = digest(request.cookies.get(DEVICE_COOKIE, ""))
        now = self._context.site.clock()
        user, owner = await self._context.database.run(
            lambda db: (store.user_named(db, name), store.holder(db, device, now, "device"))
        )
        counts: list[tuple[Throttle, Hashable]] = (
            [(self._devices, device)]
            if user and user == owner
            else [(self._addresses, _network(request)), (self._names, name.casefold())]
        )
        if seconds := max(throttle.wait(key) for throttle, key in counts):
            raise TooManyError(seconds)
        for throttle, key in counts:  # Beforehand, or tries made all at once would be free.
            throttle.take(key)
        stored = user.password_hash if user else None
        if await hashing.password_matches(stored, password[: 4 * hashing.MAX_PASSWORD]):
            for throttle, key in counts:
                throttle.refund(key)
            return user
        # An unknown name is not written down: it may be a password in the wrong field.
        log.warning("wrong password", user=user and user.name, address=audit.address(request))
        if user:
            audit.attribute(request, user.name)
            audit.note(request, "wrong password")
        return None


def _network(request: Request) -> str:
    """One IPv6 host has a whole /64 to choose from."""
    address = audit.address(request)[:64]
    with suppress(ValueError):
        parsed = ipaddress.IPv6Address(address)
        return str(parsed.ipv4_mapped or ipaddress.IPv6Network((int(parsed), 64), strict=False))
    return address
