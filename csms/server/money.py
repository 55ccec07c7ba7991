"""Make and start adjustments, invoices and the webhook."""

from functools import partial

from csms.billing.invoices.document import Party
from csms.notify.outbox import Outbox
from csms.notify.webhook import Webhook
from csms.server.parts import Parts, keep_running
from csms.services.adjustments import AdjustmentService
from csms.services.invoice_drafts import InvoiceDrafts
from csms.services.invoice_mail import InvoiceMailer
from csms.services.invoice_schedule import InvoiceSchedule
from csms.services.invoices import InvoiceService
from csms.services.money import MoneyService
from csms.services.webhook import WebhookService
from csms.store import reports


async def start_money(parts: Parts, outbox: Outbox) -> MoneyService:
    site, records = parts.site, parts.records

    def buyer(driver_id: str) -> Party | None:
        driver = site.people.driver(driver_id)
        return (
            Party(name=driver.name, address=driver.address, email=driver.email) if driver else None
        )

    def language_of(driver_id: str) -> str | None:
        driver = site.people.driver(driver_id)
        return driver.language if driver else None

    adjustments = AdjustmentService(
        sessions=parts.sessions,
        billing=site.billing,
        records=records,
        alerts=site.alerts,
        journal=site.journal,
        events=site.events,
        clock=site.clock,
    )
    drafts = InvoiceDrafts(
        config=site.config,
        buyers=buyer,
        language_of=language_of,
        tags=site.tags,
        sessions=site.sessions,
        held_bills=site.held_bills,
        records=records,
        clock=site.clock,
    )
    mailer = InvoiceMailer(outbox=outbox, buyers=buyer, records=records, clock=site.clock)
    invoices = InvoiceService(
        config=site.config, drafts=drafts, mailer=mailer, records=records, clock=site.clock
    )
    schedule = InvoiceSchedule(
        parts.notes,
        config=site.config,
        invoices=invoices,
        today=drafts.today,
        alerts=site.alerts,
        journal=site.journal,
        events=site.events,
    )
    webhook = Webhook(
        parts.notes,
        config=site.config,
        lines=lambda after: records.read(partial(reports.lines, after=after, limit=100)),
        last_entry=partial(records.read, reports.last_entry),
        alerts=site.alerts,
        journal=site.journal,
        events=site.events,
        clock=site.clock,
    )
    parts.stack.push_async_callback(webhook.close)
    await webhook.start()
    last_entry = await parts.database.run(reports.last_entry)
    for work in (adjustments.watch(last_entry), mailer.run(), schedule.run()):
        keep_running(parts.stack, work)
    return MoneyService(
        adjustments=adjustments,
        drafts=drafts,
        invoices=invoices,
        mailer=mailer,
        webhook=WebhookService(site.config, webhook, records),
    )
