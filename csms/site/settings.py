"""The settings in force: site.toml, and what has been changed since while the site ran."""

from collections.abc import Callable, Mapping

import structlog

from csms.config import Config, ConfigError
from csms.config.in_force import InForce
from csms.config.overrides import Overrides
from csms.site.bus import EventBus
from csms.site.changes import SettingsChanged
from csms.site.records import Journal

log = structlog.get_logger()

_NOTE = "settings"


class LiveSettings(InForce):
    def __init__(
        self,
        file: Config,
        notes: Mapping[str, str],
        journal: Journal,
        events: EventBus,
        clock: Callable[[], float],
    ) -> None:
        """Raises `ConfigError` if the file no longer fits a change that stands."""
        self._journal = journal
        self._events = events
        self._clock = clock
        self.overrides, ended = Overrides.load(file, notes.get(_NOTE))
        try:
            super().__init__(self.overrides.config())
        except ConfigError as error:
            raise ConfigError(
                f"site.toml does not fit what was changed through the API: {error}. Undo the edit"
                " of site.toml, or give that entry anew there, which then replaces the API's"
            ) from None
        for override in ended:
            log.warning(
                "site.toml was edited, and replaces a change made through the API",
                section=override.section,
                id=override.id,
            )
        if ended:
            journal.note(_NOTE, self.overrides.dump())

    def adopt(self, overrides: Overrides, author: str = "") -> Config:
        """Check them and queue them for storage. Raises `ConfigError`, and then changes nothing."""
        before, self.config = self.config, overrides.config()
        self.overrides = overrides
        self._journal.note(_NOTE, overrides.dump())
        self._events.publish(SettingsChanged(before, self.config))
        return self.config
