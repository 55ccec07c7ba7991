"""Every bay at a glance, and the load that they put on each circuit."""

from collections import defaultdict
from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field

from csms.site.chargers import Charger
from csms.site.sessions import Session
from csms.web.context import Context
from csms.web.paging import Number, utc
from csms.web.sessions import PromiseOut, promise_of
from mechanisms.circuits import LINES, phase_limit, power_limit

State = Literal[
    "offline",
    "faulted",
    "unavailable",
    "reserved",
    "free",
    "occupied",
    "unauthorised",
    "charging",
    "discharging",
    "waiting",
    "done",
]


class StayOut(BaseModel):
    id: int
    tag: str | None
    driver: str = Field(description="The name on its tag.")
    mechanism: str
    started_at: datetime
    energy_kwh: Number
    remaining_kwh: float
    power_kw: float | None
    limit_kw: float
    soc: float | None
    departure: datetime | None
    payment: Number
    promise: PromiseOut | None


class BayOut(BaseModel):
    charger: str
    connector: int
    circuit: str
    online: bool
    state: State = Field(description="`occupied` is a car without a session.")
    error: str
    session: StayOut | None


class LoadOut(BaseModel):
    phase: str = Field(description="L1, L2, L3, or total for a limit on power.")
    unit: Literal["A", "kW"]
    limit: float = Field(description="In force for the chargers now.")
    rating: float = Field(description="As site.toml has it.")
    other: float | None = Field(description="Load that is not the cars', net of solar, if metered.")
    measured: float = Field(description="Net, from the power that chargers last reported.")
    committed: float = Field(description="The most that could be drawn now.")


class CircuitOut(BaseModel):
    id: str
    parent: str | None
    loads: list[LoadOut]


def bays(context: Context) -> list[BayOut]:
    site, found = context.site, []
    for charger in sorted(site.chargers, key=lambda charger: charger.id):
        if charger.registration != "accepted":
            continue
        for number, connector in sorted(charger.connectors.items()):
            session = site.sessions.by_bay.get((charger.id, number))
            found.append(
                BayOut(
                    charger=charger.id,
                    connector=number,
                    circuit=site.chargers.settings(charger.id).circuit,
                    online=charger.id in context.listener.connections,
                    state=_state(context, charger, number, session),
                    error=connector.error or charger.error,
                    session=_stay(context, session) if session else None,
                )
            )
    return found


def circuits(context: Context) -> list[CircuitOut]:
    site, now = context.site, context.site.clock()
    measured: dict[str, float] = defaultdict(float)
    for bay, session in site.sessions.by_bay.items():
        outlet = site.chargers.outlet(*bay, session)
        for name, weight in outlet.loads.items():
            measured[name] += weight * (session.draw.power_w or 0) / outlet.watts_per_amp
    found = []
    for circuit in site.chargers.wiring.circuits.values():
        limits = [(phase_limit(circuit.id, line), line, 1) for line in LINES]
        other = site.headroom.other_load(circuit.id)
        loads = [
            LoadOut(
                phase=phase,
                unit="A" if scale == 1 else "kW",
                limit=site.headroom.limits[name] / scale,
                rating=site.chargers.wiring.limits[name] / scale,
                other=round(other[phase], 1) if other else None,
                measured=round(measured[name] / scale, 1),
                committed=context.controller.guard.could_draw(name, now) / scale,
            )
            for name, phase, scale in [*limits, (power_limit(circuit.id), "total", 1000)]
            if name in site.chargers.wiring.limits
        ]
        found.append(CircuitOut(id=circuit.id, parent=circuit.parent, loads=loads))
    return found


def _state(context: Context, charger: Charger, number: int, session: Session | None) -> State:
    status = charger.connectors[number].status
    if charger.id not in context.listener.connections:
        return "offline"
    if "faulted" in (status, charger.status):
        return "faulted"
    if session is None:
        if "unavailable" in (status, charger.status):
            return "unavailable"
        if status == "reserved":
            return "reserved"
        return "free" if status in (None, "available") else "occupied"
    draw = session.draw
    if not session.authorised:
        return "unauthorised"
    if draw.limit_amps < 0:
        return "discharging"
    if draw.ceiling_amps == 0:
        return "done" if draw.drew_at else "waiting"
    ignores_limits = context.site.installed.of(charger).ignores_limits
    if draw.limit_amps > 0 or (ignores_limits and (draw.power_w or 0) > 0):
        return "charging"
    planned_for = session.car is not None
    return "done" if planned_for and not context.controller.remaining_kwh(session) else "waiting"


def _stay(context: Context, session: Session) -> StayOut:
    site, draw = context.site, session.draw
    tag, departure = site.tags.get(session.tag), site.wishes.departure(session)
    return StayOut(
        id=session.id,
        tag=session.tag,
        driver=tag.name if tag else "",
        mechanism=context.controller.mechanism_of(session),
        started_at=utc(session.started_at),
        energy_kwh=session.imported.total_wh / 1000,
        remaining_kwh=round(context.controller.remaining_kwh(session), 1),
        power_kw=None if draw.power_w is None else round(draw.power_w / 1000, 2),
        limit_kw=round(draw.limit_w / 1000, 2),
        soc=session.soc,
        departure=None if departure is None else utc(departure),
        payment=site.billing.bill(session).payment,
        promise=promise_of(session),
    )
