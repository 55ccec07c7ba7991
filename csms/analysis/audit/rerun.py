"""Clear one market again and again with one report changed, planning only the slots that matter."""

import copy
import json
from dataclasses import replace

from csms.analysis.audit.guarantee import guaranteed
from csms.analysis.audit.utility import gain
from mechanisms import Car, Market, MarketError, Result, clear, market_to_dict, registry
from mechanisms.market import Outcome
from mechanisms.protocol import Explanation, Mechanism, Memory, Parked, Plan, Terms, View


class MechanismError(RuntimeError):
    """The mechanism crashed. The message holds the market, so that it can be cleared again."""


def cleared(market: Market, mechanism: str | Mechanism) -> Result:
    """`clear`, with any error but a refusal of the market turned into a `MechanismError`."""
    try:
        return clear(market, mechanism)
    except MarketError:
        raise
    except Exception as error:
        raise MechanismError(
            f"it raised {error!r} on this market:\n{json.dumps(market_to_dict(market))}"
        ) from error


def with_report(market: Market, place: int, told: Car) -> Market:
    return replace(market, cars=(*market.cars[:place], told, *market.cars[place + 1 :]))


class Rerun:
    """One car's outcome under each report that it might make. The true one is cleared first."""

    def __init__(self, mechanism: str, market: Market, place: int, measure: str = "all") -> None:
        self._measure = measure
        self._market, self._place, self._name = market, place, mechanism
        self._shortcut = None
        if not registry.lookup(mechanism).hindsight:
            self._shortcut = _Shortcut(
                registry.create_for(mechanism, market),
                market.cars[place],
                asks_promise=measure != "all",
            )
        self.honest = self.outcome(market.cars[place])
        self._honest_guarantee = self._guarantee(market.cars[place], self.honest)

    def outcome(self, told: Car) -> Outcome:
        market = with_report(self._market, self._place, told)
        return cleared(market, self._shortcut or self._name).cars[told.id]

    def gain(self, told: Car) -> float:
        """What that report gains, by one of `MEASURES`."""
        truth, hours = self._market.cars[self._place], self._market.slot_hours
        got = self.outcome(told)
        whole = gain(truth, self.honest, told, got, hours)
        if self._measure == "all":
            return whole
        booked = gain(truth, self._honest_guarantee, told, self._guarantee(told, got), hours)
        return booked if self._measure == "guarantee" else whole - max(0.0, booked)

    def _guarantee(self, told: Car, got: Outcome) -> Outcome:
        """Of the report that was cleared last."""
        promise, terms = self._shortcut.last_word if self._shortcut else (None, None)
        return guaranteed(told, got, promise, terms, self._market.slot_hours)


class _Shortcut(Mechanism):
    """An online mechanism cannot know of a car before it comes, nor bill it after it has gone.

    So the slots before its stay are replayed from the first run, and those after it are left out.
    """

    def __init__(self, mechanism: Mechanism, truth: Car, *, asks_promise: bool) -> None:
        self._asks_promise = asks_promise
        self.last_word: tuple[Explanation | None, Terms | None] = (None, None)
        """The car's promise and terms when it last left."""
        self._mechanism, self._truth = mechanism, truth
        self.obeys_limit = mechanism.obeys_limit  # type: ignore[misc]
        self._plans: list[Plan] = []
        self._memory: Memory | None = None

    def plan(self, view: View, memory: Memory) -> Plan:
        if view.slot < len(self._plans):
            return self._plans[view.slot]
        if view.slot >= self._truth.departure:
            return {}
        if view.slot == self._truth.arrival:
            if self._memory is None:
                self._memory = copy.deepcopy(memory)
            else:
                memory.update(copy.deepcopy(self._memory))
        plan = self._mechanism.plan(view, memory)
        if view.slot < self._truth.arrival:
            self._plans.append({car_id: list(kw[:1]) for car_id, kw in plan.items()})
        return plan

    def terms(self, view: View, memory: Memory, parked: Parked) -> Terms | None:
        if parked.car.id != self._truth.id:
            return None
        terms = self._mechanism.terms(view, memory, parked)
        if self._asks_promise:
            self.last_word = self._mechanism.explain(view, memory, parked), terms
        return terms

    def posted_price(self, cost: float) -> float:
        return self._mechanism.posted_price(cost)

    def check(self, market: Market) -> None:
        self._mechanism.check(market)
