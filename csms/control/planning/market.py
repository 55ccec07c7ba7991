"""Show the live site to a mechanism as a market. Nothing here changes a session."""

from collections.abc import Callable, Container, Iterable, Mapping
from functools import cache

from csms.control.planning import progress
from csms.control.planning.reports import Reports
from csms.control.planning.supply import LiveSupply
from csms.control.slots import Slots
from csms.people.habits import Habits
from csms.site.chargers import Bay
from csms.site.registry import ChargerRegistry
from csms.site.sessions import Report, Session
from mechanisms.market import Car
from mechanisms.protocol import Parked, View


class LiveMarket:
    def __init__(
        self,
        slots: Slots,
        supply: LiveSupply,
        reports: Reports,
        *,
        chargers: ChargerRegistry,
        habits: Habits,
        clock: Callable[[], float],
    ) -> None:
        self._slots = slots
        self._supply = supply
        self._reports = reports
        self._chargers = chargers
        self._past_stays = cache(lambda _car, tag, driver: habits.of(tag, driver))
        """Read once for each report and slot."""
        self._stays_slot: int | None = None
        self._clock = clock

    def cars(
        self, now: float, sessions: Iterable[Session], steered: Container[Bay]
    ) -> list[tuple[Parked, Session]]:
        """Those of these sessions' cars that have reported, and want anything."""
        slot, cars = self._slots.at(now), []
        if slot != self._stays_slot:
            self._stays_slot = slot
            self._past_stays.cache_clear()
        for session in sessions:
            car = self._reports.standing(session, slot) if session.authorised else None
            if car and session.report and (car.need_kwh > progress.DONE_KWH or car.battery):
                bay = session.charger, session.connector or 1
                parked = self._parked(session, session.report, bay, bay in steered, now)
                cars.append((parked, session))
        return cars

    def view(
        self,
        now: float,
        present: Iterable[Session],
        cars: Iterable[tuple[Parked, Session]],
        held_now: Mapping[str, int],
        held_for_good: Mapping[str, int],
    ) -> tuple[View, dict[str, Session]]:
        """The market of the `cars` of the `present` sessions, and the session behind each car.

        `held_now` and `held_for_good` are the loads of connectors that cannot be steered.
        """
        slots, slot = self._slots, self._slots.at(now)
        cars = sorted(cars, key=lambda pair: pair[1].id)
        view = View(
            slot=slot,
            slot_hours=slots.hours,
            elapsed=min(0.999, (now - slots.start(slot)) / slots.seconds),
            week_hour=slots.week_hour(slot),
            cars=sorted((parked for parked, _ in cars), key=lambda parked: parked.car.arrival),
            drivers=frozenset(map(driver_of, present)),
            bays=sum(len(charger.connectors) for charger in self._chargers),
            supply=self._supply.ahead(slot, held_now, held_for_good),
        )
        return view, {parked.car.id: session for parked, session in cars}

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
        elif _seems_full(session, car):
            usable_kw = min(usable_kw, car.min_kw)  # Enough to see whether it is still full.
        outlet, ceiling_amps = self._chargers.outlet(*bay, session), draw.ceiling_amps
        last_amps = None if draw.is_yet_to_start else ceiling_amps
        return Parked(
            car=car,
            received_kwh=progress.received_kwh(session, now) + (progress.DONE_KWH if done else 0),
            exported_kwh=progress.exported_kwh(session),
            earlier_kwh=session.earlier_kwh,
            earlier_payment=report.earlier_payment,
            proven_kw=draw.most_amps * phases * outlet.volts / 1000,
            slowed=steered and ceiling_amps is not None,
            slowed_to_kw=last_amps and last_amps * outlet.watts_per_amp / 1000,
            usable_kw=usable_kw,
            parked_hours=(self._slots.start(car.arrival) - session.seen_at) / 3600,
            past_stays=self._past_stays(car.id, session.tag, session.driver),
        )


def _seems_full(session: Session, car: Car) -> bool:
    """A car that bids is tried at all of its plan, unless it charged and is said to have stopped."""
    draw = session.draw
    if draw.ceiling_amps != 0 or draw.may_need_more:
        return False
    stopped = draw.declines_since is not None and not draw.is_yet_to_start
    return not session.account.bids or (stopped and car.battery is None)


def driver_of(session: Session) -> str:
    """The name by which its mechanism knows its driver."""
    return (session.car.driver if session.car else None) or str(session.id)
