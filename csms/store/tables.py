"""Every table. Each module that defines some adds them to `metadata` when it is imported."""

from csms.store import (  # noqa: F401
    access,
    dimmings,
    guests,
    history,
    invoices,
    outbox,
    people,
    revisions,
    sign_ins,
    signed_readings,
)
from csms.store.schema import metadata

__all__ = ["metadata"]
