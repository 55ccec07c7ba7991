"""A long session whose readings disagree is not gone through whole at each of them."""

from decimal import Decimal
from unittest.mock import patch

import pytest

from csms.site import doubts
from csms.site.doubts import Circumstances, DoubtWatch, doubt_of
from csms.site.metering import Metering, Sample

RUNNING = Circumstances(started_at=0)
FAULTS = {
    "a spike": lambda n: 5000 + 100 * n + 90_000 * (n == 5),
    "a leap": lambda n: 5000 + 100 * n + 40_000 * (n > 5),
    "a low rating": lambda n: 5000 + 900 * n,
}


def follow(register, count):
    metering, watch = Metering(22_000, [], 0), DoubtWatch()
    for n in range(count):
        metering.add(Sample(60 * n, Decimal(register(n))))
        yield metering, watch, watch.doubt_of(metering, RUNNING)


@pytest.mark.parametrize("register", FAULTS.values(), ids=FAULTS)
def test_the_work_grows_as_the_readings_do_and_the_end_is_judged_in_full(register):
    read = []

    def counting(metering, known):
        read.append(len(metering.ordered))
        return doubt_of(metering, known)

    with patch.object(doubts, "doubt_of", counting):
        *_, (metering, watch, _) = follow(register, 1000)
    assert sum(read) < 20 * 1000
    ended = Circumstances(started_at=0, ended=True)
    assert watch.doubt_of(metering, ended) == doubt_of(metering, ended)


@pytest.mark.parametrize("leaps_at", range(150, 156))
def test_a_late_leap_is_doubted_as_soon_as_it_is_believed(leaps_at):
    def register(n):
        return FAULTS["a spike"](n) + 40_000 * (n >= leaps_at)

    for metering, _, doubt in follow(register, 165):
        if len(metering.ordered) >= leaps_at:
            assert doubt == doubt_of(metering, RUNNING)
    assert "cannot deliver" in doubt.reason
