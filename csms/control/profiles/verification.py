"""Compare what each connector is measured to carry with what it agreed to, and learn from that."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import compress, product

from csms.config import Settings
from csms.control.profiles.accounts import Envelope, amps_at, envelope
from csms.control.profiles.discharge_faults import give_up_discharge
from csms.control.profiles.dispatch import Dispatcher
from csms.control.profiles.stray import StrayCurrent
from csms.site.active_sessions import ActiveSessions
from csms.site.alerts import Alerts
from csms.site.chargers import Bay, Charger
from csms.site.draw import IDLE_AMPS, wake_seconds
from csms.site.events import Reading
from csms.site.installed import InstalledProfiles, ceiling_amps
from csms.site.outlets import Outlet
from csms.site.profiles import ChargerProfiles
from csms.site.records import Journal
from csms.site.registry import ChargerRegistry
from csms.site.sessions import Session

ENERGY_WINDOW_SECONDS = 240
"""With no current or power measured, the register is compared over at least this long."""
_IN_USE_AMPS = 3.0
_EXPORT_W = 200
_LAST_READING_SECONDS = 5
_USED = {used: tuple(compress(range(3), used)) for used in product((False, True), repeat=3)}
"""The terminals, by whether each carries current."""


@dataclass(slots=True)
class Measured:
    """Bounds on the current in the busiest phase. Negative is discharge."""

    least_amps: float
    most_amps: float
    terminals: tuple[int, ...] | None = None


@dataclass(slots=True)
class _Notes:
    """What is remembered of a session between readings."""

    terminals: tuple[int, ...] | None = None
    mark: tuple[float, float] | None = None
    no_export: int = 0
    power: tuple[float, float] | None = None
    integrated_wh: float = 0.0
    first_wh: float = 0.0


@dataclass(slots=True)
class _Allowance:
    """What a connector's profiles allow. They change far less often than it is read."""

    held: ChargerProfiles
    outlet: Outlet
    steps: Envelope
    changed_at: float
    is_acknowledged: bool


def _allowance(held: ChargerProfiles, connector: int, outlet: Outlet) -> _Allowance:
    own = held.connector(connector)
    schedules = [profile.in_amps(outlet.watts_per_amp) for profile in own.profiles]
    least = 0 if schedules else held.default_amps
    steps = envelope(schedules, least, ceiling_amps(own.profiles, outlet.rating_amps))
    return _Allowance(held, outlet, steps, own.changed_at, held.limits_new_cars(connector))


def measure(reading: Reading, outlet: Outlet, limit_amps: int) -> Measured | None:
    """From the current if that is given, or else from the power."""
    power_w = reading.power_w
    if power_w is not None and (outlet.dc or power_w < 0):
        return _from_power(power_w, power_w, outlet, limit_amps)
    if reading.amps is not None and not outlet.dc:
        l1, l2, l3 = reading.amps
        whole = not (l1 is None or l2 is None or l3 is None)
        l1, l2, l3 = l1 or 0.0, l2 or 0.0, l3 or 0.0
        busiest = max(l1, l2, l3)
        # A phase that is left out may only be unreported, unless the power leaves no room for it.
        whole = whole or (power_w is not None and power_w < 1.3 * (l1 + l2 + l3) * outlet.volts)
        if not whole or busiest < _IN_USE_AMPS:
            return Measured(busiest, busiest)
        return Measured(busiest, busiest, _USED[l1 >= IDLE_AMPS, l2 >= IDLE_AMPS, l3 >= IDLE_AMPS])
    if power_w is not None:
        return _from_power(power_w, power_w, outlet, limit_amps)
    if reading.total_amps is not None and not outlet.dc:  # One phase's, or the sum of all.
        return Measured(reading.total_amps / outlet.phases, reading.total_amps)
    return None


def _from_power(least_w: float, most_w: float, outlet: Outlet, limit_amps: int) -> Measured:
    least_amps = least_w / outlet.watts_per_amp
    if outlet.dc or most_w < 0:
        return Measured(least_amps, most_w / outlet.watts_per_amp)
    # The car may use fewer phases than there are: assume the fewest that its limit allows.
    options = [most_w / outlet.volts / phases for phases in range(1, outlet.phases + 1)]
    return Measured(least_amps, next((a for a in options if a <= limit_amps * 1.12), options[-1]))


def exceeds(measured_amps: float, limit_amps: float) -> bool:
    """Meters are inexact, and the voltage may be a tenth above nominal."""
    return measured_amps > limit_amps + 1 + 0.1 * abs(limit_amps)


class Verifier:
    def __init__(
        self,
        dispatcher: Dispatcher,
        stray: StrayCurrent,
        *,
        config: Settings,
        chargers: ChargerRegistry,
        installed: InstalledProfiles,
        sessions: ActiveSessions,
        alerts: Alerts,
        journal: Journal,
        clock: Callable[[], float],
    ) -> None:
        self._chargers = chargers
        self._installed = installed
        self._sessions = sessions
        self._alerts = alerts
        self._journal = journal
        self._clock = clock
        self._dispatcher = dispatcher
        self._stray = stray
        slot = config.site.slot
        self.settle_seconds = min(15.0, max(5.0, slot))
        self._wake_seconds = wake_seconds(slot)
        self._notes: dict[int, _Notes] = {}
        self._ended_at: dict[Bay, float] = {}
        self._allowances: dict[Bay, _Allowance] = {}

    def forget_ended(self) -> None:
        self._notes = {
            key: notes for key, notes in self._notes.items() if key in self._sessions.by_id
        }

    def on_reading(self, charger: Charger, connector: int, reading: Reading) -> None:
        bay = charger.id, connector
        session, known = self._sessions.by_bay.get(bay), self._allowances.get(bay)
        held, outlet = self._installed.of(charger), self._chargers.outlet(charger.id, connector)
        if known is None or known.held is not held or known.outlet is not outlet:
            known = self._allowances[bay] = _allowance(held, connector, outlet)
        steps, changed_at = known.steps, known.changed_at
        allowed = steps[0][1] if len(steps) == 1 else amps_at(steps, reading.at)
        measured = measure(reading, outlet, allowed)
        settled = reading.at >= changed_at + self.settle_seconds
        if session is None:
            if (
                measured is None
                and (w := self._stray.power_w(charger, connector, reading)) is not None
            ):
                measured = _from_power(w, w, outlet, allowed)
            if measured is not None and exceeds(measured.least_amps, allowed):
                if self._outlasts_last_session(charger, connector, reading):
                    lasts = self._stray.flows(charger, connector, measured.least_amps)
                    if lasts and settled and (sender := self._dispatcher.sender(charger.id)):
                        sender.ignored(connector)
                        self._chargers.changed(charger)
            elif measured is not None and measured.most_amps < IDLE_AMPS:
                self._stray.stopped(charger, connector)
            return

        notes = self._notes.get(session.id) or self._notes.setdefault(session.id, _Notes())
        draw = session.draw
        self._check_scale(charger, session, notes, reading)
        if measured is None:
            measured = self._from_energy(session, notes, outlet, changed_at)
        elif measured.terminals != draw.terminals or draw.terminals_up_to_amps is not None:
            self._learn_phases(charger, session, notes, measured, settled=settled)
        exports = draw.limit_amps < 0 and (draw.power_w or 0) < -_EXPORT_W
        if exports and not held.obeys_negative_limits:
            self._installed.measured_under_negative_limit(charger, exports=True)
            self._chargers.changed(charger)
        if measured is None or not known.is_acknowledged or not settled:
            return

        if draw.limit_amps < 0:
            self._check_discharge(charger, session, measured, reading.at)
        if exceeds(measured.least_amps, allowed):
            self._disobeyed(charger, connector, measured.least_amps, allowed)
        elif measured.most_amps < 0 and exceeds(-measured.most_amps, max(0, -draw.limit_amps)):
            give_up_discharge(
                charger,
                session,
                "gave back more than it was asked for",
                chargers=self._chargers,
                alerts=self._alerts,
                journal=self._journal,
            )
        elif held.ignores_limits:
            self._obeyed(charger, session, measured, allowed, outlet)
        elif draw.limit_amps == allowed > 0:
            if draw.took_its_limit(measured.most_amps, reading.at):
                self._alerts.end("not drawing", f"{charger.id}/{connector}")
            else:
                self._learn_appetite(charger, session, measured, outlet, reading.at)

    def _outlasts_last_session(self, charger: Charger, connector: int, reading: Reading) -> bool:
        """A session's last reading may be sent just after its stop."""
        ended_at = self._ended_at.get((charger.id, connector), 0.0)
        return reading.at > ended_at + _LAST_READING_SECONDS

    def session_ended(self, session: Session) -> None:
        if session.connector is not None and session.stop_received:
            self._ended_at[session.charger, session.connector] = self._clock()

    def _disobeyed(self, charger: Charger, connector: int, amps: float, allowed: int) -> None:
        self._installed.exceeded_limit(charger, connector)
        charger.record_violation("limit exceeded")
        message = (
            f"Draws {amps:.0f} A under a limit of {allowed} A. Its rating is reserved. If this"
            " lasts, run the doctor on its page, or have the installer cap its current."
        )
        self._alerts.begin("ignoring limits", charger.id, message)
        if sender := self._dispatcher.sender(charger.id):
            sender.ignored(connector)
        if session := self._sessions.by_bay.get((charger.id, connector)):
            session.draw.drew_at = self._clock()
        self._chargers.changed(charger)

    def _obeyed(
        self, charger: Charger, session: Session, measured: Measured, allowed: int, outlet: Outlet
    ) -> None:
        """One that has ignored its limits is measured within this one."""
        # A car that takes nothing proves nothing, unless it was just seen taking too much.
        held_back = measured.most_amps >= _IN_USE_AMPS or (
            allowed == 0 and session.draw.drew_at > 0
        )
        if held_back and allowed < outlet.max_amps - 3:
            self._installed.obeyed_limit(charger)
            self._alerts.end("ignoring limits", charger.id)
            if sender := self._dispatcher.sender(charger.id):
                sender.obeyed()
            self._chargers.changed(charger)

    def _learn_appetite(
        self, charger: Charger, session: Session, measured: Measured, outlet: Outlet, at: float
    ) -> None:
        draw = session.draw
        before, known = draw.usable_amps(at, outlet.max_amps), (draw.top_amps, draw.min_amps)
        doubted = draw.may_need_more
        draw.learn_appetite(
            measured.most_amps, at, outlet.min_amps, self.settle_seconds, self._wake_seconds
        )
        learned = known != (draw.top_amps, draw.min_amps)
        session.wish_changed |= learned
        after = draw.usable_amps(at, outlet.max_amps)
        if learned or doubted != draw.may_need_more or abs(after - before) > 2:
            self._chargers.changed(charger)
        subject = f"{charger.id}/{session.connector}"
        if after > 0:
            self._alerts.end("not drawing", subject)
        elif (
            draw.drew_at < (draw.switched_at or 0)
            and draw.probes == 0
            and not (draw.stopped_itself or draw.declined_offer or draw.may_need_more)
            and (session.soc or 0) < 80
            and draw.pauses
        ):
            self._alerts.begin(
                "not drawing",
                subject,
                "The car has taken nothing since its pause, and may be asleep. Ask its driver to"
                " unlock it, or to plug it in again.",
            )

    def _learn_phases(
        self,
        charger: Charger,
        session: Session,
        notes: _Notes,
        measured: Measured,
        *,
        settled: bool,
    ) -> None:
        """More phases are believed at once, and fewer only when two readings agree."""
        draw, seen = session.draw, measured.terminals
        if seen is None:
            return
        known = draw.terminals
        if known is not None and not set(seen) <= set(known):
            draw.terminals = tuple(sorted({*seen, *known}))
        elif known is None and seen == notes.terminals:
            draw.terminals = seen
        notes.terminals = seen
        up_to_amps = draw.terminals_up_to_amps
        if draw.terminals is not None and (known is None or up_to_amps is not None):
            draw.saw_terminals_at(measured.least_amps, settled=settled)
        connector = session.connector or 1
        fewer = len(draw.terminals or seen) < self._chargers.outlet(charger.id, connector).phases
        if fewer and known == draw.terminals and up_to_amps != draw.terminals_up_to_amps:
            self._chargers.changed(charger)
        if known != draw.terminals and self._chargers.outlet(charger.id, connector).phases > len(
            known or seen
        ):
            draw.limit_w = (
                draw.limit_amps
                * self._chargers.outlet(charger.id, connector, session).watts_per_amp
            )
            session.wish_changed = True
            self._chargers.changed(charger)

    def _from_energy(
        self, session: Session, notes: _Notes, outlet: Outlet, since: float
    ) -> Measured | None:
        mark, last = notes.mark, session.draw.last_wh
        if last is None or mark is None or mark[0] < since + self.settle_seconds:
            notes.mark = last
            return None
        hours = (last[0] - mark[0]) / 3600
        if hours * 3600 < ENERGY_WINDOW_SECONDS:
            return None
        notes.mark = last
        coarse_wh = next((step for step in (1000, 100) if round(last[1]) % step == 0), 10)
        wh = last[1] - mark[1]
        return _from_power(
            (wh - coarse_wh) / hours, (wh + coarse_wh) / hours, outlet, session.draw.limit_amps
        )

    def _check_discharge(
        self, charger: Charger, session: Session, measured: Measured, at: float
    ) -> None:
        notes = self._notes[session.id]
        held = self._installed.of(charger).connector(session.connector or 1).profiles
        if not held or held[-1].schedule.at(at + 60) >= 0:
            return
        # Current is measured without a sign, so the registers tell the direction.
        notes.no_export = 0 if (session.draw.power_w or 0) < 0 else notes.no_export + 1
        if measured.least_amps > _IN_USE_AMPS and (session.draw.power_w or 0) > 0:
            self._installed.measured_under_negative_limit(charger, exports=False)
            give_up_discharge(
                charger,
                session,
                "charged when it was asked to discharge",
                chargers=self._chargers,
                alerts=self._alerts,
                journal=self._journal,
            )
        elif notes.no_export >= 3 and at > session.draw.limit_at + self._wake_seconds:
            give_up_discharge(
                charger,
                session,
                "shows no export when asked to discharge",
                chargers=self._chargers,
                alerts=self._alerts,
                journal=self._journal,
            )
        elif not notes.no_export:
            self._alerts.end("no discharge", charger.id)

    def _check_scale(
        self, charger: Charger, session: Session, notes: _Notes, reading: Reading
    ) -> None:
        """Hold the register against the power over time, to find kWh that are labelled Wh."""
        if reading.power_w is None or reading.import_wh is None:
            return
        if notes.power is None:
            notes.first_wh = float(session.imported.total_wh)
        elif (both_w := notes.power[1] + reading.power_w) > 0:
            notes.integrated_wh += both_w / 2 * (reading.at - notes.power[0]) / 3600
        notes.power = reading.at, reading.power_w
        if notes.integrated_wh <= 3000:
            return
        counted_wh = float(session.imported.total_wh) - notes.first_wh
        if counted_wh > 0 and 300 < notes.integrated_wh / counted_wh < 3000:
            message = (
                "Its register seems to count kWh but say Wh. If so, set energy_scale = 1000 for it."
            )
            self._alerts.begin("meter scale", charger.id, message)
