"""Would a smaller or larger connection do? Gather a period's sessions, and have them replayed."""

import asyncio
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import structlog
from pydantic import ValidationError

from csms.config import MAIN_CIRCUIT, Settings
from csms.services.fields import utc
from csms.services.history.models import ShortStay, WhatIf, WhatIfResult
from csms.services.history.periods import Period
from csms.services.history.replay_process import ReplayFailed, ReplayProcess
from csms.services.history.short import Verdict, judged, stated_departure
from csms.services.history.what_if_job import Job, PastVisit, Step
from csms.services.records import Records
from csms.services.refusals import Conflict
from csms.site.records import Journal
from csms.site.registry import ChargerRegistry
from csms.site.sessions import Session
from csms.store import history as store
from csms.store.history import LONGEST_STAY_SECONDS, QUARTER_SECONDS
from csms.store.rows import PRICE
from mechanisms import registry

log = structlog.get_logger()

NOTE = "what if"
_LEAST_SLOT_SECONDS = 300
_LEAST_KW = 1.4
"""The least that a car can be given: 6 A on one phase."""


class WhatIfService:
    """One replay at a time. The last result is kept."""

    def __init__(
        self,
        notes: Mapping[str, str],
        *,
        config: Settings,
        mechanism: Callable[[], tuple[str, Mapping[str, Any]]],
        chargers: ChargerRegistry,
        records: Records,
        journal: Journal,
        clock: Callable[[], float],
    ) -> None:
        self._config = config
        self._mechanism = mechanism
        self._chargers = chargers
        self._records = records
        self._journal = journal
        self._clock = clock
        self._last = WhatIf(state="none")
        with suppress(ValidationError):
            self._last = WhatIf.model_validate_json(notes.get(NOTE, ""))
        self._gathering = False
        self._running: tuple[ReplayProcess, asyncio.Task[None]] | None = None

    def status(self) -> WhatIf:
        if self._running and self._last.state == "running":
            self._last.progress = self._running[0].progress
        return self._last.model_copy()

    async def start(self, period: Period) -> WhatIf:
        """Raises `Conflict`."""
        if self._gathering or self._running:
            raise Conflict("a replay is running already; wait for it, or cancel it")
        self._gathering = True
        try:
            process = ReplayProcess(await self.job(period))
        finally:
            self._gathering = False
        self._last = WhatIf(state="running", period=period.name, started_at=utc(self._clock()))
        self._running = process, asyncio.create_task(self._follow(process))
        return self.status()

    async def cancel(self) -> WhatIf:
        """Returns when the process is gone."""
        if running := self._running:
            self._last.state = "cancelled"
            running[0].kill()
            await asyncio.wait([running[1]])
        return self.status()

    async def job(self, period: Period) -> Job:
        """Raises `Conflict` if there is nothing to replay."""
        config, (name, options) = self._config, self._mechanism()
        if not registry.lookup(name).obeys_limit:
            raise Conflict(f"the mechanism {name} ignores the limit; choose another first")
        visits, left_short, not_judged = [], 0, 0
        async for session, verdict in judged(self._records, period, config.drivers.battery_kwh):
            if visit := self._visit(session, verdict):
                visits.append(visit)
            if isinstance(verdict, ShortStay):
                left_short += verdict.cause == "limit"
                not_judged += verdict.cause == "unknown" and verdict.missing_kwh is None
            not_judged += verdict == "not known"
        if not any(visit.known_kwh for visit in visits):
            raise Conflict(f"no car charged in {period.name}; choose a period with sessions")
        start = min(visit.arrival for visit in visits)
        end = max(visit.departure for visit in visits)
        site = config.site
        return Job(
            mechanism=name,
            options=dict(options),
            timezone=site.timezone,
            currency=site.currency,
            slot_seconds=max(site.slot, _LEAST_SLOT_SECONDS),
            limit_kw=site.most_kw,
            limit_amps=None if site.most_kw == site.limit_kw else site.limit_amps,
            drivers=config.drivers,
            visits=visits,
            prices=await self._prices(start, end + 2 * 86400),
            building_kw=await self._building(start - QUARTER_SECONDS, end),
            left_short=left_short,
            not_judged=not_judged,
            has_circuits=len(self._chargers.wiring.circuits) > 1,
            has_meter=any(meter.measures != "solar" for meter in config.meters),
        )

    async def _follow(self, process: ReplayProcess) -> None:
        last = self._last
        try:
            result = WhatIfResult.model_validate(await process.result())
        except (ReplayFailed, ValidationError) as error:
            if last.state == "running":
                log.warning("the replay failed", cause=str(error))
                last.state, last.error = "failed", str(error)
        else:
            last.state, last.progress, last.result = "done", 1, result
            self._journal.note(NOTE, last.model_dump_json())
        finally:
            self._running = None

    def _visit(self, session: Session, verdict: Verdict) -> PastVisit | None:
        seconds = (session.ended_at or 0) - session.started_at
        if session.doubt or not 0 < seconds <= LONGEST_STAY_SECONDS:
            return None
        known_kwh = at_most_kwh = took_kwh = max(0.0, session.net_kwh)
        # No connection would have helped a car at a broken charger.
        if isinstance(verdict, ShortStay) and verdict.cause != "charger":
            known_kwh += verdict.missing_kwh or 0
            at_most_kwh = known_kwh + (verdict.missing_at_most_kwh or 0)
        if not at_most_kwh:
            return None
        outlet = self._chargers.outlet(session.charger, session.connector or 1, session)
        watts = (
            min(outlet.max_amps, session.draw.top_amps or outlet.max_amps) * outlet.watts_per_amp
        )
        kw = min(watts, session.rating_w or watts) / 1000
        request, needs = session.request, session.needs
        asked_kwh = needs.energy_wh / 1000 if needs and needs.energy_wh else None
        return PastVisit(
            charger=session.charger,
            driver=session.driver or session.tag,
            arrival=session.started_at,
            departure=session.started_at + seconds,
            max_kw=max(
                kw, _LEAST_KW, min(took_kwh * 3600 / seconds, (session.rating_w or 0) / 1000)
            ),
            known_kwh=known_kwh,
            at_most_kwh=at_most_kwh,
            stated_departure=stated_departure(session),
            stated_kwh=(request and request.energy_kwh) or asked_kwh,
            stated_values=[(block.kwh, block.price) for block in request.values] if request else [],
        )

    async def _prices(self, start: float, end: float) -> list[Step]:
        states = await self._records.read(partial(store.price_states, start=start, end=end))
        steps = [PRICE.validate_json(state) for state in states]
        ends = [*(step.starts for step in steps[1:]), end]
        return [(s.starts, until, float(s.cost)) for s, until in zip(steps, ends, strict=False)]

    async def _building(self, start: float, end: float) -> list[Step]:
        """Spare solar counts as no load: on a live site, it never lifts the limit."""
        read = partial(store.loads_between, circuit=MAIN_CIRCUIT, start=start, end=end)
        return [
            (at, at + QUARTER_SECONDS, max(0.0, load.other_ws / load.metered_seconds / 1000))
            for at, load in (await self._records.read(read)).items()
            if load.metered_seconds
        ]
