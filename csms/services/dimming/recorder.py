"""Watch the load during each dimming, ask chargers for readings, and store what was seen."""

import asyncio
import math
from collections.abc import Callable
from copy import deepcopy
from functools import partial

import structlog

from csms.control.profiles.dispatch import Dispatcher, wait_for_event
from csms.services.dimming.load import ChargersLoad
from csms.services.dimming.tally import REACT_SECONDS, SAMPLE_SECONDS, Tally
from csms.services.records import Records
from csms.site.bus import EventBus
from csms.site.chargers import Bay
from csms.site.dimming import DimmingChanged
from csms.site.headroom import Headroom
from csms.site.records import StoreError
from csms.store import dimmings as store

log = structlog.get_logger()

LOOK_SECONDS = 5
"""After a start it looks every second, until the load is under the limit or is late."""
_ASK_SECONDS, _ASK_AGAIN_SECONDS = 3, 60


class Recorder:
    def __init__(
        self,
        load: ChargersLoad,
        dispatcher: Dispatcher,
        *,
        headroom: Headroom,
        records: Records,
        events: EventBus,
        clock: Callable[[], float],
    ) -> None:
        self._load, self._dispatcher, self._headroom = load, dispatcher, headroom
        self._dimming, self._records, self._clock = headroom.dimming, records, clock
        self._tallies: dict[int, Tally] = {}
        self._changed, self._unsaved = asyncio.Event(), asyncio.Event()
        self._saving = asyncio.Lock()
        self._ask_at: dict[Bay, float] = {}
        self._tries: dict[Bay, int] = {}
        events.subscribe(DimmingChanged, lambda _: self._follow())

    async def resume(self) -> None:
        """Take up the dimmings that ran when the server stopped."""
        for spell in self._dimming.spells:
            stored = await self._records.read(partial(store.one, number=spell.id))
            entry = stored or store.Entry(spell=spell, watched_until=spell.started)
            entry.spell = spell
            tally = self._tallies[spell.id] = Tally(entry)
            tally.unwatched(spell.ended or self._clock())

    @property
    def running(self) -> store.Entry | None:
        spell = self._dimming.running
        return self._tallies[spell.id].entry if spell and spell.id in self._tallies else None

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._keep_saving())
            while True:
                self._changed.clear()
                try:
                    for bay in self._look():
                        tasks.create_task(self._ask(bay))
                except Exception:
                    log.exception("dimming not watched")
                if (entry := self.running) is None:
                    await self._changed.wait()
                    continue
                new = self._clock() < entry.spell.started + REACT_SECONDS
                await wait_for_event(
                    self._changed, 1 if new and entry.under_at is None else LOOK_SECONDS
                )

    async def save(self) -> None:
        """Raises `StoreError`, and then keeps all for the next try."""
        async with self._saving:
            for number, tally in list(self._tallies.items()):
                entry, new = deepcopy(tally.entry), list(tally.unsaved)
                await self._records.read(partial(store.put, entry=entry, new=new))
                del tally.unsaved[: len(new)]
                if entry.spell.ended is not None:
                    del self._tallies[number]
                    self._dimming.filed(tally.entry.spell)

    def _follow(self) -> None:
        for tally in self._tallies.values():
            if (ended := tally.entry.spell.ended) is not None:
                tally.pass_time(ended)
        if (spell := self._dimming.running) and spell.id not in self._tallies:
            tally = Tally(store.Entry(spell=spell, watched_until=spell.started))
            self._tallies[spell.id] = tally
            before = self._load.now(spell.started, settled_only=False)
            tally.begin(before, self._headroom.dimmed_w or 0, self._headroom.grid_w)
        self._ask_at.clear()
        self._tries.clear()
        self._changed.set()
        self._unsaved.set()

    def _look(self) -> list[Bay]:
        """Gives the connectors that are to be asked for a reading."""
        if (entry := self.running) is None:
            return []
        now, tally = self._clock(), self._tallies[entry.spell.id]
        load = self._load.now(entry.spell.started)
        heard = not self._dimming.silent or entry.spell.cause == "failsafe"
        tally.look(
            now, load, self._headroom.dimmed_w or 0, self._headroom.grid_w, contact_heard=heard
        )
        if tally.unsaved:
            self._unsaved.set()
        self._tries = {bay: self._tries[bay] for bay in load.to_ask if bay in self._tries}
        due = [bay for bay in load.to_ask if now >= self._ask_at.get(bay, 0)]
        self._ask_at |= dict.fromkeys(due, math.inf)
        return due

    async def _ask(self, bay: Bay) -> None:
        """One that refuses, or whose answers do not help, is soon asked only once a minute."""
        sender, taken = self._dispatcher.sender(bay[0]), False
        try:
            taken = sender is not None and await sender.commands.ask_for_reading(bay[1])
        except Exception as error:
            log.info("no reading for the dimming's log", charger=bay[0], cause=repr(error))
        tries = self._tries[bay] = self._tries.get(bay, 0) + 1
        wait = _ASK_SECONDS if taken and tries <= 6 else _ASK_AGAIN_SECONDS
        self._ask_at[bay] = self._clock() + wait

    async def _keep_saving(self) -> None:
        while True:
            self._unsaved.clear()
            try:
                await self.save()
            except StoreError as error:
                log.warning("dimming not stored yet", error=str(error))
                await asyncio.sleep(SAMPLE_SECONDS)
            else:
                await self._unsaved.wait()
