"""Show the live site to a mechanism as a market."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

from csms.config import Config
from csms.control.discharge import lent_battery
from csms.control.planning.supply import LiveSupply
from csms.control.slots import HORIZON_SLOTS, Slots
from csms.site.active_sessions import ActiveSessions
from csms.site.chargers import Bay
from csms.site.records import Journal
from csms.site.registry import ChargerRegistry
from csms.site.sessions import Session
from csms.site.wishes import Wish, Wishes
from mechanisms.circuits import is_power_limit
from mechanisms.market import Car
from mechanisms.protocol import Parked, View

DONE_KWH = 0.005
"""A car that lacks no more than this has what it asked for."""


class LiveMarket:
    def __init__(
        self,
        slots: Slots,
        supply: LiveSupply,
        key_of: Callable[[Session], str],
        *,
        config: Config,
        chargers: ChargerRegistry,
        sessions: ActiveSessions,
        wishes: Wishes,
        journal: Journal,
        clock: Callable[[], float],
    ) -> None:
        """`key_of` names the mechanism that a session's reports are for."""
        self._config = config
        self._chargers = chargers
        self._sessions = sessions
        self._wishes = wishes
        self._journal = journal
        self._clock = clock
        self._slots = slots
        self._supply = supply
        self._key_of = key_of

    def view(
        self,
        steerable: Callable[[Bay], bool],
        held_now: Mapping[str, int],
        held_for_good: Mapping[str, int],
        trial: Session | None = None,
    ) -> tuple[View, dict[str, Session]]:
        """The market now, and the session behind each of its cars.

        `held_now` and `held_for_good` are the loads of connectors that cannot be steered.
        `trial` is a copy that stands in for its session, and then nothing but the copy is changed.
        """
        slots = self._slots
        now = self._clock()
        slot = slots.at(now)
        cars, sessions = [], {}
        for bay, session in sorted(self._sessions.by_bay.items(), key=lambda item: item[1].id):
            if trial is not None and trial.id == session.id:
                session = trial
            if not session.authorised:
                continue
            if trial is None or session is trial:
                car: Car | None = self._report(session, slot)
            else:
                car = self._standing_report(session, slot)
            if car is None or (car.need_kwh <= DONE_KWH and car.battery is None):
                continue
            sessions[car.id], leg, steered = session, session.bill.leg, steerable(bay)
            cars.append(
                Parked(
                    car=car,
                    received_kwh=self.received_kwh(session),
                    exported_kwh=float(leg.exported_wh) / 1000,
                    earlier_kwh=session.earlier_kwh,
                    earlier_payment=float(session.bill.earlier_amount),
                    proven_kw=session.draw.most_amps
                    * len(session.draw.terminals or (0,))
                    * self._chargers.outlet(*bay).volts
                    / 1000,
                    slowed=steered and session.draw.ceiling_amps is not None,
                    usable_kw=self._usable_kw(session, car) if steered else 0.0,
                )
            )
        view = View(
            slot=slot,
            slot_hours=slots.hours,
            elapsed=min(0.999, (now - slots.start(slot)) / slots.seconds),
            week_hour=slots.week_hour(slot),
            cars=sorted(cars, key=lambda parked: parked.car.arrival),
            drivers=frozenset(str(session.id) for session in self._sessions.by_bay.values()),
            supply=self._supply.ahead(slot, held_now, held_for_good),
        )
        return view, sessions

    def received_kwh(self, session: Session) -> float:
        """Under its present report."""
        leg = session.bill.leg
        return float(leg.imported_wh - leg.exported_wh) / 1000 + session.draw.unmetered_kwh(
            self._clock()
        )

    def _kept_kwh(self, session: Session) -> float:
        leg = session.bill.leg
        battery = leg.car.battery if leg.car else None
        lost_kwh = battery.lost_kwh(float(leg.exported_wh) / 1000) if battery else 0.0
        return self.received_kwh(session) - lost_kwh

    def left_kwh(self, session: Session) -> tuple[float, float]:
        """What is still due to it, and the most that it may still be given.

        Due is what it asked for, or was promised if that is less. A lent battery can hold more.
        """
        leg = session.bill.leg
        if (car := leg.car) is None:
            return 0.0, 0.0
        due_kwh, kept_kwh = car.need_kwh, self._kept_kwh(session)
        if (promise := leg.promise) is not None:
            due_kwh = min(due_kwh, promise.promised_kwh + promise.extra_kwh - session.earlier_kwh)
        most_kwh = car.battery.max_kwh - car.battery.kwh if car.battery else due_kwh
        room_kwh = _unless_done(most_kwh - kept_kwh) if session.authorised else 0.0
        return _unless_done(due_kwh - kept_kwh), room_kwh

    def remaining_kwh(self, session: Session) -> float:
        return self.left_kwh(session)[0]

    def room_kwh(self, session: Session) -> float:
        return self.left_kwh(session)[1]

    def _usable_kw(self, session: Session, car: Car) -> float:
        outlet = self._chargers.outlet(session.charger, session.connector or 1, session)
        amps = session.draw.usable_amps(self._clock(), outlet.max_amps)
        return min(car.max_kw, amps * outlet.watts_per_amp / 1000)

    def _standing_report(self, session: Session, slot: int) -> Car | None:
        leg = session.bill.leg
        if leg.car is None or leg.mechanism != self._key_of(session):
            return None
        return leg.car if leg.car.arrival <= slot < leg.car.departure else None

    def _report(self, session: Session, slot: int) -> Car:
        """The session's report, made anew if the wish has changed or the last one has run out."""
        car = self._standing_report(session, slot)
        if car is None or session.wish_changed:
            return self._open_leg(session, self._wishes.of(session), slot)
        if self._outrun(session, car):
            session.horizon_ends = 0.0
            return self._open_leg(session, self._wishes.of(session), slot)
        if car.need_kwh - self._kept_kwh(session) <= DONE_KWH:
            wish = self._wishes.of(session)
            if (
                wish.is_guess
                and wish.energy_kwh - session.draw.unmetered_kwh(self._clock()) > DONE_KWH
            ):
                return self._open_leg(session, wish, slot)
        return car

    def _outrun(self, session: Session, car: Car) -> bool:
        """Whether the meter has leapt past what a report cut short by the horizon could be given."""
        leg = session.bill.leg
        seconds = self._clock() - leg.opened_at + 2 * self._config.server.meter_interval
        cut_short = leg.due_at >= session.horizon_ends
        return cut_short and leg.imported_wh > 1.25 * car.max_kw * seconds / 3.6

    def _open_leg(self, session: Session, wish: Wish, slot: int) -> Car:
        outlet = self._chargers.outlet(session.charger, session.connector or 1, session)
        amps = min(max_amps(self._chargers, session), session.draw.top_amps or outlet.max_amps)
        horizon = self._slots.at(session.horizon_ends + self._slots.seconds / 2)
        if not slot < horizon <= slot + HORIZON_SLOTS:
            horizon = slot + HORIZON_SLOTS
            session.horizon_ends = self._slots.start(horizon)
        battery = lent_battery(self._chargers, session)
        energy_kwh = max(0.0, wish.energy_kwh)
        if battery is not None:
            energy_kwh = min(wish.energy_kwh, battery.max_kwh - battery.kwh)
        car = Car(
            id=f"{session.id}.{session.bill.legs + 1}",
            driver=str(session.id),
            arrival=slot,
            departure=min(horizon, max(slot + 1, self._slots.at(wish.departure))),
            max_kw=amps * outlet.watts_per_amp / 1000,
            min_kw=outlet.min_amps * outlet.watts_per_amp / 1000,
            energy_kwh=energy_kwh,
            values=wish.values,
            delay_cost=wish.delay_cost,
            battery=battery,
            shares={
                name: (weight if is_power_limit(name) else self._config.site.voltage)
                / outlet.watts_per_amp
                for name, weight in outlet.loads.items()
            },
        )
        if (held := session.bill.leg.car) and self._same_loan(session, held, car):
            car = held
        else:
            due_at = self._slots.start(car.departure)
            session.bill.open_leg(car, self._key_of(session), self._clock(), due_at)
        session.wish_changed = False
        if self._sessions.by_id.get(session.id) is session:
            self._journal.save(session)
        return car

    def _same_loan(self, session: Session, old: Car, new: Car) -> bool:
        """Whether a report under which the car has exported still says all that a new one would.

        A new leg would price the export and the refill apart, and so lose what lending is worth.
        """
        leg = session.bill.leg
        same_mechanism = leg.mechanism == self._key_of(session)
        if not (leg.exported_wh and same_mechanism and old.battery and new.battery):
            return False
        goals_kwh = old.battery.kwh + old.need_kwh, new.battery.kwh + new.need_kwh
        return (
            (old.departure, old.shares) == (new.departure, new.shares)
            and old.battery == replace(new.battery, kwh=old.battery.kwh)
            and math.isclose(*goals_kwh, abs_tol=DONE_KWH)
            and self._usable_kw(session, old) <= new.max_kw
        )


def _unless_done(kwh: float) -> float:
    return kwh if kwh > DONE_KWH else 0.0


def max_amps(chargers: ChargerRegistry, session: Session) -> int:
    """The most that is worth offering: the charger's rating, or less if the car has said so."""
    outlet = chargers.outlet(session.charger, session.connector or 1, session)
    amps = outlet.max_amps
    if needs := session.needs:
        if needs.max_amps and not outlet.dc:
            amps = min(amps, int(needs.max_amps))
        if needs.max_w:
            amps = min(amps, math.ceil(needs.max_w / outlet.watts_per_amp))
    return max(amps, outlet.min_amps)
