"""Clear one market again and again with one report changed, planning only the slots that matter."""

import copy
import json
from dataclasses import replace

from mechanisms import Car, Market, MarketError, Result, clear, market_to_dict, registry
from mechanisms.market import Outcome
from mechanisms.protocol import Mechanism, Memory, Parked, Plan, Terms, View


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

    def __init__(self, mechanism: str, market: Market, place: int) -> None:
        self._market, self._place, self._name = market, place, mechanism
        self._shortcut = None
        if not registry.lookup(mechanism).hindsight:
            self._shortcut = _Shortcut(registry.create_for(mechanism, market), market.cars[place])
        self.honest = self.outcome(market.cars[place])

    def outcome(self, told: Car) -> Outcome:
        market = with_report(self._market, self._place, told)
        return cleared(market, self._shortcut or self._name).cars[told.id]


class _Shortcut(Mechanism):
    """An online mechanism cannot know of a car before it comes, nor bill it after it has gone.

    So the slots before its stay are replayed from the first run, and those after it are left out.
    """

    def __init__(self, mechanism: Mechanism, truth: Car) -> None:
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
        return self._mechanism.terms(view, memory, parked)

    def check(self, market: Market) -> None:
        self._mechanism.check(market)
