"""Look at what has changed every few seconds, and store the sums now and then."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import structlog

from csms.config import Settings
from csms.services.history.changes import Changes
from csms.services.history.charger_watch import ChargerWatch
from csms.services.history.load_watch import LoadWatch
from csms.services.history.stay_watch import StayWatch
from csms.site.records import StoreError
from csms.store import history as store
from csms.store.database import Database

log = structlog.get_logger()

SAVE_SECONDS = 900
"""What a crash can lose. That time then shows as unknown."""
IDLE_SAVE_SECONDS = 3600
"""The same while nothing happens."""
_ABSENT_SECONDS = 120
"""With no look for this long, the server was paused or its clock was set."""


class Recorder:
    def __init__(
        self,
        *,
        config: Settings,
        changes: Changes,
        load: LoadWatch,
        chargers: ChargerWatch,
        stays: StayWatch,
        database: Database,
        clock: Callable[[], float],
    ) -> None:
        self._config = config
        self._changes = changes
        self._load = load
        self._chargers = chargers
        self._stays = stays
        self._database = database
        self._clock = clock
        self._looked_at = self._saved_at = clock()
        self._saving = asyncio.Lock()

    async def run(self) -> None:
        eventful = False
        while True:
            try:
                self._look()
                eventful |= self._load.is_busy or bool(self._chargers.closed)
                unsaved_seconds = abs(self._looked_at - self._saved_at)
                if unsaved_seconds >= (SAVE_SECONDS if eventful else IDLE_SAVE_SECONDS):
                    eventful = False
                    await self._save()
            except StoreError as error:
                log.warning("history was not stored, and waits in memory", cause=str(error))
            except Exception:
                log.exception("history was not recorded")
            # Twice for each of a charger's readings, so that none goes unseen.
            await asyncio.sleep(min(30, max(5, self._config.server.meter_interval / 2)))

    async def catch_up(self) -> None:
        """Store all up to this moment, if the database takes it."""
        self._look()
        with suppress(StoreError):
            await self._save()

    async def close(self) -> None:
        """With no last look: chargers have been sent away by now, which is no outage of theirs."""
        with suppress(StoreError):
            await self._save()

    def _look(self) -> None:
        before, now = self._looked_at, self._clock()
        if -_ABSENT_SECONDS <= now - before < 0:
            return
        self._looked_at = now
        if not 0 <= now - before <= _ABSENT_SECONDS:
            self._load.forget()
            self._chargers.forget(now)
            self._stays.forget()
            self._changes.everywhere()
        changed = self._changes.take(now)
        try:
            for watch in (self._load, self._chargers, self._stays):
                watch.look(now, changed)
        except Exception:
            self._changes.everywhere()
            raise

    async def _save(self) -> None:
        async with self._saving:
            load, chargers, stays = self._load, self._chargers, self._stays
            loads, withheld, spells = load.take(), stays.take(), chargers.spells
            closed, self._saved_at = len(chargers.closed), self._looked_at
            work = partial(store.record, more_load=loads, more_withheld=withheld, seen=spells)
            try:
                await asyncio.shield(self._database.run(work))
            except StoreError:
                for key, more in loads.items():
                    load.add(key, more)
                for session, further in withheld.items():
                    stays.add(session, further)
                raise
            del chargers.closed[:closed]
