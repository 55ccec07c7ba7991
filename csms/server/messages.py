"""Start sending drivers the messages that they want."""

from csms.notify.outbox import Outbox
from csms.server.parts import Parts


async def start_messages(parts: Parts, outbox: Outbox) -> None:
    pass
