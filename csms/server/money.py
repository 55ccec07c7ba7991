"""Make and start the money service."""

from csms.notify.outbox import Outbox
from csms.server.parts import Parts
from csms.services.money import MoneyService


async def start_money(parts: Parts, outbox: Outbox) -> MoneyService:
    return MoneyService()
