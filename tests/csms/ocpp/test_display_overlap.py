"""A cut that is sent while a display's call is still open, to chargers that take one at a time."""

import asyncio
import json

import pytest

from tests.csms.ocpp.test_display import COST_CALL, opened, with_display
from tests.csms.park import both_versions, fast
from tests.csms.web.test_tags import send

BUSY_SECONDS = 3


class Busy:
    """The socket of a charger that takes seconds over a cost, and mishandles any call meanwhile."""

    def __init__(self, charger, fault):
        self.charger, self.socket, self.fault = charger, charger.socket, fault
        self.asked, self.working, self.answer_to, self.mishandled = asyncio.Event(), None, None, 0
        charger.reader.cancel()

    def __getattr__(self, name):
        return getattr(self.socket, name)

    async def __aiter__(self):
        async for text in self.socket:
            kind, message_id, action, *_ = json.loads(text)
            if kind == 2 and self.working and not self.working.done():
                self.mishandled += 1
                if self.fault == "refuses":
                    await self.socket.send(json.dumps([4, message_id, "GenericError", "busy", {}]))
                elif self.fault == "mixes up":
                    self.answer_to = message_id
            elif kind == 2 and action == COST_CALL[self.charger.version] and not self.working:
                self.answer_to, self.working = message_id, asyncio.create_task(self.work())
                self.asked.set()
            else:
                yield text

    async def work(self):
        await asyncio.sleep(BUSY_SECONDS)
        answer = self.charger.replies[COST_CALL[self.charger.version]]
        await self.socket.send(json.dumps([3, self.answer_to, answer]))


@both_versions
@pytest.mark.parametrize("fault", ["drops", "refuses", "mixes up"])
@fast
async def test_a_cut_that_a_busy_charger_misses_is_not_counted_and_soon_sent_again(
    park, version, fault
):
    await opened(park)
    charger = await with_display(park, version)
    busy = Busy(charger, fault)
    await asyncio.sleep(0)
    charger.attach(busy)
    await charger.start()
    await busy.asked.wait()
    session = park.server.context.site.sessions.by_id[1]
    assert charger.amps() > 10
    await send(park, "PATCH", "settings", site={"limit_amps": 10})
    for _ in range(65):
        await asyncio.sleep(0.1)
        assert session.draw.limit_amps >= charger.amps()
    assert busy.mishandled
    assert session.draw.limit_amps == charger.amps() == 10
    assert not park.server.context.site.alerts.active
