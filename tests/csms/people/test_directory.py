"""Whose a card is and was, and lists of tenants, without a server."""

from datetime import datetime
from decimal import Decimal
from unittest.mock import Mock
from zoneinfo import ZoneInfo

import pytest

from csms.billing.groups import GroupTerms
from csms.config import TagConfig
from csms.people.directory import People
from csms.people.habits import DriverHabits, EndedStay
from csms.people.records import Driver
from csms.people.tag_file import TagFileError, read_tags, write_tags
from csms.people.tag_records import Card
from csms.people.tags import Tags
from csms.people.tenant_list import plan_import

ZONE = ZoneInfo("Europe/Amsterdam")
ANN, BOB = Driver(id="ann", name="Ann"), Driver(id="bob", name="Bob")
TENANTS = """id,name,email,group,ends
A1,Zoë de Wit,zoe@example.org,Staff,2027-03-31
A2,Zoë de Wit,,,
B1,Jan,office@example.org,,2027-01-04 17:30
C1,Piet,office@example.org,,
D1,Cleaner,,,
"""


class Desk:
    def __init__(self, *listed):
        self.now = 1000.0
        self.tags = Tags(listed, (), Mock(), lambda: self.now)
        self.people = People(self.tags, (), Mock(), lambda: self.now)
        self.people.put_group("Staff", GroupTerms(group="s", price=Decimal(0)))

    def give(self, tag, driver):
        self.now += 1000
        self.people.put_driver(driver)
        self.people.give(tag, driver)

    def load(self, text, has_groups=True):
        data = text.encode() if isinstance(text, str) else text
        file = read_tags(data, self.tags, ZONE, has_groups=has_groups)
        plan = plan_import(file, self.people, self.tags)
        plan.apply(self.people, self.tags)
        return plan

    def export(self):
        return write_tags(self.tags, self.people, ZONE)


def test_a_card_remembers_each_holder_even_after_it_is_removed():
    desk = Desk()
    desk.people.put_card(Card(id="04:A1:B2:C3", name="Olga"))
    desk.give("04a1b2c3", ANN)
    desk.give("04a1b2c3", BOB)
    desk.now = 4000
    desk.people.delete_card("04A1B2C3")
    desk.people.put_card(Card(id="04-A1-B2-C3", name="Cy"))
    holders = [desk.people.holder_at("04A1B2C3", at)[:2] for at in (1999, 2000, 3500, 4000)]
    assert holders == [(None, "Olga"), ("ann", "Ann"), ("bob", "Bob"), (None, "Cy")]


def test_a_late_session_has_the_group_and_the_price_of_its_start():
    desk = Desk()
    desk.give("A", Driver(id="ann", name="Ann", group="s"))
    desk.now = 3000
    desk.people.put_group("Staff", GroupTerms(group="s", price=Decimal("0.1")))
    desk.now = 4000
    desk.people.put_driver(ANN)
    desk.people.delete_group(desk.people.group("s"))
    terms = [desk.people.holder_at("A", at).terms for at in (2500, 3500, 4500)]
    assert [t and t.price for t in terms] == [0, Decimal("0.1"), None]


def test_only_a_card_that_changes_hands_loses_what_site_toml_says_of_its_holder():
    desk = Desk(TagConfig(id="A", name="ann", energy_kwh=20))
    desk.give("A", ANN)
    desk.tags.set_end("A", 9000)
    assert desk.tags.get("A").energy_kwh == 20
    desk.give("A", BOB)
    assert (desk.tags.get("A").energy_kwh, desk.tags.ends("A")) == (None, None)


def test_a_card_of_one_who_left_works_again_once_it_is_given_out():
    desk = Desk()
    desk.give("A", ANN)
    desk.people.delete_driver(desk.people.driver("ann"))
    assert desk.tags.has_ended("A")
    desk.give("A", BOB)
    assert not desk.tags.has_ended("A")
    assert [desk.people.holder_at("A", at).driver for at in (2500, 3000)] == [None, "bob"]


def test_habits_follow_the_driver_and_keep_lookalike_cards_apart():
    desk = Desk(TagConfig(id="04A1B2C3", name="Ann"), TagConfig(id="04:A1:B2:C3", name="Cy"))
    stays = [EndedStay("04a1b2c3", 0, 900, 1), EndedStay("04:a1:b2:c3", 0, 900, 2)]
    habits = DriverHabits(ZONE, stays, desk.tags, desk.people)

    def kwh(tag):
        return [kwh for *_, kwh in habits.of(tag)]

    desk.give("04A1B2C3", ANN)
    desk.give("SPARE", ANN)
    habits.record(EndedStay("04A1B2C3", 3000, 3900, 3, "ann"))
    assert (kwh("SPARE"), kwh("04:A1:B2:C3")) == ([1, 3], [2])
    desk.give("04A1B2C3", BOB)
    assert (kwh("04A1B2C3"), kwh("SPARE")) == ([], [3])


def test_a_tenant_list_makes_one_driver_of_each_name_and_address():
    desk = Desk()
    desk.load(TENANTS)
    found = {
        d.name: (d.group, [c.id for c in desk.people.cards_of(d.id)]) for d in desk.people.drivers()
    }
    assert found == {
        "Zoë de Wit": ("s", ["A1", "A2"]),
        "Jan": (None, ["B1"]),
        "Piet": (None, ["C1"]),
    }
    assert desk.tags.ends("A1") == datetime.fromisoformat("2027-03-31T22:00Z").timestamp()
    assert desk.tags.ends("B1") == datetime.fromisoformat("2027-01-04T16:30Z").timestamp()
    for again in (TENANTS, desk.export()):
        plan = desk.load(again)
        assert (plan.unchanged, plan.drivers, plan.new_drivers) == (5, {}, {})


def test_an_export_with_awkward_text_fills_another_site_alike():
    one, other = Desk(), Desk()
    one.give(
        "007",
        Driver(id="0012", name="=1+1", email="+a@b.nl", address='-1, "Oak"\nDelft', group="s"),
    )
    other.load(one.export())
    assert other.export() == one.export()
    assert other.people.driver("0012").address == '-1, "Oak"\nDelft'
    assert b",=1+1" not in one.export()


def test_a_new_name_in_the_list_passes_the_card_on():
    desk = Desk()
    desk.load(TENANTS)
    desk.now = 2000
    assert desk.load("id,name,email\nB1,Nina,office@example.org\n").passed_on == 1
    assert [desk.people.holder_at("B1", at).name for at in (1500, 2500)] == ["Jan", "Nina"]
    assert desk.tags.ends("B1") is None


def test_a_file_written_before_there_were_drivers_reads_as_it_did():
    desk = Desk()
    plan = desk.load("Card number,Driver,Group\nA1,Ann,Sales\n", has_groups=False)
    assert (desk.tags.get("A1").name, plan.ignored_columns) == ("Ann", ["Group"])
    assert desk.people.drivers() == []


def test_a_driver_without_a_name_goes_by_their_address():
    desk = Desk()
    desk.load("id,name,email\nA,,al@example.org\nB,,al@example.org\n")
    assert [driver.name for driver in desk.people.drivers()] == ["al@example.org"]
    assert desk.load("id,name,email\nA,,al@example.org\n").unchanged == 1


def test_one_clear_date_settles_whether_the_day_comes_first():
    desk = Desk()
    desk.load("id,ends\nA,01/02/2027\nB,31/03/2027\n")
    assert desk.tags.ends("A") == datetime(2027, 2, 2, tzinfo=ZONE).timestamp()


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("id,ends\nX,01/02/2027", "line 2: .* could be 2027-01-02 or 2027-02-01"),
        ("id,ends\nX,soon", "line 2: ends: 'soon' is no day"),
        ("id,name,email\nX,Al,al@", "no e-mail address"),
        ("id,name,group\nX,Al,Stuff", "no group 'Stuff'"),
        ("id,group\nX,Staff", "needs a name"),
        ("id,name\nB1,Nina", "the card of the driver Jan"),
        ("id,name,driver_id\nB1,Nina,jan", "is Jan, not Nina"),
        ("id,name,email,address\nX,Al,a@b.nl,Here\nY,Al,a@b.nl,There", "line 3: line 2 gives Al"),
    ],
)
def test_a_fault_in_a_list_names_its_line_and_changes_nothing(text, fault):
    desk = Desk()
    desk.load(TENANTS)
    before = desk.export()
    with pytest.raises(TagFileError, match=fault):
        desk.load(text)
    assert desk.export() == before
