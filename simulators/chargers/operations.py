"""What an operator can do to a simulated charger from afar. Each gives the status to answer with."""

import asyncio

from simulators.chargers.controller import ChargeController
from simulators.chargers.messages import Step, Visit

_SHUTDOWN_S = 1.0
"""Between agreeing to a reset and doing it, so that the answer gets out."""


class Operations:
    def __init__(self, charger: ChargeController) -> None:
        self._charger = charger

    def start(self, tag: str, connector: int | None, remote_start_id: int | None = None) -> str:
        """Start a car that is plugged in and not charging. It does not wait for one to come."""
        charger = self._charger
        for number, waiting in charger.visits.items():
            free = charger.accepted and not waiting.running and not charger.unavailable(number)
            if free and connector in (None, number):
                charger.visits[number] = visit = Visit(
                    connector=number,
                    car=waiting.car,
                    tag=tag,
                    departure=waiting.departure,
                    remote_start_id=remote_start_id,
                )
                charger.start(visit)
                return "Accepted"
        return "Rejected"

    def stop(self, transaction_id: str) -> str:
        for visit in self._charger.running():
            if visit.transaction_id == transaction_id:
                self._end(visit, Step.REMOTE)
                return "Accepted"
        return "Rejected"

    def unlock(self, connector: int, *, may_stop: bool) -> str | None:
        """`None` if there is no such connector."""
        if connector not in self._charger.station.connectors:
            return None
        for visit in self._charger.running(connector):
            if not may_stop:
                return "OngoingAuthorizedTransaction"
            self._end(visit, Step.UNLOCKED)
        return "Unlocked"

    def set_available(self, connector: int, available: bool) -> str:
        charger = self._charger
        if connector and connector not in charger.station.connectors:
            return "Rejected"
        if available:
            charger.inoperative -= {connector} if connector else set(charger.inoperative)
        else:
            charger.inoperative.add(connector)
        charger.announce()
        return "Scheduled" if not available and self._charger.running(connector) else "Accepted"

    def reset(self, *, when_idle: bool = False) -> str:
        """Restart, keeping profiles and availability."""
        asyncio.get_running_loop().call_later(_SHUTDOWN_S, self._restart, when_idle)
        return "Scheduled" if when_idle and self._charger.running() else "Accepted"

    def _restart(self, when_idle: bool) -> None:
        if when_idle and self._charger.running():
            self.reset(when_idle=True)
        else:
            self._charger.reboot(keep_profiles=True)

    def _end(self, visit: Visit, why: Step) -> None:
        visit.stopped = True
        self._charger.stop(visit, why)
        self._charger.settle()
