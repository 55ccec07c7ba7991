"""Make the guests' service, and start watching phones' starts and guests' sessions."""

from functools import partial

from csms.people.guests import KEPT_SECONDS
from csms.server.parts import Parts, keep_running
from csms.services.guests import GuestService
from csms.services.phone_starts import PhoneStarts
from csms.store.guests import keep_codes


async def start_guests(parts: Parts) -> GuestService:
    site = parts.site
    kept = partial(keep_codes, ending_after=site.clock() - KEPT_SECONDS)
    site.passes.guests.load(await parts.database.run(kept))
    starts = PhoneStarts(
        parts.listener.connections,
        passes=site.passes,
        chargers=site.chargers,
        sessions=site.sessions,
        journal=site.journal,
        events=site.events,
        clock=site.clock,
    )
    keep_running(parts.stack, starts.run())
    return GuestService(
        config=site.config,
        people=site.people,
        passes=site.passes,
        sessions=site.sessions,
        starts=starts,
        records=parts.records,
        journal=site.journal,
        clock=site.clock,
    )
