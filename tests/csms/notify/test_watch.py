"""When a car counts as charged or as stopped by a fault, against a model of what really happens."""

import random

import pytest

from csms.services.messages.watch import Seen, Watch

STEP = 30


class Bay:
    """A car and a charger, whose truth the watch never sees: only what a site could tell of it."""

    def __init__(self, rng):
        self.rng, self.wh, self.room = rng, 0, rng.choice([0, 300, 3000, 6000])
        self.paused = self.faulted = self.offline = self.asleep = False
        self.timer = rng.choice([0, 0, 20])
        self.drew_at, self.stopped_itself, self.charging = 0.0, False, False

    def step(self, now):
        rng = self.rng
        self.paused ^= rng.random() < 0.04
        self.offline ^= rng.random() < (0.2 if self.offline else 0.01)
        if rng.random() < (0.1 if self.faulted else 0.02):
            self.faulted = not self.faulted
            self.asleep |= self.faulted and not self.offline and rng.random() < 0.3
        self.timer = max(0, self.timer - 1)
        was, wants = self.charging, self.wh < self.room and not (self.timer or self.asleep)
        self.charging = wants and not (self.paused or self.faulted)
        if self.charging:
            self.wh, self.drew_at, self.stopped_itself = self.wh + 100, now, False
        elif was and not self.paused:
            self.stopped_itself = True  # The meter cannot tell a fault from a full battery.

    def seen(self):
        return Seen(
            faulted=self.faulted,
            delivered=self.wh > 500,
            drew_at=self.drew_at,
            stopped_itself=self.stopped_itself,
            refuses=not (self.charging or self.paused),
            offer=None if self.paused else "enough",
        )


def test_news_is_due_only_when_it_has_been_true_for_a_while_and_lasting_news_is_not_missed():
    told = {"charged": 0, "fault": 0}
    for seed in range(600):
        bay, watch, history = Bay(random.Random(seed)), Watch(), []
        for now in range(1000, 1000 + 150 * STEP, STEP):
            bay.step(now)
            watch.look(None if bay.offline else bay.seen(), now)
            full = bay.wh >= bay.room > 500
            history.append((full, bay.faulted, bay.charging, bay.offline))
            fulls, faults, chargings, offlines = zip(*history, strict=True)
            # What happens while a charger is offline cannot be known, so it proves nothing.
            if watch.due_at("charged") <= now and not any(offlines):
                assert all(fulls[-11:]), seed
                told["charged"] += 1
            if watch.due_at("fault") <= now:
                assert any(faults) and not any(chargings[-7:] + offlines[-7:]), seed
                told["fault"] += 1
            if len(history) > 7 and all(faults[-7:]) and not any(offlines) and not full:
                assert watch.due_at("fault") <= now, seed
            quiet = not any(faults + offlines) and bay.stopped_itself
            if quiet and all(fulls[-12:]) and not any(chargings[-11:]):
                assert watch.due_at("charged") <= now, seed
    assert min(told.values()) > 100


@pytest.mark.parametrize(("offer", "due"), [("too little", False), ("enough", True)])
def test_a_car_that_stops_for_too_little_current_is_not_charged(offer, due):
    watch = Watch()
    watch.look(Seen(delivered=True, drew_at=100), 100)
    for now in (200, 300, 600):
        stopped = Seen(delivered=True, drew_at=100, stopped_itself=True, refuses=True, offer=offer)
        watch.look(stopped, now)
    assert (watch.due_at("charged") <= 600) == due


def test_a_car_that_stops_a_moment_before_a_fault_was_not_full():
    watch = Watch()
    watch.look(Seen(delivered=True, stopped_itself=True), 100)
    watch.look(Seen(delivered=True, stopped_itself=True, faulted=True), 102)
    assert watch.due_at("fault") < 400 < watch.due_at("charged")


def test_a_fault_under_which_the_car_goes_on_charging_is_no_news():
    watch = Watch()
    for now in (100, 1000):
        watch.look(Seen(delivered=True, faulted=True, drawing=True), now)
    assert watch.due_at("fault") > 10**6
