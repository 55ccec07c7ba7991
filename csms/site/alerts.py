"""What the operator needs to know about, for as long as it lasts."""

from collections.abc import Callable

import structlog

from csms.site.records import Alert, Journal

log = structlog.get_logger()


class Alerts:
    def __init__(self, journal: Journal, clock: Callable[[], float]) -> None:
        self._journal = journal
        self._clock = clock
        self.active: dict[tuple[str, str], Alert] = {}

    def begin(self, kind: str, subject: str, message: str) -> None:
        """Raise an alert, unless the same one stands already."""
        if (kind, subject) not in self.active:
            alert = Alert(at=self._clock(), kind=kind, subject=subject, message=message)
            self.active[kind, subject] = alert
            self._journal.append(alert)
            log.warning("alert", kind=kind, subject=subject, message=message)

    def end(self, kind: str, subject: str) -> None:
        if self.active.pop((kind, subject), None):
            log.info("alert over", kind=kind, subject=subject)
