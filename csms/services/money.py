"""Adjustments, invoices and the webhook, together."""

from dataclasses import dataclass

from csms.services.adjustments import AdjustmentService
from csms.services.invoice_drafts import InvoiceDrafts
from csms.services.invoice_mail import InvoiceMailer
from csms.services.invoices import InvoiceService
from csms.services.webhook import WebhookService


@dataclass(frozen=True, slots=True, kw_only=True)
class MoneyService:
    adjustments: AdjustmentService
    drafts: InvoiceDrafts
    invoices: InvoiceService
    mailer: InvoiceMailer
    webhook: WebhookService
