"""Show the live site to a mechanism as a market. Nothing here changes a session."""

from collections.abc import Callable, Mapping

from csms.control.planning import progress
from csms.control.planning.reports import Reports
from csms.control.planning.supply import LiveSupply
from csms.control.slots import Slots
from csms.people.habits import Habits
from csms.site.active_sessions import ActiveSessions
from csms.site.chargers import Bay
from csms.site.registry import ChargerRegistry
from csms.site.sessions import Report, Session
from mechanisms.protocol import Parked, View


class LiveMarket:
    def __init__(
        self,
        slots: Slots,
        supply: LiveSupply,
        reports: Reports,
        *,
        chargers: ChargerRegistry,
        sessions: ActiveSessions,
        habits: Habits,
        clock: Callable[[], float],
    ) -> None:
        self._slots = slots
        self._supply = supply
        self._reports = reports
        self._chargers = chargers
        self._sessions = sessions
        self._habits = habits
        self._clock = clock

    def view(
        self,
        now: float,
        steerable: Callable[[Bay], bool],
        held_now: Mapping[str, int],
        held_for_good: Mapping[str, int],
        trial: Session | None = None,
    ) -> tuple[View, dict[str, Session]]:
        """The market as its cars have reported, and the session behind each of them.

        `held_now` and `held_for_good` are the loads of connectors that cannot be steered.
        `trial` is a copy that stands in for its session.
        """
        slots, slot = self._slots, self._slots.at(now)
        cars, sessions, drivers = [], {}, set()
        for bay, session in sorted(self._sessions.by_bay.items(), key=lambda item: item[1].id):
            session = trial if trial is not None and trial.id == session.id else session
            drivers.add(driver_of(session))
            car = self._reports.standing(session, slot) if session.authorised else None
            if car and session.report and (car.need_kwh > progress.DONE_KWH or car.battery):
                sessions[car.id] = session
                cars.append(self._parked(session, session.report, bay, steerable(bay), now))
        view = View(
            slot=slot,
            slot_hours=slots.hours,
            elapsed=min(0.999, (now - slots.start(slot)) / slots.seconds),
            week_hour=slots.week_hour(slot),
            cars=sorted(cars, key=lambda parked: parked.car.arrival),
            drivers=frozenset(drivers),
            bays=sum(len(charger.connectors) for charger in self._chargers),
            supply=self._supply.ahead(slot, held_now, held_for_good),
        )
        return view, sessions

    def left_kwh(self, session: Session) -> tuple[float, float]:
        return progress.left_kwh(session, self._clock())

    def remaining_kwh(self, session: Session) -> float:
        return self.left_kwh(session)[0]

    def room_kwh(self, session: Session) -> float:
        return self.left_kwh(session)[1]

    def _parked(
        self, session: Session, report: Report, bay: Bay, steered: bool, now: float
    ) -> Parked:
        car, draw = report.car, session.draw
        phases = len(draw.terminals or (0,))
        # A car that lacks next to nothing is not charged for that, so no room may be planned for it.
        done = car.battery is None and not progress.left_kwh(session, now)[1]
        usable_kw = progress.usable_kw(self._chargers, session, car, now) if steered else 0.0
        if self._reports.above_limit(session, now):
            usable_kw = 0.0
        elif not session.account.bids and draw.ceiling_amps == 0 and not draw.may_need_more:
            usable_kw = min(usable_kw, car.min_kw)  # Enough to see whether it is still full.
        return Parked(
            car=car,
            received_kwh=progress.received_kwh(session, now) + (progress.DONE_KWH if done else 0),
            exported_kwh=progress.exported_kwh(session),
            earlier_kwh=session.earlier_kwh,
            earlier_payment=report.earlier_payment,
            proven_kw=draw.most_amps * phases * self._chargers.outlet(*bay).volts / 1000,
            slowed=steered and draw.ceiling_amps is not None,
            usable_kw=usable_kw,
            parked_hours=(self._slots.start(car.arrival) - session.seen_at) / 3600,
            past_stays=self._habits.of(session.tag, session.driver),
        )


def driver_of(session: Session) -> str:
    """The name by which its mechanism knows its driver."""
    return (session.car.driver if session.car else None) or str(session.id)
