"""Ask a mechanism what it would do, in a process that the real plan never waits for."""

import asyncio
from dataclasses import dataclass
from decimal import Decimal

from csms.control.planning.instances import HostFactory, MechanismInstance
from csms.control.planning.process import MechanismHost, PlanningError, PlanResult
from mechanisms.market import Car
from mechanisms.protocol import Explanation, Terms, View

MAX_WAITING = 16


@dataclass(frozen=True, slots=True, kw_only=True)
class Preview:
    mechanism: str
    car: Car | None
    """The report that the wish makes. `None` if it asks for nothing more."""
    starts_at: float
    """When the slot of `kw[0]` began. `elapsed` is the share of it that has passed."""
    slot_seconds: float
    elapsed: float
    kw: list[float]
    terms: Terms | None
    """For energy beyond `earlier_kwh`, on top of `earlier_payment`. `None` is the tariff."""
    explanation: Explanation | None
    earlier_kwh: float
    earlier_payment: Decimal


class Previews:
    """One runs at a time, so together they take at most one core."""

    def __init__(self, planners: HostFactory) -> None:
        self._make = planners
        self._planners: dict[str, MechanismHost] = {}
        self._turn = asyncio.Lock()
        self._jobs: set[asyncio.Task[PlanResult | PlanningError]] = set()

    async def plan(self, instance: MechanismInstance, view: View) -> PlanResult:
        if len(self._jobs) >= MAX_WAITING:
            raise PlanningError("too many previews are waiting; try again in a moment")
        # A caller who gives up does not stop the process, so the job keeps its place until done.
        job = asyncio.create_task(self._plan(instance, view, instance.memory))
        self._jobs.add(job)
        job.add_done_callback(self._jobs.discard)
        if isinstance(answer := await asyncio.shield(job), PlanningError):
            raise answer
        return answer

    async def forget(self, instance: MechanismInstance) -> None:
        if planner := self._planners.pop(instance.key, None):
            await planner.close()

    async def close(self) -> None:
        for job in self._jobs:
            job.cancel()
        while self._planners:
            await self._planners.popitem()[1].close()

    async def _plan(
        self, instance: MechanismInstance, view: View, memory: str
    ) -> PlanResult | PlanningError:
        if instance.key not in self._planners:
            self._planners[instance.key] = self._make(instance.name, instance.options)
        async with self._turn:
            if (planner := self._planners.get(instance.key)) is None:
                return PlanningError("the session has ended")
            try:
                return await planner.plan(view, memory)
            except PlanningError as error:
                return error
