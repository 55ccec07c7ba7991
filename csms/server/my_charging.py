"""Make and start the service."""

from csms.notify.outbox import Outbox
from csms.server.parts import Parts
from csms.services.my_charging import MyChargingService


async def start_my_charging(parts: Parts, outbox: Outbox) -> MyChargingService:
    return MyChargingService()
