"""The best schedule for the cars that are here, as if no other would come."""

import numpy as np

from mechanisms.linear import cost_steps
from mechanisms.marginal_cost import schedule
from mechanisms.marginal_cost.assignment import between, values_of
from mechanisms.market import Block
from mechanisms.protocol import Mechanism, Memory, Parked, Plan, Terms, View
from mechanisms.rivals.spot import SLIVER_KWH
from mechanisms.rivals.tab import keep_tabs, tab_terms


class Myopic(Mechanism):
    """The scheduler of `marginal-cost` without Eqs. 8 and 9: the paper's "myopically optimal".

    The paper sets no price. Here energy costs the marginal cost of its slot. Not truthful.
    """

    def plan(self, view: View, memory: Memory) -> Plan:
        dues = [due for parked in view.cars if (due := _all_that_it_values(view, parked))]
        plan: Plan = {}
        if dues and view.elapsed < 1:
            uncrowded = np.zeros(len(view.supply), dtype=bool)
            problem = schedule.pose(view, dues, uncrowded, memory.get("charging", ()), firm=False)
            plan = problem.plan(schedule.solve(problem), view)
        hours = view.slot_hours * (1 - view.elapsed)
        kwh = {car_id: kw[0] * hours for car_id, kw in plan.items() if kw[0] > 0}
        price = cost_steps(view.supply, 0, hours, sum(kwh.values()) * (1 - 1e-7))[-1].price
        keep_tabs(view, memory, {car_id: [Block(own, price)] for car_id, own in kwh.items()})
        memory["charging"] = list(kwh)
        return plan

    def terms(self, view: View, memory: Memory, parked: Parked) -> Terms:
        return tab_terms(memory, parked)


def _all_that_it_values(view: View, parked: Parked) -> schedule.Due | None:
    blocks = between(values_of(parked.car), parked.received_kwh, np.inf)
    wanted_kwh = sum(block.kwh for block in blocks)
    if wanted_kwh < SLIVER_KWH or schedule.power_kw(view, parked) <= 0:
        return None
    return schedule.Due(parked, blocks, wanted_kwh)
