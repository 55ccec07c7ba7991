"""Make and start the service."""

from csms.notify.outbox import Outbox
from csms.server.parts import Parts
from csms.services.guests import GuestService


async def start_guests(parts: Parts, outbox: Outbox) -> GuestService:
    return GuestService()
