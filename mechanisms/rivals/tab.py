"""A running bill, for mechanisms that price energy as it flows."""

from collections.abc import Mapping, Sequence

from mechanisms.marginal_cost.assignment import between
from mechanisms.market import Block
from mechanisms.protocol import Memory, Parked, Terms, View


def keep_tabs(view: View, memory: Memory, offers: Mapping[str, Sequence[Block]]) -> None:
    """Bill what each car has taken at the prices that it had, and give it these from now on.

    A tab is a row of [kWh, price]: all that is past at its mean price, then the present offers.
    """
    before, tabs = memory.get("tabs", {}), {}
    tariff = float(view.supply.price[0])
    for parked in view.cars:
        had_kwh = max(0.0, parked.received_kwh)
        row = [Block(*pair) for pair in before.get(parked.car.id, ())]
        billed = between(row, 0.0, had_kwh)
        beyond_kwh = had_kwh - sum(block.kwh for block in billed)
        owed = sum(block.kwh * block.price for block in billed) + beyond_kwh * tariff
        past = [[had_kwh, owed / had_kwh]] if had_kwh else []
        tabs[parked.car.id] = past + [[b.kwh, b.price] for b in offers.get(parked.car.id, ())]
    memory["tabs"] = tabs


def tab_terms(memory: Memory, parked: Parked) -> Terms:
    return Terms(blocks=tuple(Block(*pair) for pair in memory["tabs"][parked.car.id]))
