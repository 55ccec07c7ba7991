"""Make and start the notices service."""

from csms.notify.notifier import Notifier
from csms.notify.outbox import Outbox
from csms.server.parts import Parts, keep_running
from csms.services.notices import NoticeService
from csms.store.outbox import SqlMessageStore


async def start_outbox(parts: Parts) -> Outbox:
    site = parts.site
    outbox = Outbox(
        SqlMessageStore(parts.database),
        config=site.config,
        alerts=site.alerts,
        events=site.events,
        clock=site.clock,
    )
    keep_running(parts.stack, outbox.run())
    return outbox


async def start_notices(parts: Parts, outbox: Outbox) -> NoticeService:
    site = parts.site
    notifier = Notifier(
        outbox,
        parts.notes,
        {charger.id for charger in site.chargers if charger.registration != "accepted"},
        config=site.config,
        alerts=site.alerts,
        events=site.events,
        clock=site.clock,
    )
    parts.stack.push_async_callback(notifier.close)
    keep_running(parts.stack, notifier.run())
    return NoticeService(
        outbox,
        notifier.triage,
        config=site.config,
        alerts=site.alerts,
        records=parts.records,
        clock=site.clock,
    )
