"""Make and start the notices service."""

from csms.notify.outbox import Outbox
from csms.server.parts import Parts
from csms.services.notices import NoticeService


async def start_outbox(parts: Parts) -> Outbox:
    return Outbox()


async def start_notices(parts: Parts, outbox: Outbox) -> NoticeService:
    return NoticeService()
