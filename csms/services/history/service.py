"""Answer questions about a past day or month."""

import asyncio
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial

from csms.config import MAIN_CIRCUIT, Settings
from csms.people.tags import Tags
from csms.services.fields import utc
from csms.services.history.charger_watch import ChargerWatch
from csms.services.history.load import Recovered, steps_of
from csms.services.history.models import (
    LoadHistory,
    LoadStep,
    Outage,
    Outages,
    ShortStay,
    ShortStays,
    Uptime,
    WhatIf,
)
from csms.services.history.periods import Period, period_of
from csms.services.history.recorder import Recorder
from csms.services.history.recovery import recover
from csms.services.history.short import judged
from csms.services.history.uptime import spells_of, uptime_of
from csms.services.history.what_if import WhatIfService
from csms.services.records import Records
from csms.services.refusals import NotFound
from csms.site.registry import ChargerRegistry
from csms.store import history as store
from csms.store.history import QUARTER_SECONDS


class HistoryService:
    def __init__(
        self,
        *,
        config: Settings,
        chargers: ChargerRegistry,
        tags: Tags,
        recorder: Recorder,
        charger_watch: ChargerWatch,
        what_if: WhatIfService,
        records: Records,
        clock: Callable[[], float],
    ) -> None:
        self._config = config
        self._chargers = chargers
        self._tags = tags
        self._recorder = recorder
        self._charger_watch = charger_watch
        self._records = records
        self._clock = clock
        self._last_short: tuple[Period, ShortStays] | None = None
        self.what_if = what_if

    def period(self, name: str | None) -> Period:
        """Raises `Invalid`."""
        return period_of(name, self._config.site.timezone, self._clock())

    async def load(self, period: Period, circuit: str, *, quarters: bool = False) -> LoadHistory:
        """A month comes in days, unless `quarters` are asked for. Raises `NotFound`."""
        now, read = await self._catch_up(period), self._records.read
        start, end = period.start, period.end
        present = [MAIN_CIRCUIT, *(each.id for each in self._config.circuits)]
        former = await read(partial(store.circuits_between, start=start, end=end))
        circuits = list(dict.fromkeys([*present, *sorted(former)]))
        if circuit not in circuits:
            raise NotFound(f"no circuit was called {circuit!r}; there is {', '.join(circuits)}")
        loads = await read(partial(store.loads_between, circuit=circuit, start=start, end=end))
        since = await read(store.recorded_since) or now // QUARTER_SECONDS * QUARTER_SECONDS
        recovered: dict[int, Recovered] = {}
        if start < since:
            fed = partial(self._feeds, circuit)
            recovered = await recover(self._records, start, min(end, since), fed)
        edges: Sequence[float] = period.edges
        if quarters or period.is_day:
            edges = range(int(start), int(end) + 1, QUARTER_SECONDS)
        steps = partial(steps_of, loads=loads, recovered=recovered, since=since, now=now)
        whole = await asyncio.to_thread(steps, (start, end))
        ahead = LoadStep(start=utc(start), end=utc(end), source="unknown", unknown_seconds=0)
        return LoadHistory(
            period=period.name,
            circuit=circuit,
            circuits=circuits,
            start=utc(start),
            end=utc(end),
            recorded_since=utc(since),
            total=whole[0] if whole else ahead,
            steps=await asyncio.to_thread(steps, edges),
        )

    async def short(self, period: Period, size: int | None = None, skip: int = 0) -> ShortStays:
        """Later pages go on with the list that the first was cut from, while that is at hand."""
        if skip and self._last_short and self._last_short[0] == period:
            whole = self._last_short[1]
        else:
            whole = await self._all_short(period)
            self._last_short = period, whole
        end = len(whole.items) if size is None else skip + size
        following = str(end) if end < len(whole.items) else None
        return whole.model_copy(update={"items": whole.items[skip:end], "next": following})

    async def uptime(self, period: Period) -> Uptime:
        now = await self._catch_up(period)
        return uptime_of(await spells_of(self._records, period), period, now)

    async def outages(
        self, period: Period, charger: str | None, size: int | None = None, skip: int = 0
    ) -> Outages:
        now = await self._catch_up(period)
        found = [
            (spell, spell.condition)
            for spell in reversed(await spells_of(self._records, period))
            if spell.condition != "up"
            and (charger is None or spell.charger.casefold() == charger.casefold())
        ]
        end = len(found) if size is None else skip + size
        items = [
            Outage(
                charger=spell.charger,
                kind=kind,
                start=utc(spell.starts),
                end=utc(spell.ends),
                error=spell.error,
                ongoing=spell.ends >= now and self._charger_watch.condition(spell.charger) == kind,
            )
            for spell, kind in found[skip:end]
        ]
        return Outages(items=items, next=str(end) if end < len(found) else None)

    async def start_what_if(self, period: Period) -> WhatIf:
        """Raises `Conflict`."""
        await self._catch_up(period)
        return await self.what_if.start(period)

    async def _catch_up(self, period: Period) -> float:
        """Returns the moment up to which the period is stored."""
        now = self._clock()
        if period.start <= now < period.end + 86400:
            await self._recorder.catch_up()
        return now

    def _feeds(self, circuit: str, charger: str) -> bool:
        return circuit in self._chargers.wiring.path(self._chargers.settings(charger).circuit)

    async def _all_short(self, period: Period) -> ShortStays:
        await self._catch_up(period)
        items, count, not_known = [], 0, 0
        battery_kwh = self._config.drivers.battery_kwh
        async for session, verdict in judged(self._records, period, battery_kwh):
            count, not_known = count + 1, not_known + (verdict == "not known")
            if isinstance(verdict, ShortStay):
                if session.holder is None and (card := self._tags.get(session.tag)):
                    verdict.name = card.name
                items.append(verdict)
        return ShortStays(
            period=period.name,
            sessions=count,
            short=len(items),
            not_known=not_known,
            causes=dict(Counter(item.cause for item in items).most_common()),
            items=items[::-1],
        )
