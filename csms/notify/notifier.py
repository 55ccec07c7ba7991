"""Watch the alerts, and put the notices that they lead to in the outbox."""

import asyncio
import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict

import structlog

from csms.config.in_force import Settings
from csms.notify.letters import Body
from csms.notify.outbox import Outbox, Recipient
from csms.notify.triage import Item, Triage, merged
from csms.notify.wording import worded
from csms.site.alerts import Alerts
from csms.site.bus import EventBus
from csms.site.changes import SettingsChanged
from csms.site.records import StoreError

log = structlog.get_logger()

NOTE = "notices"
STEP_SECONDS, SETTLE_SECONDS = 15.0, 0.5


class Notifier:
    def __init__(
        self,
        outbox: Outbox,
        notes: Mapping[str, str],
        *,
        config: Settings,
        alerts: Alerts,
        events: EventBus,
        clock: Callable[[], float],
    ) -> None:
        self._outbox = outbox
        self._config = config
        self._alerts = alerts
        self._clock = clock
        state = json.loads(notes.get(NOTE, "{}"))
        self.triage = Triage(state.get("triage"), clock())
        self._informed: list[Recipient] = [(c, name) for c, name in state.get("informed", ())]
        """Those who have been sent all that stands."""
        self._stored = self._note(self._informed)
        self._news: list[Item] = []
        """Decided on, and not stored yet."""
        self._changed = asyncio.Event()
        alerts.resume(self.triage.to_resume())
        alerts.watch(self._changed.set)
        events.subscribe(SettingsChanged, lambda _: self._changed.set())

    async def run(self) -> None:
        while True:
            self._changed.clear()
            idle = False
            try:
                await self._step()
                idle = not self.triage.matters
            except StoreError:
                pass
            except Exception:
                log.exception("notices failed")
            with suppress(TimeoutError):
                async with asyncio.timeout(None if idle else STEP_SECONDS):
                    await self._changed.wait()
            await asyncio.sleep(SETTLE_SECONDS)

    async def close(self) -> None:
        """Store what the last moments brought."""
        with suppress(StoreError):
            await self._step()

    async def _step(self) -> None:
        config = self._config
        slack = max([3 * config.server.meter_interval, *(m.stale_after for m in config.meters)])
        self._news = merged(self._news, self.triage.step(self._clock(), self._alerts.active, slack))
        recipients = self._outbox.recipients
        if (note := self._note(recipients)) == self._stored and not self._news:
            return
        missed = self.triage.open_items()
        news = {to: self._news if to in self._informed else missed for to in recipients}

        def write(to: Recipient, waiting: Sequence[str]) -> tuple[str, Body]:
            items = merged((Item(**i) for source in waiting for i in json.loads(source)), news[to])
            site = config.site
            subject, text = worded(items, site.name, site.timezone, config.server.public_url)
            return subject, Body(text=text, source=json.dumps([asdict(item) for item in items]))

        await self._outbox.post_notices([to for to in news if news[to]], write, (NOTE, note))
        self._news, self._informed, self._stored = [], recipients, note

    def _note(self, informed: list[Recipient]) -> str:
        return json.dumps({"triage": self.triage.dump(), "informed": informed})
