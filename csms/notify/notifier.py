"""Watch the alerts, and put the notices that they lead to in the outbox."""

import asyncio
import json
from collections.abc import Callable, Collection, Mapping, Sequence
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
_OF_CONTROL = ("uncontrollable", "unresponsive")
STEP_SECONDS, RETRY_SECONDS, SETTLE_SECONDS = 3600.0, 15.0, 0.5
"""The longest sleep; the wait after a failure; and that for more alerts after one has changed."""


class Notifier:
    def __init__(
        self,
        outbox: Outbox,
        notes: Mapping[str, str],
        shut_out: Collection[str],
        *,
        config: Settings,
        alerts: Alerts,
        events: EventBus,
        clock: Callable[[], float],
    ) -> None:
        """`shut_out` are the chargers that may not charge. How they take limits matters no more."""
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
        alerts.resume(
            a
            for a in self.triage.to_resume()
            if a.subject not in shut_out or a.kind not in _OF_CONTROL
        )
        alerts.watch(self._changed.set)
        events.subscribe(SettingsChanged, lambda _: self._changed.set())

    async def run(self) -> None:
        while True:
            self._changed.clear()
            wait = RETRY_SECONDS
            try:
                began = self._clock()
                await self._step()
                wait = self.triage.next_step_at(began, self._slack) - self._clock()
            except StoreError:
                pass
            except Exception:
                log.exception("notices failed")
            with suppress(TimeoutError):
                async with asyncio.timeout(min(wait, STEP_SECONDS)):
                    await self._changed.wait()
            await asyncio.sleep(SETTLE_SECONDS)

    async def close(self) -> None:
        """Store what the last moments brought."""
        with suppress(StoreError):
            await self._step()

    @property
    def _slack(self) -> float:
        config = self._config
        return max([3 * config.server.meter_interval, *(m.stale_after for m in config.meters)])

    async def _step(self) -> None:
        config = self._config
        decided = self.triage.step(self._clock(), self._alerts.active, self._slack)
        self._news = merged(self._news, decided)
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
