"""The settings in force: site.toml, and what has been changed since while the site ran."""

from collections.abc import Mapping

import structlog

from csms.config import Config, ConfigError
from csms.config.overrides import Overrides
from csms.site.records import Journal

log = structlog.get_logger()

_NOTE = "settings"


class LiveSettings:
    def __init__(self, file: Config, notes: Mapping[str, str], journal: Journal) -> None:
        """Raises `ConfigError` if the file no longer fits a change that stands."""
        self._journal = journal
        self.overrides, ended = Overrides.load(file, notes.get(_NOTE))
        try:
            self.config = self.overrides.config()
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

    def adopt(self, overrides: Overrides) -> Config:
        """Check them and queue them for storage. Raises `ConfigError`, and then changes nothing."""
        self.config = overrides.config()
        self.overrides = overrides
        self._journal.note(_NOTE, overrides.dump())
        return self.config
