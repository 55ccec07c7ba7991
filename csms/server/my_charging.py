"""Make and start the drivers' own service."""

from csms.notify.outbox import Outbox
from csms.server.parts import Parts
from csms.services.my_charging import MyChargingService
from csms.services.my_charging.sign_ins import SignIns


def make_sign_ins(parts: Parts) -> SignIns:
    site = parts.site
    return SignIns(
        config=site.config,
        people=site.people,
        tags=site.tags,
        database=parts.database,
        clock=site.clock,
    )


async def start_my_charging(parts: Parts, outbox: Outbox) -> MyChargingService:
    return MyChargingService(sign_ins=make_sign_ins(parts))
