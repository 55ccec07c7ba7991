"""From planned discharge to schedules that end by themselves."""

from collections.abc import Callable, Container, Mapping

from csms.config import Settings
from csms.control import discharge
from csms.control.allocation.reserved import Reserved
from csms.control.profiles.discharge_faults import give_up_discharge
from csms.control.profiles.dispatch import Dispatcher
from csms.control.profiles.guard import Guard
from csms.control.slots import Slots
from csms.site.alerts import Alerts
from csms.site.chargers import Bay
from csms.site.profiles import Schedule
from csms.site.records import Journal
from csms.site.registry import ChargerRegistry
from csms.site.sessions import Session
from mechanisms.fit import Claim, Turns


class Discharges:
    def __init__(
        self,
        guard: Guard,
        dispatcher: Dispatcher,
        slots: Slots,
        due: Callable[[float], None],
        *,
        config: Settings,
        chargers: ChargerRegistry,
        alerts: Alerts,
        journal: Journal,
        clock: Callable[[], float],
    ) -> None:
        """`due` is told each moment at which the schedules go out of date."""
        self._guard = guard
        self._dispatcher = dispatcher
        self._slots = slots
        self._due = due
        self._config = config
        self._chargers = chargers
        self._alerts = alerts
        self._journal = journal
        self._clock = clock
        self.turns = Turns()

    def schedules(
        self,
        bays: Mapping[Bay, Session],
        plan_kw: Mapping[int, list[float]],
        reserved: Reserved,
        forced: Container[Bay],
    ) -> dict[int, Schedule]:
        """The schedules of the cars that give energy back, short of what follows them."""
        now = self._clock()
        claims, spare = [], {}
        for bay, session in bays.items():
            if plan_kw[session.id][0] >= 0 or bay in forced:
                continue
            if (sender := self._dispatcher.sender(bay[0])) is None:
                continue
            battery = discharge.lent_battery(self._chargers, session)
            if battery is None or not discharge.can_end_by_itself(sender.charger, sender.variant):
                continue
            outlet = self._chargers.outlet(*bay, session)
            spare[bay] = discharge.spare_kwh(
                session, battery, config=self._config, chargers=self._chargers, clock=self._clock
            )
            claims.append(
                Claim(
                    key=bay,
                    amps=-plan_kw[session.id][0] * 1000 / outlet.watts_per_amp if spare[bay] else 0,
                    min_amps=outlet.min_amps,
                    max_amps=round(battery.discharge_kw * 1000 / outlet.watts_per_amp),
                    loads=self._guard.export_loads(
                        self._chargers.outlet(*bay)
                        if session.draw.terminals_up_to_amps
                        else self._guard.outlet(sender.charger, bay[1])
                    ),
                )
            )
        room = {
            name: max(0, most - reserved.export[name])
            for name, most in self._guard.exports.limits.items()
        }
        amps = self.turns.fit(claims, room)
        slot_end = self._slots.start(self._slots.at(now) + 1)
        schedules = {}
        for bay in (bay for bay in spare if amps[bay]):
            session = bays[bay]
            watts = amps[bay] * self._chargers.outlet(*bay, session).watts_per_amp
            planned_kwh = -plan_kw[session.id][0] * (slot_end - now) / 3600
            if until := discharge.ends_at(now, watts, spare[bay], planned_kwh, slot_end):
                last = self._dispatcher.aimed_at(bay, session.id)
                if (
                    last
                    and last.amps == -amps[bay]
                    and last.until
                    and max(now + 30, until - 60) < last.until <= until + 5
                ):
                    until = last.until
                schedules[session.id] = Schedule(-amps[bay], until)
                self._due(until - 5)
                self._due(discharge.soc_fresh_until(self._config, session))
        return schedules

    def with_room_to_fail(
        self, giving: Mapping[int, Schedule], bays: Mapping[Bay, Session], room: dict[str, int]
    ) -> dict[int, Schedule]:
        """Take out of `room` the rating of each charger that has yet to show that it discharges."""
        kept = dict(giving)
        begun_first = sorted(bays.items(), key=lambda item: item[1].draw.limit_amps >= 0)
        for bay, session in begun_first if giving else ():
            charger = self._chargers.get(bay[0])
            if session.id not in giving or charger is None or self._guard.trusts_discharge(charger):
                continue
            outlet = self._chargers.outlet(*bay)
            loads = {name: outlet.rating_amps * weight for name, weight in outlet.loads.items()}
            if all(load <= room[name] for name, load in loads.items()):
                room.update({name: room[name] - load for name, load in loads.items()})
                continue
            del kept[session.id]
            if any(load > self._chargers.wiring.limits[name] for name, load in loads.items()):
                give_up_discharge(
                    charger,
                    session,
                    "might take a negative limit for none, and its max_amps is above its circuit's",
                    chargers=self._chargers,
                    alerts=self._alerts,
                    journal=self._journal,
                )
        return kept
