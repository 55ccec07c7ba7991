"""Every bay at a glance, and the load that they put on each circuit."""

from collections import defaultdict
from collections.abc import Callable, Container

from csms.billing.service import Billing
from csms.config import MAIN_CIRCUIT, Settings
from csms.control.loop import Controller
from csms.control.verdict import CHARGING_W
from csms.people.tags import Tags
from csms.services.bay_models import BayOut, CircuitOut, LoadOut, State, StayOut, SummaryOut
from csms.services.fields import utc
from csms.services.power import PresentPower
from csms.services.session_models import promise_of
from csms.site.active_sessions import ActiveSessions
from csms.site.alerts import Alerts
from csms.site.chargers import Bay, Charger
from csms.site.headroom import Headroom
from csms.site.installed import ProfileReader
from csms.site.registry import ChargerRegistry
from csms.site.sessions import Session
from csms.site.wishes import Wishes
from mechanisms.circuits import LINES, phase_limit, power_limit


class BayService:
    def __init__(
        self,
        *,
        config: Settings,
        chargers: ChargerRegistry,
        connected: Container[str],
        installed: ProfileReader,
        sessions: ActiveSessions,
        tags: Tags,
        wishes: Wishes,
        billing: Billing,
        headroom: Headroom,
        alerts: Alerts,
        controller: Controller,
        power: PresentPower,
        clock: Callable[[], float],
    ) -> None:
        self._config = config
        self._chargers = chargers
        self._connected = connected
        self._installed = installed
        self._sessions = sessions
        self._tags = tags
        self._wishes = wishes
        self._billing = billing
        self._headroom = headroom
        self._alerts = alerts
        self._controller = controller
        self._power = power
        self._clock = clock

    def snapshot(self) -> tuple[SummaryOut, list[BayOut]]:
        """The site in a few numbers, and its bays. It reads no database."""
        bays, view = self.bays(), self._controller.planning.last_view
        other_kw = self._headroom.other_load(MAIN_CIRCUIT).get("total")
        summary = SummaryOut(
            power_kw=round(self._power.total_w() / 1000, 2),
            limit_kw=self._headroom.limit_kw,
            dimmed=self._headroom.dimming.running is not None,
            other_kw=None if other_kw is None else round(other_kw, 2),
            price=None if view is None else round(float(view.supply.price[0]), 6),
            currency=self._config.site.currency,
            sessions=len(self._sessions.by_id),
            free_bays=sum(bay.state == "free" for bay in bays),
            alerts=len(self._alerts.active),
        )
        return summary, bays

    def former(self) -> list[Bay]:
        """The bays of chargers that are no longer accepted."""
        return [(c.id, number) for c in self._chargers.former() for number in c.connectors]

    def bays(self) -> list[BayOut]:
        found = []
        for charger in sorted(self._chargers, key=lambda charger: charger.id):
            if charger.registration != "accepted":
                continue
            for number, connector in sorted(charger.connectors.items()):
                session = self._sessions.by_bay.get((charger.id, number))
                found.append(
                    BayOut(
                        charger=charger.id,
                        connector=number,
                        circuit=self._chargers.settings(charger.id).circuit,
                        online=charger.id in self._connected,
                        state=self._state(charger, number, session),
                        error=connector.error or charger.error,
                        session=self._stay(session) if session else None,
                    )
                )
        return found

    def circuits(self) -> list[CircuitOut]:
        now = self._clock()
        measured: dict[str, float] = defaultdict(float)
        for bay, session in self._sessions.by_bay.items():
            outlet = self._chargers.outlet(*bay, session)
            for name, weight in outlet.loads.items():
                measured[name] += weight * (self._power.of(session) or 0) / outlet.watts_per_amp
        found = []
        for circuit in self._chargers.wiring.circuits.values():
            limits = [(phase_limit(circuit.id, line), line, 1) for line in LINES]
            other = self._headroom.other_load(circuit.id)
            loads = [
                LoadOut(
                    phase=phase,
                    unit="A" if scale == 1 else "kW",
                    limit=self._headroom.limits[name] / scale,
                    rating=self._chargers.wiring.limits[name] / scale,
                    other=round(other[phase], 1) if other else None,
                    measured=round(measured[name] / scale, 1),
                    committed=self._controller.guard.could_draw(name, now) / scale,
                )
                for name, phase, scale in [*limits, (power_limit(circuit.id), "total", 1000)]
                if name in self._chargers.wiring.limits
            ]
            found.append(CircuitOut(id=circuit.id, parent=circuit.parent, loads=loads))
        return found

    def charges_unsteered(self, session: Session) -> bool:
        """At a charger that takes no limits, only the meter tells."""
        steerable = self._controller.allocator.steerable((session.charger, session.connector or 1))
        return not steerable and (self._power.of(session) or 0) > CHARGING_W

    def _state(self, charger: Charger, number: int, session: Session | None) -> State:
        status = charger.connectors[number].status
        if charger.id not in self._connected:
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
        if self.charges_unsteered(session):
            return "charging"
        if draw.ceiling_amps == 0:
            return "done" if draw.drew_at else "waiting"
        ignores_limits = self._installed.of(charger).ignores_limits
        if draw.limit_amps > 0 or (ignores_limits and (self._power.of(session) or 0) > 0):
            return "charging"
        planned_for = session.car is not None
        return "done" if planned_for and not self._controller.remaining_kwh(session) else "waiting"

    def _stay(self, session: Session) -> StayOut:
        draw, power_w = session.draw, self._power.of(session)
        tag, departure = self._tags.get(session.tag), self._wishes.departure(session)
        return StayOut(
            id=session.id,
            tag=session.tag,
            driver=(tag.name if tag else "") if session.holder is None else session.holder,
            mechanism=self._controller.mechanism_of(session),
            started_at=utc(session.started_at),
            energy_kwh=session.imported.total_wh / 1000,
            remaining_kwh=round(self._controller.remaining_kwh(session), 1),
            power_kw=None if power_w is None else round(power_w / 1000, 2),
            limit_kw=round(draw.limit_w / 1000, 2),
            soc=session.soc if session.charger in self._connected else None,
            departure=None if departure is None else utc(departure),
            payment=self._billing.bill(session).payment + session.account.adjusted,
            promise=promise_of(session),
        )
