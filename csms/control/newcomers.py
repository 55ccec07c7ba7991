"""Start a new car without its plan, if that is slow in coming.

Its first charge does not depend on the plan. A quick plan is still waited for, since it saves the
charger a write.
"""

import asyncio
from collections.abc import Callable

import structlog

from csms.billing.service import Billing
from csms.control.allocation.allocator import LimitAllocator
from csms.control.planning.progress import DONE_KWH
from csms.site.active_sessions import ActiveSessions
from csms.site.bus import EventBus
from csms.site.changes import ChargerChanged
from csms.site.sessions import Session
from csms.site.wishes import Wishes

log = structlog.get_logger()

PATIENCE_SECONDS = 0.08


class Newcomers:
    def __init__(
        self,
        allocator: LimitAllocator,
        step_seconds: Callable[[], float],
        *,
        sessions: ActiveSessions,
        wishes: Wishes,
        billing: Billing,
        events: EventBus,
        clock: Callable[[], float],
    ) -> None:
        """`step_seconds` is how long the last control step took."""
        self._allocator = allocator
        self._step_seconds = step_seconds
        self._sessions = sessions
        self._wishes = wishes
        self._billing = billing
        self._clock = clock
        self._waiting = asyncio.Queue[tuple[float, Session]]()
        events.subscribe(ChargerChanged, self._on_charger_changed)

    async def run(self) -> None:
        while True:
            due_at, session = await self._waiting.get()
            await asyncio.sleep(min(PATIENCE_SECONDS, due_at - self._clock()))
            try:
                if self._allocator.awaits_plan(session) and self._wants_power(session):
                    self._allocator.admit(session)
            except Exception:
                log.exception("a new car is left to wait for its plan", session=session.id)

    def _on_charger_changed(self, event: ChargerChanged) -> None:
        for number in event.charger.connectors:
            session = self._sessions.by_bay.get((event.charger.id, number))
            if session and session.authorised and session.report is None:
                # It may have to wait for the running step, and then for its own.
                quick = 2 * self._step_seconds() < PATIENCE_SECONDS
                self._waiting.put_nowait((self._clock() + quick * PATIENCE_SECONDS, session))

    def _wants_power(self, session: Session) -> bool:
        """At the posted price. Whether it can have any for less is for its mechanism to say."""
        wish = self._wishes.of(session)
        if wish.energy_kwh <= DONE_KWH:
            return False
        price = float(self._billing.posted_price(session))
        return "values" not in wish.named or any(block.price >= price for block in wish.values)
