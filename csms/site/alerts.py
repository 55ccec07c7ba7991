"""What the operator needs to know about, for as long as it lasts."""

from collections.abc import Callable, Iterable

import structlog

from csms.site.records import Alert, Journal

log = structlog.get_logger()

DAY_SECONDS = 86400


class Alerts:
    def __init__(self, journal: Journal, clock: Callable[[], float]) -> None:
        self._journal = journal
        self._clock = clock
        self.active: dict[tuple[str, str], Alert] = {}
        self._ends_at: dict[tuple[str, str], float] = {}
        self._watchers: list[Callable[[], object]] = []
        self._ended_at_start: set[tuple[str, str]] | None = set()
        self.manager_hears = False
        """Whether notices have a recipient to whom the last one, if any, got through."""

    def watch(self, changed: Callable[[], object]) -> None:
        """It is called whenever an alert begins or ends."""
        self._watchers.append(changed)

    def resume(self, alerts: Iterable[Alert]) -> None:
        """Let alerts from before a restart stand again, but for those that the start has ended."""
        for alert in alerts:
            if (alert.kind, alert.subject) not in (self._ended_at_start or ()):
                self.active.setdefault((alert.kind, alert.subject), alert)
        self._ended_at_start = None

    def begin(
        self, kind: str, subject: str, message: str, *, lasts_seconds: float | None = None
    ) -> None:
        """Raise an alert, unless the same one stands already.

        One about something that is over ends `lasts_seconds` after the last time that it happened.
        """
        if lasts_seconds is not None:
            self._ends_at[kind, subject] = self._clock() + lasts_seconds
        if (kind, subject) not in self.active:
            alert = Alert(at=self._clock(), kind=kind, subject=subject, message=message)
            self.active[kind, subject] = alert
            self._journal.append(alert)
            log.warning("alert", kind=kind, subject=subject, message=message)
            self._changed()

    def end_expired(self) -> None:
        for key in [key for key, at in self._ends_at.items() if at <= self._clock()]:
            self.end(*key)

    def end(self, kind: str, subject: str) -> None:
        self._ends_at.pop((kind, subject), None)
        if self._ended_at_start is not None:
            self._ended_at_start.add((kind, subject))
        if self.active.pop((kind, subject), None):
            log.info("alert over", kind=kind, subject=subject)
            self._changed()

    def _changed(self) -> None:
        for watcher in self._watchers:
            watcher()
