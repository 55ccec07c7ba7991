"""What chargers hold has one owner, and is stored before it is relied on."""

import ast
from dataclasses import FrozenInstanceError
from pathlib import Path

import pytest

import csms
from csms.control.profiles.sender import ProfileSender
from csms.site.events import Boot
from csms.site.installed import after_restore
from tests.csms.limits import Limits, profile


def test_what_is_handed_out_cannot_be_changed():
    site = Limits()
    charger = site.ready("A")
    site.install(charger, profile(16))
    held = site.installed.of(charger)
    hash(held)  # No list, dict or open dataclass lies anywhere in it.
    with pytest.raises(FrozenInstanceError):
        held.connector(1).unknown = True
    with pytest.raises(TypeError):
        site.guard.imports.counted["A", 1] = None


def test_nothing_that_the_guard_depends_on_is_changed_behind_its_owners_back():
    root, found = Path(csms.__file__).parent, set()
    for file in root.rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            if not isinstance(node, ast.Attribute):
                continue
            owner, written = ast.unparse(node.value), not isinstance(node.ctx, ast.Load)
            if (
                (owner.endswith("installed") and node.attr.startswith("_"))
                or (written and node.attr in ("registration", "admitted_by", "installation"))
                or (written and f"{owner}.{node.attr}".startswith("charger.clock"))
                or (owner.endswith("clock") and node.attr == "observe")
            ):
                found.add(file.relative_to(root).as_posix())
    assert found == {"site/registry.py"}


def test_an_acknowledgement_from_before_a_reboot_proves_nothing():
    site = Limits()
    charger = site.connect("A")
    sent = site.installed.sending(charger, profile(0, connector=0))
    site.chargers.boot(charger, Boot())
    site.installed.answered(sent, "accepted")
    assert site.could_draw() == 32


@pytest.mark.parametrize("connector", [0, 1])
@pytest.mark.parametrize(
    ("outcome", "amps"), [("accepted", 16), ("unanswered", 16), ("refused", 6), ("unsent", 6)]
)
def test_a_raise_counts_unless_it_is_known_not_to_be_held(connector, outcome, amps):
    site = Limits()
    charger = site.ready("A")
    site.install(charger, profile(6, connector=connector))
    site.install(charger, profile(16, connector=connector), outcome)
    assert site.could_draw() == amps


def test_the_last_limit_for_new_cars_is_never_cleared():
    site = Limits()
    charger = site.connect("A")
    site.install(charger, lasting := profile(0))
    assert not site.installed.clearing(charger, lasting)
    site.install(charger, profile(0, connector=0))
    assert site.installed.clearing(charger, lasting)


def test_after_a_restore_a_charger_may_hold_anything_until_that_is_cleared():
    site = Limits()
    charger = site.ready("A")
    site.journal.commit()
    site.journal.notes |= after_restore(site.journal.notes, [charger], 0)
    site.restart()
    charger = site.ready("A")
    assert (site.could_draw(), site.guard.exports.total("main/L1", 0)) == (32, 32)
    site.installed.cleared_unknown(charger, 1)
    assert (site.could_draw(), site.guard.exports.total("main/L1", 0)) == (0, 0)


class Commands:
    """Takes every profile, and notes what the database held at that moment."""

    open = True

    def __init__(self, site, charger):
        self.site, self.charger, self.stored_notes = site, charger, []

    async def set_profile(self, sent):
        self.stored_notes.append(dict(self.site.journal.notes))
        return "accepted"


def sender_for(site, charger):
    sender = ProfileSender(
        site.guard,
        Commands(site, charger),
        {},
        lambda: None,
        disowned=lambda session: None,
        chargers=site.chargers,
        installed=site.installed,
        sessions=site.sessions,
        alerts=site.alerts,
        journal=site.journal,
        clock=site.clock,
    )

    async def no_rest(seconds):
        pass

    sender.rest = no_rest
    return sender


@pytest.mark.parametrize("counted_at_its_rating", [False, True])
async def test_a_server_that_dies_as_a_raise_goes_out_knows_of_it(counted_at_its_rating):
    site = Limits()
    charger = site.ready("A")
    sender, session = sender_for(site, charger), site.start(charger)
    if counted_at_its_rating:
        site.installed.exceeded_limit(charger, 1)
    site.journal.commit()
    await sender.send(profile(16, session=session))
    [site.journal.notes] = sender.commands.stored_notes
    site.restart()
    site.installed.obeyed_limit(site.chargers.get("A"))
    assert site.could_draw() == 16


async def test_while_the_database_is_down_cuts_go_out_and_raises_do_not():
    site = Limits()
    charger = site.ready("A")
    sender, session = sender_for(site, charger), site.start(charger)
    await sender.send(profile(16, session=session))
    site.journal.down = True
    for amps in (20, 20, 6):
        await sender.send(profile(amps, session=session))
    assert (len(sender.commands.stored_notes), site.could_draw()) == (2, 6)
    site.chargers.boot(charger, Boot())
    await sender.send(profile(8, connector=0))
    assert site.could_draw() == 8
