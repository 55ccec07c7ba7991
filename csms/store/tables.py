"""Every table. Each module that defines some adds them to `metadata` when it is imported."""

from csms.store import access, guests, history, invoices, outbox, people, revisions, sign_ins  # noqa: F401
from csms.store.schema import metadata

__all__ = ["metadata"]
