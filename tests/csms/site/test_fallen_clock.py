"""A clock that falls back does not have a session's readings read again for each one."""

import random
from decimal import Decimal

import pytest

from csms.site import metering as module
from csms.site.metering import Metering, Sample

START = 1_000_000.0
BACKLOGS = {
    "set back an hour": lambda n: (START + 60 * n - 3600 * (n > 70), 100 * n),
    "always falling": lambda n: (START + (n and 100_000 - 60 * n), 100 * n),
    "before the start, too fast": lambda n: (START - (n and 500_000 - 60 * n), 2000 * n),
    "set back, with a dip": lambda n: (START + 60 * n - 3600 * (n > 70), 100 * n - 500 * (n == 9)),
}


def seen(metering):
    return list(metering.points), metering.steps(), metering.rivals_wh(), metering.zero_wh


@pytest.mark.parametrize("name", BACKLOGS)
def test_each_further_reading_is_read_once(name, monkeypatch):
    samples = [Sample(at, Decimal(wh)) for at, wh in map(BACKLOGS[name], range(400))]
    metering = Metering(11_000, samples[:200], START)
    with monkeypatch.context() as patch:
        patch.setattr(metering, "_read_all", lambda: pytest.fail("all were read again"))
        for sample in samples[200:]:
            metering.add(sample)
    assert seen(metering) == seen(Metering(11_000, samples, START))


def test_readings_taken_one_by_one_give_what_they_give_together(monkeypatch):
    monkeypatch.setattr(module, "_MILESTONE", 2)
    rng = random.Random(0)
    for _ in range(200):
        at, wh, samples, metering = START, 1000, [], Metering(11_000, (), START)
        rise, dips = rng.choice([100, 100, 40_000]), rng.choice([0, 0, 0.1])
        for _ in range(14):
            role = rng.choices(["sample", "begin", "recap", "stop"], [60, 1, 1, 1])[0]
            samples.append(Sample(at, Decimal(wh - 500 * (rng.random() < dips)), role))
            metering.add(samples[-1])
            assert seen(metering) == seen(Metering(11_000, samples, START)), samples
            at += rng.choices([60, 61, 0, -180, -900, 900], [20, 1, 1, 1, 1, 1])[0]
            wh += rng.choice([rise, rise, 0, 50])
