"""Make, list, end and check guests' codes."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Literal
from zoneinfo import ZoneInfo

from csms.config import Settings
from csms.people.directory import People
from csms.people.fields import end_time
from csms.people.guests import GuestCode
from csms.people.records import Driver
from csms.services.fields import utc
from csms.services.guest_models import GuestCodeIn, GuestCodeOut, InvitationIn, NewGuestCode
from csms.services.phone_starts import PhoneStarts
from csms.services.records import Records
from csms.services.refusals import Conflict, Invalid, NotFound
from csms.site.active_sessions import ActiveSessions
from csms.site.passes import Passes
from csms.site.records import Journal
from csms.store.guests import billed
from csms.throttle import Throttle

MOST_CODES = 20_000
"""That are active or have ended lately. They are all held in memory."""
MOST_ACTIVE_OF_A_HOST = 5
MOST_OF_A_HOST = 100
LONGEST_INVITATION_DAYS = 31

NoInvitation = Literal["not allowed", "past", "too long", "too many", "too many lately"]


class NotInvited(Exception):
    def __init__(self, reason: NoInvitation) -> None:
        self.reason = reason


class WrongCode(Exception):
    def __init__(self, wait_seconds: int) -> None:
        self.wait_seconds = wait_seconds
        """Above 0 if there have been too many."""


class GuestService:
    def __init__(
        self,
        *,
        config: Settings,
        people: People,
        passes: Passes,
        sessions: ActiveSessions,
        starts: PhoneStarts,
        records: Records,
        journal: Journal,
        clock: Callable[[], float],
    ) -> None:
        self.starts = starts
        self._config = config
        self._people = people
        self._passes = passes
        self._guests = passes.guests
        self._sessions = sessions
        self._records = records
        self._journal = journal
        self._clock = clock
        self._by_address = Throttle(clock, burst=10, seconds=60)
        self._by_code = Throttle(clock, burst=10, seconds=60, max_keys=MOST_CODES)

    async def make(self, body: GuestCodeIn) -> NewGuestCode:
        """Raises `Invalid` or `Conflict`."""
        if (ends := self._end_of(body)) <= self._clock():
            raise Invalid(f"ends: that is in the past. It is now {utc(self._clock()).isoformat()}")
        if body.group is not None and self._people.group(body.group) is None:
            raise Invalid(f"group: there is no group {body.group!r}")
        host = self._people.driver(body.host)
        if body.host is not None and (host is None or host.left_at is not None):
            raise Invalid(f"host: there is no driver {body.host!r}, or they have left")
        if len(self._guests.all()) >= MOST_CODES:
            raise Conflict(f"a site holds at most {MOST_CODES} codes, with those that ended lately")
        code, secret = self._guests.make(
            ends=ends, name=body.name, host=body.host, group=body.group, energy_kwh=body.energy_kwh
        )
        return NewGuestCode(**dict(await self.one(code.tag)), code=secret)

    def may_invite(self, host: Driver) -> bool:
        return self._config.access.drivers_invite_guests and self._passes.may_start(host)

    async def invite(self, host: Driver, body: InvitationIn) -> NewGuestCode:
        """A driver's own code, for which they pay. Raises `NotInvited`."""
        now, ends, codes = self._clock(), self._end_of(body), self._guests.all()
        own = [code for code in codes if code.host == host.id and code.by_host]
        active = sum(self._passes.is_valid(code, now) for code in own)
        obstacles: dict[NoInvitation, bool] = {
            "not allowed": not self.may_invite(host),
            "past": ends <= now,
            "too long": ends > now + LONGEST_INVITATION_DAYS * 86400,
            "too many": active >= MOST_ACTIVE_OF_A_HOST,
            "too many lately": len(own) >= MOST_OF_A_HOST or len(codes) >= MOST_CODES,
        }
        for reason, holds in obstacles.items():
            if holds:
                raise NotInvited(reason)
        code, secret = self._guests.make(
            ends=ends, name=body.name, host=host.id, by_host=True, energy_kwh=body.energy_kwh
        )
        return NewGuestCode(**dict(await self.one(code.tag)), code=secret)

    async def one(self, tag: str) -> GuestCodeOut:
        """Raises `NotFound`."""
        return (await self._describe([self._find(tag)]))[0]

    async def page(
        self, *, active: bool | None, after: str, limit: int
    ) -> tuple[list[GuestCodeOut], str | None]:
        """Newest first, with the cursor of the next page."""
        codes, now = sorted(self._guests.all(), key=_place, reverse=True), self._clock()
        found = []
        for code in codes:
            if (not after or _place(code) < after) and (
                active is None or active == self._passes.is_valid(code, now)
            ):
                found.append(code)
                if len(found) > limit:
                    return await self._describe(found[:limit]), _place(found[limit - 1])
        return await self._describe(found), None

    async def of_host(self, driver_id: str) -> list[GuestCodeOut]:
        """All that they pay for, newest first."""
        codes = [code for code in self._guests.all() if code.host == driver_id]
        return await self._describe(sorted(codes, key=_place, reverse=True))

    async def end(self, tag: str) -> None:
        """Its running sessions are stopped. Raises `NotFound`."""
        self._guests.end(self._find(tag))
        await self._journal.durable()

    def check(self, typed: str, address: str) -> GuestCode:
        """The code that this is, also if it has ended. Raises `WrongCode`.

        A whole car park may share one address, so wrong guesses from it never keep a right code out.
        What does is too many guesses that begin as that code does, which a stranger cannot aim.
        """
        code = self._guests.resembling(typed)
        wait = self._by_code.take(code.tag) if code else 0
        if code and not wait and code.matches(typed):
            self._by_code.refund(code.tag)
            return code
        raise WrongCode(self._by_address.take(address) or wait)

    def _find(self, tag: str) -> GuestCode:
        if (code := self._guests.get(tag)) is None:
            raise NotFound(f"there is no guest code with the tag {tag[:40]!r}")
        return code

    def _end_of(self, body: InvitationIn) -> float:
        return end_time(body.ends, ZoneInfo(self._config.site.timezone)) or 0.0

    async def _describe(self, codes: Sequence[GuestCode]) -> list[GuestCodeOut]:
        currency, tags = self._config.site.currency, [code.tag for code in codes]
        amounts = await self._records.read(lambda db: billed(db, tags, currency))
        guests = [session for session in self._sessions.by_id.values() if session.guest]
        running = Counter((session.tag or "").strip().upper() for session in guests)
        now, ids, described = self._clock(), {session.id for session in guests}, []
        for code in codes:
            ends, terms = self._guests.ends(code), self._guests.terms(code)
            host, valid = self._people.driver(code.host), self._passes.is_valid(code, now)
            ended = self._passes.has_ended(code, now)
            described.append(
                GuestCodeOut(
                    tag=code.tag,
                    name=code.name,
                    state="active" if valid else "ended" if ended else "used up",
                    made_at=utc(code.made_at),
                    ends=utc(min(ends, now) if ended else ends),
                    group=terms.group if terms else None,
                    host=code.host,
                    host_name=host.name if host else None,
                    by_host=code.by_host,
                    energy_kwh=code.energy_kwh,
                    used_kwh=round(self._passes.used_kwh(code), 3),
                    sessions=len(code.used_wh.keys() - ids) + running[code.tag],
                    charging=code.tag in running,
                    amount=amounts[code.tag],
                    currency=currency,
                )
            )
        return described


def _place(code: GuestCode) -> str:
    return f"{code.made_at:017.6f}-{code.tag}"
