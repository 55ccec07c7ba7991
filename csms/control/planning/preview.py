"""Ask a mechanism what it would do, in a process that the real plan never waits for."""

import asyncio
from dataclasses import dataclass

from csms.control.planning.instances import HostFactory, MechanismInstance
from csms.control.planning.process import Asked, MechanismHost, PlanningError, PlanResult
from csms.site.sessions import Session
from mechanisms.protocol import View

MAX_WAITING = 16


@dataclass(frozen=True, slots=True, kw_only=True)
class Preview:
    session: Session
    """As it is, or a copy as it would be under a request."""
    kw: list[float] | None
    """Its plan, from the slot that began at `starts_at`. `None` if it asks for nothing more."""
    starts_at: float
    slot_seconds: float


class Previews:
    """One runs at a time, so together they take at most one core."""

    def __init__(self, planners: HostFactory) -> None:
        self._make = planners
        self._planners: dict[str, MechanismHost] = {}
        self._turn = asyncio.Lock()
        self._jobs: set[asyncio.Task[PlanResult | PlanningError]] = set()

    async def plan(self, instance: MechanismInstance, view: View, asked: Asked) -> PlanResult:
        if len(self._jobs) >= MAX_WAITING:
            raise PlanningError("too many previews are waiting; try again in a moment")
        # A caller who gives up does not stop the process, so the job keeps its place until done.
        job = asyncio.create_task(self._plan(instance, view, instance.memory, asked))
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
        self, instance: MechanismInstance, view: View, memory: str, asked: Asked
    ) -> PlanResult | PlanningError:
        if instance.key not in self._planners:
            self._planners[instance.key] = self._make(instance.name, instance.options)
        async with self._turn:
            if (planner := self._planners.get(instance.key)) is None:
                return PlanningError("the session has ended")
            try:
                return await planner.plan(view, memory, asked)
            except PlanningError as error:
                return error
