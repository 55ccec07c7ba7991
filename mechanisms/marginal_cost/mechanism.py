"""Prices from the book, amounts from the prices, a schedule for the amounts, and the bill."""

from mechanisms.fields import number, whole
from mechanisms.marginal_cost import schedule
from mechanisms.marginal_cost.assignment import between, energy_wanted, values_of
from mechanisms.marginal_cost.book import Book
from mechanisms.marginal_cost.crowding import crowded_slots, note_crowded
from mechanisms.market import Block, Market, MarketError, Supply
from mechanisms.protocol import Mechanism, Memory, Parked, Plan, Terms, View

_PAPER_UNIT_KW = 3.0
_MOST_UNITS_A_CAR = 100_000
_NOTHING_KWH = 1e-9


class MarginalCost(Mechanism):
    """Each car buys its cheapest slots, at prices that its own report cannot move.

    Truthful while no limit binds and costs are known in advance. Behind a binding limit a car may
    get less than it is due, and pays only for what it got.

    Args:
        alpha: multiplies the costs from which prices are set, trading welfare for profit.
        unit_kw: the virtual market's unit under a tariff; else the supply's, else 3 kW.
        history_slots: how far back the virtual market reaches, at least.
        scheduler: "highs", or "pyomo" for the same problem by way of its Pyomo model.
    """

    def __init__(
        self,
        *,
        alpha: float = 1.0,
        unit_kw: float | None = None,
        history_slots: int = 96,
        scheduler: str = "highs",
    ) -> None:
        self._alpha = number(alpha, "options.alpha", above=0)
        self._unit_kw = None if unit_kw is None else number(unit_kw, "options.unit_kw", above=0)
        self._history_slots = whole(history_slots, "options.history_slots", least=0)
        if scheduler == "pyomo":
            from mechanisms.marginal_cost import model  # Pyomo takes most of a second to import

            self._solve = model.solve
        elif scheduler == "highs":
            self._solve = schedule.solve
        else:
            raise MarketError('options.scheduler: unknown. Write "highs" or "pyomo".')

    def plan(self, view: View, memory: Memory) -> Plan:
        book = Book(view, memory)
        unit_kw = self._unit_of(view.supply)
        book.update(alpha=self._alpha, unit_kw=unit_kw, history_slots=self._history_slots)
        dues = [due for parked in view.cars if (due := _due(book, view, parked))]
        charging = memory.pop("charging", ())
        if not dues or view.elapsed >= 1:
            return {}
        problem = schedule.pose(view, dues, crowded_slots(view, memory), charging)
        best = self._solve(problem)
        if problem.runs_short(best):
            note_crowded(view, memory)
        plan = problem.plan(best, view)
        memory["charging"] = [car_id for car_id, kw in plan.items() if kw[0] > 0]
        return plan

    def terms(self, view: View, memory: Memory, parked: Parked) -> Terms:
        """Eq. 10, over the slots that the car has really been here for, cheapest first."""
        offers = Book(view, memory).offers(parked.car, until=view.slot + 1)
        return Terms(blocks=tuple(Block(kwh, price) for price, kwh in sorted(offers.items())))

    def check(self, market: Market) -> None:
        unit_kw = self._unit_of(market.supply)
        for car in market.cars:
            valued_kwh = sum(block.kwh for block in values_of(car))
            kw_slots = min(
                valued_kwh / market.slot_hours, car.max_kw * (car.departure - car.arrival)
            )
            if kw_slots > _MOST_UNITS_A_CAR * unit_kw:
                raise MarketError(
                    f"car {car.id!r}: wants more than {_MOST_UNITS_A_CAR:,} units of "
                    f"{unit_kw:g} kW for one slot. Raise unit_kw or slot_minutes."
                )

    def _unit_of(self, supply: Supply) -> float:
        """Never taken from the cars, or a report could move its own price."""
        if supply.marginal_costs is not None and supply.unit_kw:
            return supply.unit_kw
        return self._unit_kw or supply.unit_kw or _PAPER_UNIT_KW


def _due(book: Book, view: View, parked: Parked) -> schedule.Due | None:
    car, received_kwh = parked.car, parked.received_kwh
    values = values_of(car)
    valued_kwh = sum(block.kwh for block in values)
    if schedule.power_kw(view, parked) <= 0 or valued_kwh - received_kwh < _NOTHING_KWH:
        return None
    assigned_kwh = energy_wanted(values, book.offers(car, until=car.departure))  # Eq. 5
    if assigned_kwh - received_kwh < _NOTHING_KWH:
        return None
    upper_kwh = energy_wanted(values, book.offers(car, until=view.slot + 1))  # Eq. 6
    owed = between(values, received_kwh, assigned_kwh)
    return schedule.Due(parked, owed, max(0.0, upper_kwh - received_kwh))
