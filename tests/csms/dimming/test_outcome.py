"""What the log says of a dimming as a whole, look by look and with no server."""

import pytest

from csms.services.dimming.load import Measured
from csms.services.dimming.tally import Tally, outcome
from csms.site.dimming import Spell
from csms.store.dimmings import Entry

LIMIT_W = 10_000
UNDER = Measured(allowed_w=9000, watts=9000, known=2)
OVER = Measured(allowed_w=22_000, watts=11_000, known=2)
STALE = Measured(allowed_w=22_000, watts=9000, known=2, oldest_at=-30)
ASKED = Measured(allowed_w=9000, watts=4000, known=1, unheard=[("BAY-1", 1)])
REBOOTED = Measured(allowed_w=26_000, watts=4000, known=1, unheard=[("BAY-1", 1)])


def watched(looks, until=900, **spell):
    spell = Spell(
        id=1, cause="contact", source="HTTP", started=0, limit_w=LIMIT_W, points=None, **spell
    )
    tally = Tally(Entry(spell=spell, watched_until=0))
    for at, load in looks.items():
        tally.look(at, load, LIMIT_W, None, contact_heard=True)
    tally.pass_time(until)
    return tally.entry


@pytest.mark.parametrize(
    ("looks", "said", "later_seconds"),
    [
        ({0: OVER, 1: ASKED, 15: UNDER}, "kept", 0),
        ({0: OVER, 60: UNDER}, "kept", 0),
        ({0: UNDER, 300: ASKED, 305: UNDER}, "kept", 0),
        ({0: OVER, 600: UNDER}, "exceeded", 540),
        ({0: OVER, 1: ASKED, 20: UNDER, 30: OVER, 35: UNDER}, "exceeded", 5),
        ({0: UNDER, 300: REBOOTED, 320: UNDER}, "not_shown", 0),
        ({0: UNDER, 300: ASKED, 340: UNDER}, "not_shown", 0),
        ({0: STALE}, "not_shown", 0),
        ({0: STALE, 200: UNDER}, "not_shown", 0),
    ],
)
def test_a_dimming_is_kept_only_if_readings_show_it_for_the_whole_time(looks, said, later_seconds):
    entry = watched(looks)
    assert (outcome(entry), entry.over_later_seconds) == (said, later_seconds)


def test_a_dimming_that_may_have_been_asked_for_earlier_is_not_called_kept():
    assert outcome(watched({0: UNDER}, noticed_late=True)) == "not_shown"


def test_the_first_minute_decides_nothing_unless_the_dimming_is_over():
    assert outcome(watched({0: OVER}, until=30)) == "measuring"
    assert outcome(watched({0: OVER}, until=30, ended=30)) == "not_shown"
