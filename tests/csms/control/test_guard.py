"""The guard alone, against a plain sum over every moment."""

from unittest.mock import Mock

from hypothesis import given
from hypothesis import strategies as st

from csms.config import Config
from csms.control.profiles.guard import Guard
from csms.site.profiles import Profile, ProfileVariant, Schedule
from csms.site.records import Saved
from csms.site.site import make_site

LINES = {"A": ["L1"], "B": ["L1", "L2", "L3"], "C": ["L2"], "D": ["L1"]}
CONFIG = Config.model_validate(
    {
        "site": {"limit_amps": 32, "limit_kw": 16},
        "circuits": [{"id": "sub", "limit_amps": 20}],
        "chargers": [
            {
                "id": name,
                "phases": len(lines),
                "wiring": lines,
                "circuit": "sub" if name in "AB" else "main",
            }
            for name, lines in LINES.items()
        ],
    }
)
amps = st.sampled_from([0, 6, 10, 16, 20, 32])
schedules = st.builds(Schedule, amps, st.sampled_from([None, 600, 660, 720, 1200]), amps)


def guard_of(site):
    parts = ("config", "chargers", "sessions", "headroom", "events", "clock")
    return Guard(**{name: getattr(site, name) for name in parts})


def fits(held):
    for moment in range(0, 1400, 30):
        drawn = {
            name: max([0, *(s.at(moment + error) for s in schedules for error in (-60, 60))])
            for name, schedules in held.items()
        }
        for line in ("L1", "L2", "L3"):
            on_line = {name: amps for name, amps in drawn.items() if line in LINES[name]}
            if sum(on_line.values()) > 32 or on_line.get("A", 0) + on_line.get("B", 0) > 20:
                return False
        if sum(230 * len(LINES[name]) * amps for name, amps in drawn.items()) > 16_000:
            return False
    return True


@given(st.lists(st.tuples(st.sampled_from(sorted(LINES)), schedules, st.booleans()), max_size=25))
def test_the_guard_admits_exactly_what_keeps_every_limit_at_every_moment(steps):
    saved = Saved(chargers=[], sessions=[], last_session_id=0, notes={})
    site = make_site(CONFIG, Mock(), Mock(), saved, lambda: 0.0)
    for name in LINES:
        charger = site.chargers.connect(name, "any")
        charger.default_amps = charger.clock.skew = 0
    guard, held = guard_of(site), {name: [] for name in LINES}
    for name, schedule, acknowledged in steps:
        charger = site.chargers.get(name)
        safe = fits(held | {name: [*held[name], schedule]})
        assert guard.admits(charger, 1, schedule) == safe
        if safe:
            held[name] = [schedule] if acknowledged else [*held[name], schedule]
            profiles = [Profile(connector=1, form=ProfileVariant(), schedule=s) for s in held[name]]
            charger.connectors[1].holding.profiles = profiles
            guard.recount(charger)


def test_the_guard_follows_a_charger_that_is_moved_behind_a_new_fuse():
    saved = Saved(chargers=[], sessions=[], last_session_id=0, notes={})
    site = make_site(CONFIG, Mock(), Mock(), saved, lambda: 0.0)
    charger = site.chargers.connect("C", "any")
    charger.default_amps = charger.clock.skew = 0
    guard = guard_of(site)
    assert guard.admits(charger, 1, Schedule(32))

    moved = {
        "site": {"limit_amps": 32},
        "circuits": [{"id": "shed", "limit_amps": 10}],
        "chargers": [{"id": "C", "circuit": "shed"}],
    }
    site.chargers.reconfigure(Config.model_validate(moved))

    assert [guard.admits(charger, 1, Schedule(a)) for a in (10, 11)] == [True, False]
    assert [guard.admits(charger, 1, Schedule(-a, 600)) for a in (10, 11)] == [True, False]
