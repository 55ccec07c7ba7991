"""A file of cards is read beside the event loop, and applied at one moment."""

import asyncio
import threading
from unittest.mock import AsyncMock, Mock, patch

import pytest

from csms.config import Config
from csms.people.records import Driver
from csms.people.tag_records import Card
from csms.services import cards
from csms.services.refusals import Invalid
from tests.csms.people.test_directory import ANN, Desk


async def imported(desk, text, meanwhile):
    """`meanwhile` runs on the loop, when the file has been planned for the first time."""
    loop, done, plan_import = asyncio.get_running_loop(), threading.Event(), cards.plan_import

    def interrupted(*arguments):
        plan = plan_import(*arguments)
        if not done.is_set():
            loop.call_soon_threadsafe(lambda: (meanwhile(), done.set()))
            assert done.wait(20), "the event loop is held"
        return plan

    config = Config.model_validate({"site": {"limit_amps": 32}, "prices": {"flat": 0.25}})
    service = cards.CardService(
        config=config, people=desk.people, tags=desk.tags, access=Mock(), journal=AsyncMock()
    )
    with patch.object(cards, "plan_import", interrupted):
        return await service.import_file(text.encode(), dry_run=False)


async def test_the_loop_runs_while_a_file_is_read_and_sees_none_of_it():
    desk, seen = Desk(), []
    done = await imported(desk, "id\nA1\nA2\n", lambda: seen.append(desk.tags.all()))
    assert (seen, done.created, len(desk.tags.members())) == ([[]], 2, 2)


async def test_a_card_that_is_blocked_meanwhile_stays_blocked():
    desk = Desk()
    done = await imported(
        desk, "id,name\nA1,Ann\n", lambda: desk.people.put_card(Card(id="A1", blocked=True))
    )
    card = desk.tags.get("A1")
    assert (card.name, card.blocked, done.created, done.changed) == ("Ann", True, 0, 1)


async def test_a_driver_who_leaves_meanwhile_is_not_brought_back():
    desk = Desk()
    desk.people.put_driver(ANN)
    with pytest.raises(Invalid, match="Ann has left"):
        await imported(desk, "id,driver_id\nA1,ann\n", lambda: desk.people.delete_driver(ANN))
    assert desk.tags.get("A1") is None


def test_a_new_card_is_stored_as_one_that_is_entered_by_hand():
    listed, entered = Desk(), Desk()
    listed.tags.note_refusal("A1", "BAY-1")
    listed.load("id,name,driver_id,blocked,stay,ends\nA1,Ann,ann,yes,2h,2027-03-31\nB1,Bo,,,,\n")
    entered.give("A1", Driver(id="ann", name="Ann"))
    entered.people.put_card(Card(id="A1", name="Ann", blocked=True, stay="2h"))
    entered.tags.set_end("A1", listed.tags.ends("A1"))
    entered.people.put_card(Card(id="B1", name="Bo"))
    assert listed.export() == entered.export()
    assert listed.tags.all() == entered.tags.all()
    assert listed.people.driver("ann").parent_id
    assert not listed.tags.refused
