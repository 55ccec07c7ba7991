"""Report a replay's cars as the live server would, from no more than their drivers said."""

from dataclasses import replace
from functools import lru_cache

from csms.analysis.replay.case import Case
from csms.formats.session_file import Drivers
from csms.people.habits import EndedStay, Habits
from csms.site.sessions import Request
from csms.site.wishes import Evidence, agrees_to_terms, reported, wish_of
from mechanisms.market import Car
from mechanisms.protocol import Mechanism, PastStay


class RealDrivers:
    """Times here are seconds from the replay's first slot."""

    def __init__(self, case: Case, mechanism: type[Mechanism]) -> None:
        self._case = case
        self._mechanism = mechanism
        self._seconds = case.timeline.slot_seconds
        self._past = _past_stays(case)

    def report(self, car: Car, slot: int, had_kwh: float) -> Car:
        case, seconds, timeline = self._case, self._seconds, self._case.timeline
        evidence = Evidence(
            request=self._request(car), arrived_at=car.arrival * seconds, had_kwh=had_kwh
        )
        top_price = float(case.price[slot : slot + timeline.slots_in(25 * 3600)].max())
        wish = wish_of(evidence, case.defaults, top_price, slot * seconds)
        report = replace(
            car,
            id=f"{car.id}.{slot}",
            driver=car.id,
            arrival=slot,
            departure=min(len(case.price), max(slot + 1, int(wish.departure // seconds))),
        )
        agrees = agrees_to_terms(wish, self._mechanism)
        return reported(report, wish, self._mechanism, agrees=agrees)

    def past_stays(self, car: Car) -> tuple[PastStay, ...]:
        return self._past[int(car.id)]

    def _request(self, car: Car) -> Request:
        visit = self._case.visits[int(car.id)]
        if self._case.drivers is Drivers.SILENT or visit.stated_departure is None:
            return Request()
        arrived = self._case.timeline.starts[car.arrival]
        return Request(
            departure=car.arrival * self._seconds + visit.stated_departure - float(arrived),
            energy_kwh=visit.stated_kwh,
            values=visit.stated_values,
        )


@lru_cache(maxsize=1)  # A search replays one case many times.
def _past_stays(case: Case) -> list[tuple[PastStay, ...]]:
    """For each visit, those of its driver that had ended when it began, with the file's energy."""
    habits, found = Habits(case.timeline.zone), []
    ending = sorted(case.visits, key=lambda visit: visit.departure, reverse=True)
    for visit in case.visits:
        while ending and ending[-1].departure <= visit.arrival:
            over = ending.pop()
            habits.record(EndedStay(over.driver, over.arrival, over.departure, over.energy_kwh))
        found.append(habits.of(visit.driver))
    return found
