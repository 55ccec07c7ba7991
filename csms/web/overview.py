"""The whole site at one moment."""

import math
from contextlib import suppress
from datetime import date, datetime, timedelta

import numpy as np
from pydantic import BaseModel, Field

from csms.billing.statements import Sum, day_of
from csms.services.bay_models import BayOut, CircuitOut
from csms.services.dimming.models import DimmedOut
from csms.services.fields import Number, utc
from csms.site.records import StoreError
from csms.web.chargers import AlertOut, list_alerts
from csms.web.context import Context
from csms.web.reports import Totals, summed, totals

PLAN_SECONDS = 86400
MAX_STEPS = 96


class StepOut(BaseModel):
    start: datetime
    end: datetime
    kw: float = Field(description="Planned, net. Later slots are an outlook.")
    limit_kw: float = Field(description="The room for chargers that can be steered.")
    price: float


class PendingOut(BaseModel):
    id: str
    vendor: str
    model: str
    online: bool


class SiteOut(BaseModel):
    now: datetime
    name: str
    timezone: str
    currency: str
    mechanism: str
    posted_price: Number = Field(
        description="All that a kWh costs now, for a driver who only taps."
    )
    power_kw: float
    limit_kw: float = Field(description="In force for the chargers now.")
    dimmed: DimmedOut | None = Field(description="While the grid operator's dimming runs.")
    bays: list[BayOut]
    circuits: list[CircuitOut]
    plan: list[StepOut] = Field(description="A day ahead at most. Short slots are merged.")
    pending: list[PendingOut]
    alerts: list[AlertOut]
    today: Totals = Field(description="Booked in the ledger today.")
    running: Totals = Field(description="Of the active sessions, if they ended now.")


class Overview:
    """It reads the database only after a booking, and works on while that is down."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._today = Sum()
        self._summed: tuple[date, int] | None = None
        self._plan: tuple[int, list[StepOut]] = -1, []

    async def now(self) -> SiteOut:
        context, site = self._context, self._context.site
        settings, controller = site.config.site, context.controller
        with suppress(StoreError):
            await self._sum_today()
        if self._plan[0] != controller.plans:
            self._plan = controller.plans, self._steps()
        running = Sum(sessions=len(site.sessions.by_id))
        for session in site.sessions.by_id.values():
            running.imported_wh += session.imported.total_wh
            running.exported_wh += session.exported.total_wh
            bill = site.billing.bill(session)
            running.amount += bill.payment
            running.cost += bill.cost
        return SiteOut(
            now=utc(site.clock()),
            name=settings.name,
            timezone=settings.timezone,
            currency=settings.currency,
            mechanism=controller.instances.current.name,
            posted_price=round(site.prices.now().posted, 6),
            power_kw=round(context.services.power.total_w() / 1000, 2),
            limit_kw=site.headroom.limit_kw,
            dimmed=context.services.dimming.dimmed(),
            bays=context.services.bays.bays(),
            circuits=context.services.bays.circuits(),
            plan=self._plan[1],
            pending=[
                PendingOut(
                    id=charger.id,
                    vendor=charger.boot.vendor,
                    model=charger.boot.model,
                    online=charger.id in context.listener.connections,
                )
                for charger in site.chargers
                if charger.registration == "pending"
            ],
            alerts=(await list_alerts(context)).items,
            today=totals(self._today, settings.currency),
            running=totals(running, settings.currency),
        )

    async def _sum_today(self) -> None:
        site = self._context.site
        today = day_of(site.clock(), site.config.site.timezone)
        if (moment := (today, site.billing.bookings)) != self._summed:
            sums = await summed(self._context, today, today + timedelta(1))
            self._today, self._summed = sums.get(site.config.site.currency, Sum()), moment

    def _steps(self) -> list[StepOut]:
        controller = self._context.controller
        if controller.planning.last_view is None:
            return []
        view, slots = controller.planning.last_view, controller.slots
        count = min(len(view.supply), math.ceil(PLAN_SECONDS / slots.seconds))
        kw, size = controller.planning.outlook_kw(), math.ceil(count / MAX_STEPS)
        return [
            StepOut(
                start=utc(slots.start(view.slot + part.start)),
                end=utc(slots.start(view.slot + part.stop)),
                kw=round(float(np.mean(kw[part])), 2),
                limit_kw=round(float(np.mean(view.supply.limit_kw[part])), 2),
                price=round(float(np.mean(view.supply.price[part])), 6),
            )
            for part in (slice(n, min(count, n + size)) for n in range(0, count, size))
        ]
