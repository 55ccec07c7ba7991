"""Who may charge."""

import structlog

from csms.config import Config
from csms.people.tags import Tags
from csms.site.chargers import Charger
from csms.site.events import TagStatus

log = structlog.get_logger()


class Access:
    def __init__(self, config: Config, tags: Tags) -> None:
        self._config = config
        self._tags = tags

    def authorise(self, charger: Charger, tag: str | None) -> TagStatus:
        if charger.registration != "accepted":
            return "unknown"
        if (known := self._tags.get(tag)) and known.blocked:
            return "blocked"
        if self._tags.is_member(tag) or self._config.access.unknown_tags == "accept":
            return "accepted"
        self._tags.note_refusal(tag, charger.id)
        log.info("unknown tag refused", charger=charger.id, tag=tag)
        return "unknown"
