"""Sell guarantees from `quote`'s menu, and share all other power at the posted price."""

from dataclasses import replace

import numpy as np

from mechanisms.fair import patience
from mechanisms.fair.demand import UsualDemand
from mechanisms.fair.dispatch import HOME_KWH, Wants, share_out
from mechanisms.fair.explanation import explain
from mechanisms.fair.forecast import Forecast
from mechanisms.fair.habits import Habit, habit_of
from mechanisms.lender_prices import SITE_SHARE
from mechanisms.market import Floats, Supply
from mechanisms.protocol import Explanation, Memory, Parked, Plan, PriceList, Terms, View
from mechanisms.quote import desk
from mechanisms.quote.dispatch import plan_of
from mechanisms.quote.mechanism import Quote, booking_of, tiers_for
from mechanisms.quote.memory import recall
from mechanisms.reasons import Reason, reason

RESERVED_SHARE = 0.05
"""No guarantee is planned in this share of any limit. It is for cars that have had next to nothing."""
DERATING = 0.95
"""Of the rest, and of each car's power, this much is promised: real limits are whole amps."""
_COMING_HOURS = 6
_HELD_BACK = "held_back"


def buys(parked: Parked) -> bool:
    """Whether its driver has named a price for a guarantee, or lends the battery."""
    car = parked.car
    return car.battery is not None or (bool(car.values) and not car.at_posted_price)


def _less_reserve(supply: Supply) -> Supply:
    share = 1 - RESERVED_SHARE
    return replace(
        supply,
        limit_kw=supply.limit_kw * share,
        circuits={name: limit * share for name, limit in supply.circuits.items()},
        export_limit_kw=supply.export_kw,
        firm_kw=None if supply.firm_kw is None else supply.firm_kw * share,
    )


def _held_back(wants: Wants) -> dict[str, str]:
    """The kind of reason for each car without a guarantee that does not get its share now."""
    kinds = dict.fromkeys(sorted(wants.yielding), "habit_yields")
    for car in (parked.car for parked in wants.cars if parked.car.id in wants.waiting):
        kinds[car.id] = "habit_cheaper" if car.departure_is_guess else "cheaper_hours"
    return kinds


class Fair(Quote):
    def __init__(
        self,
        *,
        margin: float = 0.0,
        price_cap: float | None = None,
        allowance_kwh: float = 0.0,
        site_share: float = SITE_SHARE,
    ) -> None:
        super().__init__(
            margin=margin, price_cap=price_cap, allowance_kwh=allowance_kwh, site_share=site_share
        )
        self._policy = replace(self._policy, shares_the_rest=True)
        self._habits: dict[str, Habit | None] = {}

    def plan(self, view: View, memory: Memory) -> Plan:
        remembered = recall(memory)
        sharers = [parked for parked in view.cars if not buys(parked)]
        buyers = [parked for parked in view.cars if buys(parked)]
        buying = replace(view, cars=buyers, supply=_less_reserve(view.supply))
        buying = desk.note_pre_quote_energy(buying, remembered)
        history = Forecast(memory, view, self._days)
        desk.release_absent(buying, remembered, history)
        self._forget_prices_of_absent(buying)
        usual = UsualDemand(view, memory, history)
        usual.follow(sharers)
        memory.pop(_HELD_BACK, None)
        if not view.cars:
            return {}

        tiers, new_cars = tiers_for(view), desk.unquoted(buying, remembered)
        if new_cars:
            usual.expect(sharers)
        book, expected = self._book(buying, remembered, tiers, history)
        for parked in new_cars:
            usual.learn_values(parked.car)

        wants = self._wants(view, sharers, usual)
        if view.live and (held_back := _held_back(wants)):
            memory[_HELD_BACK] = held_back
        kw = share_out(
            book,
            wants,
            view.supply,
            tiers,
            expected,
            self.posted_price(float(view.supply.price[0])),
        )
        booked_kw = np.array([kw[parked.car.id] for parked, _ in book.entries])
        plan = {car: [power] for car, power in kw.items()}
        return plan | wants.waiting | plan_of(book, booked_kw, tiers, expected)

    def terms(self, view: View, memory: Memory, parked: Parked) -> Terms:
        """What is guaranteed costs the menu's price, and all else the posted price."""
        if not buys(parked):
            return Terms()
        _, booking = booking_of(memory, parked)
        if "loan" in booking:
            return super().terms(view, memory, parked)
        return self._prices_of(parked, booking).guarantee_terms(view.slot, booking["had_kwh"])

    def price_list(self, view: View, memory: Memory, parked: Parked) -> PriceList | None:
        if not buys(parked):
            return PriceList(terms=((view.slot, Terms()),))
        _, booking = booking_of(memory, parked)
        if "loan" in booking:
            return super().price_list(view, memory, parked)
        return self._prices_of(parked, booking).price_list(view.slot, guarantee_only=True)

    def explain(self, view: View, memory: Memory, parked: Parked) -> Explanation | None:
        if not buys(parked):
            return None
        remembered, booking = booking_of(memory, parked)
        if "loan" in booking:
            return super().explain(view, memory, parked)
        prices = self._prices_of(parked, booking)
        return explain(view, desk.from_its_quote(parked, remembered), booking, prices)

    def why_waiting(self, view: View, memory: Memory, parked: Parked) -> Reason | None:
        kind = memory.get(_HELD_BACK, {}).get(parked.car.id)
        return reason(kind) if kind else None

    def posted_price(self, cost: float) -> float:
        return min(self._policy.price_cap, max(0.0, cost + self._policy.margin))

    def _derating(self, view: View) -> float:
        return DERATING

    def _wants(self, view: View, sharers: list[Parked], usual: UsualDemand) -> Wants:
        """Which cars without a guarantee can let others go first, and which wait for a lower price."""
        known = self._habits
        self._habits = habits = {
            p.car.id: known[p.car.id] if p.car.id in known else habit_of(view, p) for p in sharers
        }
        hungry = [parked for parked in sharers if parked.usable_kw > 0]
        if not hungry:
            return Wants(sharers)
        outlooks = [patience.by_habit(view, parked, habits[parked.car.id]) for parked in hungry]
        wanted_kwh = [
            outlook.kwh.mean if outlook else usual.still_wanted_kwh(parked)
            for parked, outlook in zip(hungry, outlooks, strict=True)
        ]
        wanted_kwh += [parked.remaining_kwh for parked in view.cars if buys(parked)]
        others_kwh: Floats = np.append(wanted_kwh, usual.coming_kwh(_COMING_HOURS))
        queue, wants = patience.Queue(view, others_kwh), Wants(sharers)
        cheaper_later = queue.cheaper.any()
        for parked, outlook in zip(hungry, outlooks, strict=True):
            # A habit may be broken today, so it holds no car back that could not get home.
            stranded = parked.earlier_kwh + parked.received_kwh < HOME_KWH
            if outlook and queue.risk(parked, outlook, queue.later) < patience.YIELD_RISK:
                wants.yielding.add(parked.car.id)
            if cheaper_later and not (stranded and parked.car.departure_is_guess):
                outlook = patience.by_all_evidence(view, parked, habits[parked.car.id])
                if outlook and queue.risk(parked, outlook, queue.cheaper) < patience.MOST_RISK:
                    wants.waiting[parked.car.id] = queue.outlook_kw(parked, outlook)
        return wants
