"""What is told and when, on a given clock and with no server."""

import random
import re
from itertools import pairwise
from pathlib import Path

import pytest

from csms.notify.rules import RULES
from csms.notify.triage import Triage, merged
from csms.notify.wording import worded
from csms.site.records import Alert

START, MINUTE, HOUR = 1_772_442_000, 60, 3600


class Site:
    def __init__(self):
        self.now, self.active, self.notices = START, {}, []
        self.triage, self.next_at, self.seen = Triage(None, self.now), 0, {}

    def begin(self, kind, subject):
        alert = Alert(at=self.now, kind=kind, subject=subject, message="Look at it.")
        self.active.setdefault((kind, subject), alert)

    def wait(self, minutes):
        for _ in range(minutes):
            # As in the server, it steps only when an alert has changed or it has asked to.
            if self.now >= self.next_at or self.seen != self.active:
                if news := self.triage.step(self.now, self.active):
                    self.notices.append((self.now, news))
                self.next_at, self.seen = self.triage.next_step_at(self.now), dict(self.active)
            self.now += MINUTE

    def restart(self):
        self.triage, self.next_at = Triage(self.triage.dump(), self.now), 0
        self.active = {(a.kind, a.subject): a for a in self.triage.to_resume()}

    def subjects(self):
        return [worded(news, "G", "UTC", None)[0] for _, news in self.notices]


def test_twenty_chargers_that_fail_within_minutes_are_one_notice_and_one_over():
    site = Site()
    for n in range(1, 21):
        site.begin("offline", f"BAY-{n}")
        site.wait(n % 4 == 0)
    site.wait(600)
    for n in range(1, 21):
        del site.active["offline", f"BAY-{n}"]
        site.wait(n % 10 == 0)
    site.wait(600)
    what = "Charger offline: BAY-1 and 19 more"
    assert site.subjects() == [f"[G] {what}", f"[G] Over: {what}"]


@pytest.mark.parametrize(("down", "up"), [(1, 1), (3, 20), (15, 15), (30, 180), (60, 600)])
def test_a_week_of_flapping_is_a_few_notices(down, up):
    site = Site()
    for _ in range(7 * 1440 // (down + up)):
        site.begin("offline", "A")
        site.wait(down)
        site.active.clear()
        site.wait(up)
    site.wait(1500)
    assert 2 <= len(site.notices) <= 6
    assert site.subjects()[-1] == "[G] Over: Charger offline: A"


def test_a_blip_is_not_told_and_an_event_is_told_through_a_restart_without_an_over():
    site = Site()
    for kind in ("offline", "limit was exceeded", "promise at risk"):
        site.begin(kind, "A")
    site.wait(1)
    site.restart()
    site.begin("promise at risk", "A")
    site.wait(4000)
    assert site.subjects() == ["[G] Charger went above its limit: A"]
    assert site.triage.matters == {}


@pytest.mark.parametrize("seed", range(15))
def test_the_reader_knows_what_lasts_is_never_misled_and_is_never_flooded(seed):
    rng, site = random.Random(seed), Site()
    keys = [(kind, name) for kind in ("offline", "meter", "faulted") for name in "AB"]
    truth, believed, started = {}, set(), START
    pace = rng.choice([0.002, 0.02, 0.2])
    for minute in range(3000):
        for key in keys:
            if minute >= 1440 or (key in truth and rng.random() < pace):
                truth.pop(key, None)
                site.active.pop(key, None)
            elif rng.random() < pace:
                truth.setdefault(key, site.now)
        if minute < 1440 and rng.random() < 0.005:
            site.restart()
            site.active = {key: a for key, a in site.active.items() if key in truth}
            started = site.now
        for key, since in truth.items():
            if site.now - started >= 10 * MINUTE or since >= started:  # Raised again only late.
                site.begin(*key)
        before = len(site.notices)
        site.wait(1)
        for item in (item for _, news in site.notices[before:] for item in news):
            key = item.kind, item.subject
            assert (key in truth, key in believed) == (item.until is None, item.until is not None)
            believed ^= {key}
        assert {key for key, since in truth.items() if site.now - since > 75 * MINUTE} <= believed
    assert site.notices
    assert believed == set()
    times = [at for at, _ in site.notices]
    assert all(b - a >= 5 * MINUTE for a, b in pairwise(times))
    assert all(sum(a <= t < a + 2 * HOUR for t in times) <= 8 for a in times)
    digest = merged([], [item for _, news in site.notices for item in news])
    assert len(digest) <= len(keys)
    assert all(item.until is not None and not item.known for item in digest)


def test_the_manual_gives_each_kind_of_alert_its_wait():
    manual = (Path(__file__).parents[3] / "docs/operator/monitoring.md").read_text()
    rows = dict(re.findall(r"^\| `([\w -]+)` \|.*\| ([^|]+) \|$", manual, re.M))
    for kind, rule in RULES.items():
        wait = "none" if rule.after is None else f"{rule.after // 60:.0f} min"
        assert rows[kind] == wait + ", once" * (not rule.says_over)
