"""The name under which a session is shown, which no later change to its card moves."""

from collections.abc import Mapping

import orjson

from csms.people.tags import Tags
from csms.site.records import Journal

_NOTE = "card names"


class Holders:
    """Older databases did not store a session's name. Theirs are those that the cards had when the
    database was first opened by a release that does."""

    def __init__(self, notes: Mapping[str, str], tags: Tags, journal: Journal, now: float) -> None:
        self._tags = tags
        if _NOTE in notes:
            state = orjson.loads(notes[_NOTE])
        else:
            state = {"at": now, "names": {tag.id: tag.name for tag in tags.all() if tag.name}}
            journal.note(_NOTE, orjson.dumps(state).decode())
        self._until: float = state["at"]
        self._names: dict[str, str] = {tags.key(tag): name for tag, name in state["names"].items()}

    def name(self, holder: str | None, tag: str | None, started_at: float) -> str:
        """Empty if it had none."""
        if holder is None and started_at <= self._until:
            return self._names.get(self._tags.key(tag), "")
        return holder or ""
