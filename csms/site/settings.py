"""The settings in force: site.toml, and what has been changed since while the site ran."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field

import structlog
from pydantic import TypeAdapter

from csms.config import Config, revisions, sources
from csms.config.in_force import InForce
from csms.config.overrides import Overrides
from csms.config.revisions import Revision
from csms.site.bus import EventBus
from csms.site.changes import SettingsChanged
from csms.site.records import Journal

log = structlog.get_logger()

_HISTORY_NOTE = "settings revisions"
_MOST_LOGGED = 20


@dataclass(slots=True)
class _History:
    last: int = 0
    unfiled: list[Revision] = field(default_factory=list)


_HISTORY = TypeAdapter(_History)


class LiveSettings(InForce):
    """A revision is stored in one commit with its change, and waits there until it is `filed`."""

    def __init__(
        self,
        file: Config,
        notes: Mapping[str, str],
        journal: Journal,
        events: EventBus,
        clock: Callable[[], float],
    ) -> None:
        """Raises `ConfigError` if the file no longer fits a change that a fuse may rest on."""
        self._journal = journal
        self._events = events
        self._clock = clock
        self._history = _HISTORY.validate_json(notes.get(_HISTORY_NOTE, "{}"))
        self.overrides, self.replaced = sources.settle(file, notes)
        """`replaced` says what edits of the file did to earlier changes, at this start."""
        super().__init__(self.overrides.config())
        for sentence in self.replaced:
            log.warning("site.toml was edited", effect=sentence)
        if changed := sources.changed(self.overrides):
            log.info(
                "changes made in the console or by API are in force, and not site.toml",
                count=len(changed),
                settings="; ".join(each.setting for each in changed[:_MOST_LOGGED]),
            )
        for key, text in (
            (sources.NOTE, self.overrides.dump()),
            (sources.CIRCUITS_NOTE, sources.circuits_note(file)),
        ):
            if text != notes.get(key, "[]"):
                journal.note(key, text)
        if self.replaced:
            self._record("site.toml", None, self.replaced, [])

    @property
    def unfiled(self) -> list[Revision]:
        return list(self._history.unfiled)

    def adopt(self, overrides: Overrides, author: str = "") -> Config:
        """Check them and queue them for storage. Raises `ConfigError`, and then changes nothing."""
        before, after = self.config, overrides.config()
        found = revisions.differences(before, after)
        told, kept = revisions.told(found), revisions.to_keep(found, overrides.file)
        self._journal.note(sources.NOTE, overrides.dump())
        self.config, self.overrides = after, Overrides(overrides.file, overrides.entries)
        if told:
            self._record(author, overrides.undoes, told, kept)
            log.info("settings changed", by=author, changes="; ".join(told[:_MOST_LOGGED]))
        self._events.publish(SettingsChanged(before, after))
        return after

    def filed(self, ids: Collection[int]) -> None:
        self._history.unfiled = [each for each in self._history.unfiled if each.id not in ids]
        self._store_history()

    def _record(
        self, author: str, undoes: int | None, told: list[str], kept: list[revisions.Difference]
    ) -> None:
        self._history.last += 1
        self._history.unfiled.append(
            Revision(
                id=self._history.last,
                at=self._clock(),
                author=author,
                undoes=undoes,
                told=told,
                differences=kept,
            )
        )
        self._store_history()

    def _store_history(self) -> None:
        self._journal.note(_HISTORY_NOTE, _HISTORY.dump_json(self._history).decode())
