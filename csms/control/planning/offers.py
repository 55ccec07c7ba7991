"""Try a request on a copy of its session, and book exactly what came of that."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace

from csms.control.planning.agreements import Agreements
from csms.control.planning.instances import MechanismInstances
from csms.control.planning.preview import Preview, Previews
from csms.control.planning.process import PlanningError
from csms.control.planning.reports import Reports
from csms.control.planning.runner import MechanismRunner
from csms.control.slots import Slots
from csms.site.records import Journal
from csms.site.sessions import Request, Session
from mechanisms.protocol import View

Viewer = Callable[[float, Session], tuple[View, dict[str, Session]]]
"""The market at a moment, with a copy in place of its session."""


class OfferDesk:
    def __init__(
        self,
        slots: Slots,
        instances: MechanismInstances,
        reports: Reports,
        runner: MechanismRunner,
        agreements: Agreements,
        previews: Previews,
        view: Viewer,
        *,
        journal: Journal,
        clock: Callable[[], float],
    ) -> None:
        self._slots = slots
        self._instances = instances
        self._reports = reports
        self._runner = runner
        self._agreements = agreements
        self._previews = previews
        self._view = view
        self._journal = journal
        self._clock = clock

    async def preview(self, session: Session, request: Request) -> Preview:
        """It changes nothing."""
        now, instance = self._clock(), self._instances.of(session)
        trial = self._trial(session, request, now)
        view, sessions = self._view(now, trial)
        if trial.car is None or trial.car.id not in sessions:
            return self.of(trial, None, now)
        divided = self._runner.divide(view, sessions)
        if trial.car.id in divided.kw:
            return self.of(trial, divided.kw[trial.car.id], now)
        own = self._runner.view_for(instance, divided.market, sessions)
        asked = self._agreements.asked({trial.car.id: trial})
        planned = await self._previews.plan(instance, own, asked)
        self._agreements.take(trial, planned)
        return self.of(trial, planned.kw[trial.car.id], now)

    async def confirm(
        self, session: Session, request: Request, acceptable: Callable[[Preview], bool]
    ) -> tuple[bool, Preview]:
        """No other plan may run meanwhile.

        The request, its price and the mechanism's memory are changed together, or not at all.
        """
        now, instance, asked_before = self._clock(), self._instances.of(session), session.request
        if now < instance.retry_at:
            raise PlanningError("the mechanism has failed")
        self._reports.renew_all(now)
        trial = self._trial(session, request, now)
        view, sessions = self._view(now, trial)
        divided = self._runner.divide(view, sessions)
        own = self._runner.view_for(instance, divided.market, sessions)
        planned, kw = await self._runner.ask(instance, own, sessions), None
        if trial.car is not None and trial.car.id in divided.kw:
            kw = divided.kw[trial.car.id]
        elif trial.car is not None and trial.car.id in sessions:
            del sessions[trial.car.id]
            self._agreements.take(trial, planned)
            kw = planned.kw[trial.car.id]
        preview = self.of(trial, kw, now)
        if not (acceptable(preview) and session.active and session.request is asked_before):
            return False, preview
        session.request, session.report, session.account = request, trial.report, trial.account
        session.horizon_ends = trial.horizon_ends
        self._journal.save(session)
        self._runner.keep(instance, own, planned, sessions)
        return True, preview

    def of(self, session: Session, kw: list[float] | None, now: float) -> Preview:
        starts_at = self._slots.start(self._slots.at(now))
        return Preview(
            session=session, kw=kw, starts_at=starts_at, slot_seconds=self._slots.seconds
        )

    def _trial(self, session: Session, request: Request, now: float) -> Session:
        """It shares the session's registers and draw, which planning only reads."""
        report = session.report and replace(session.report)
        trial = replace(session, account=deepcopy(session.account), report=report)
        if request != session.request:
            trial.request, trial.wish_changed, trial.plans_changed = request, True, True
        self._reports.renew(trial, now)
        return trial
