"""Make and start the people service."""

from functools import partial

from csms.server.parts import Parts, keep_running
from csms.services.card_updates import CardUpdates
from csms.services.people import PeopleService
from csms.store.people import name_holders, without_holder

_HOLDERS_NAMED = "holders named"
_BATCH = 2000


async def start_people(parts: Parts) -> PeopleService:
    site = parts.site
    if _HOLDERS_NAMED not in parts.notes:
        await _name_holders(parts)
    updates = CardUpdates(
        parts.notes,
        parts.listener.connections,
        tags=site.tags,
        access=site.access,
        chargers=site.chargers,
        journal=site.journal,
        events=site.events,
    )
    keep_running(parts.stack, updates.run())
    return PeopleService(
        config=site.config,
        people=site.people,
        tags=site.tags,
        access=site.access,
        journal=site.journal,
    )


async def _name_holders(parts: Parts) -> None:
    """Give older sessions their card's name, once, and before anybody can change it.

    A migration could not, since it does not know the cards of site.toml.
    """
    site = parts.site

    def name(tag: str | None) -> str:
        card = site.tags.get(tag)
        return card.name if card else ""

    for session in site.sessions.by_id.values():
        if session.holder is None:
            session.holder = name(session.tag)
            site.journal.save(session)
    last = -1
    while rows := await parts.records.read(partial(without_holder, after=last, limit=_BATCH)):
        names = [(session_id, name(tag)) for session_id, tag in rows]
        await parts.database.run(partial(name_holders, names=names))
        last = rows[-1][0]
    site.journal.note(_HOLDERS_NAMED, "true")
