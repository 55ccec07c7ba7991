"""Start sending drivers the messages that they want."""

from functools import partial

from csms.notify.outbox import Outbox
from csms.server.parts import Parts, keep_running
from csms.services.messages.messenger import Messenger
from csms.store import queries
from csms.web.driver.mails import Mails


async def start_messages(parts: Parts, outbox: Outbox) -> None:
    site = parts.site
    messenger = Messenger(
        outbox,
        Mails(site),
        lambda number: parts.records.read(partial(queries.get_session, session_id=number)),
        people=site.people,
        chargers=site.chargers,
        sessions=site.sessions,
        wishes=site.wishes,
        journal=site.journal,
        events=site.events,
        clock=site.clock,
    )
    await messenger.start(parts.notes)
    keep_running(parts.stack, messenger.run())
