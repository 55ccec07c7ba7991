"""Each bill is right or held, and an unspoiled one is never held. No server."""

import random
from dataclasses import dataclass, field, replace
from decimal import Decimal

import pytest

from csms.billing.energy import total_wh
from csms.site.doubts import GAP_WH, Circumstances, doubt_of
from csms.site.metering import Metering, Sample

RATING_W = 22_000


def judged(readings, power=(), rating_w=RATING_W, started_at=0, stopped_at=None, **more):
    """The energy, and the reason if it is held."""
    metering = Metering(rating_w, [], started_at)
    for sample in readings:
        metering.add(sample)
    stopped_at = stopped_at or readings[-1].at
    known = Circumstances(
        started_at=started_at, ended=True, stopped_at=stopped_at, power=power, **more
    )
    doubt = doubt_of(metering, known)
    assert doubt == doubt_of(Metering(rating_w, readings, started_at), known), "after a restart"
    return (total_wh(doubt.likely), doubt.reason) if doubt else (metering.total_wh, None)


def every(seconds, *registers):
    found = [Sample(n * seconds, Decimal(str(wh))) for n, wh in enumerate(registers)]
    return [*found[:-1], found[-1]._replace(role="stop")]


@pytest.mark.parametrize(
    ("readings", "likely_wh", "why"),
    [
        (every(300, 50_000, 51_000, 52_000, 153_000), 2000, "cannot deliver"),
        (every(300, 0, 1000, 2000, 8_400_000), 2000, "at the stop"),
        (every(3600, 0, 153_000), 0, "cannot deliver"),
        (every(300, 5000, 5400, 0), 400, "at the stop"),
        (every(300, 5000, 5400, 45_400, 46_000, 46_500), 1500, "cannot deliver"),
        (every(1800, 840_000, 844_000, 800_000, 804_000, 808_000), 12_000, "No register covers"),
        (every(3600, 5000, 1000), 1000, "as well as"),
        (every(15, *range(0, 1_500_001, 150_000)), 1500, "count Wh and say kWh"),
        (every(60, 7000, 7_300_000, 7_600_000, 7_900_000, 8200), 1200, "count Wh and say kWh"),
        (every(600, 80_000, 81, 82, 83.5), 3500, "count kWh and say Wh"),
        (every(3600, 80_000, 85), 5000, "count kWh and say Wh"),
    ],
)
def test_readings_that_cannot_be_true_are_held_with_the_likely_figure(readings, likely_wh, why):
    wh, reason = judged(readings)
    assert wh == likely_wh
    assert why in reason


@pytest.mark.parametrize(
    ("readings", "wh"),
    [
        (every(120, 0, *range(180_000, 185_001, 500)), 5000),
        (every(240, *range(840_000, 844_001, 500), *range(800_000, 809_001, 500)), 13_000),
        (every(300, 50_000, 51_000, 153_010, 51_020, 51_040), 1040),
        (every(300, 0, 300, 600, 0.663), 663),
        (every(300, 0, 5000, 10_000, 15_000), 15_000),
        (every(3600, 0, 30_000), 30_000),
        (every(1, 0, 40_000, 120_000), 120_000),
        ([s._replace(role=None) for s in every(120, 0, 40_000, 90_000)], 90_000),
    ],
)
def test_where_only_one_story_fits_it_is_billed(readings, wh):
    assert judged(readings) == (wh, None)


def test_a_register_that_rose_before_power_was_on_offer_is_held():
    readings = every(7200, 0, 40_000, 45_000)
    assert judged(readings) == (45_000, None)
    wh, reason = judged(readings, unpowered_until=7140)
    assert wh == 5000
    assert "before power was on offer" in reason


def test_a_count_that_changed_before_power_was_on_offer_loses_nothing():
    readings = every(1800, 0, 900_000, 905_000, 910_000)
    assert "No register covers" in judged(readings)[1]
    assert judged(readings, unpowered_until=1790) == (10_000, None)


@pytest.mark.parametrize(
    ("registers", "likely_wh", "why"),
    [
        ([], 3000, "no register"),
        ([200, 201, 202, 203], 3000, "count kWh"),
        ([5000, 6000, 6000, 6000], 3000, "stood still"),
    ],
)
def test_power_that_the_register_does_not_show_is_held(registers, likely_wh, why):
    power = [(600 * n, 6000.0) for n in range(4)]
    wh, reason = judged(registers and every(600, *registers), power, stopped_at=1800)
    assert wh == likely_wh
    assert why in reason


@dataclass
class Stay:
    """What a charger says of a true curve. A fault changes `wh`, one register for each moment."""

    rating_w: int
    moments: list
    true_wh: list
    wh: list
    power: list
    extra: list = field(default_factory=list)

    def readings(self):
        last = len(self.wh) - 1
        found = [
            Sample(at, Decimal(wh), "stop" if n == last else "sample")
            for n, (at, wh) in enumerate(zip(self.moments, self.wh, strict=True))
            if wh is not None
        ]
        return [*found[:-1], *self.extra, *found[-1:]]

    def judged(self, readings=None):
        readings = readings or self.readings()
        return judged(readings, self.power, self.rating_w, stopped_at=self.moments[-1])


def true_stay(rng, speeds=(0.3, 0.5, 1.0), intervals=(15, 60, 300, 900), least=8):
    """A car that pauses, slows down and fills up."""
    rating_w, seconds = rng.choice([7360, 11_040, 22_080, 50_000]), rng.choice(intervals)
    top_w, count = rating_w * rng.choice(speeds), rng.randint(least, 30)
    watts, power = top_w, []
    for _ in range(count):
        power.append(watts)
        watts = rng.choice([0, top_w / 2, top_w]) if rng.random() < 0.15 else watts
    moments = [n * seconds for n in range(count + 1)]
    true_wh = [round(sum(power[:n]) * seconds / 3600) for n in range(count + 1)]
    start_wh = rng.choice([0, rng.randrange(400_000, 9_000_000)])
    reported = list(zip(moments, [*power, 0], strict=True)) if rng.random() < 0.5 else []
    return Stay(rating_w, moments, true_wh, [start_wh + wh for wh in true_wh], reported)


def change(stay, places, how):
    for n in places:
        stay.wh[n] = None if stay.wh[n] is None else how(stay.wh[n])


def middle(rng, stay):
    return rng.randrange(2, len(stay.wh) - 2)


def impossible_wh(rng, stay):
    """More than the charger could have delivered in the whole stay. Less cannot always be seen."""
    least_wh = round(4 * stay.rating_w * stay.moments[-1] / 3600) + 2000
    return least_wh + rng.choice([0, 30_000, 100_000, 10**7])


def spike(rng, stay):
    change(stay, [middle(rng, stay)], lambda wh: wh + impossible_wh(rng, stay))


def dip(rng, stay):
    n, low = middle(rng, stay), rng.choice([0, 7])
    change(stay, range(n, n + rng.choice([1, 2])), lambda wh: min(wh, low))


def spike_in_the_stop(rng, stay):
    change(stay, [-1], lambda wh: wh + impossible_wh(rng, stay))


def stop_of_zero(rng, stay):
    stay.wh[-1] = 0


def start_of_zero(rng, stay):
    stay.wh[0] = 0


def leap(rng, stay):
    more_wh = impossible_wh(rng, stay)
    change(stay, range(middle(rng, stay), len(stay.wh)), lambda wh: wh + more_wh)


def older_register(rng, stay):
    if (stay.wh[1] or 0) > 400_000:
        less_wh = rng.randrange(40_000, 300_000)
        change(stay, range(middle(rng, stay), len(stay.wh)), lambda wh: max(0, wh - less_wh))


def restart_from_zero(rng, stay):
    n = middle(rng, stay)
    if (lost_wh := stay.wh[n] or 0) > 400_000:
        change(stay, range(n + 1, len(stay.wh)), lambda wh: max(0, wh - lost_wh))


def samples_from_zero(rng, stay):
    start_wh = stay.wh[0] or 0
    change(stay, range(1, len(stay.wh) - rng.choice([0, 1])), lambda wh: max(0, wh - start_wh))


def wh_labelled_kwh(rng, stay):
    ends = rng.choice([0, 1])
    change(stay, range(ends, len(stay.wh) - ends), lambda wh: wh * 1000)


def kwh_labelled_wh(rng, stay):
    count = len(stay.wh)
    places = [[-1], range(1, count - 1), range(count)]
    change(stay, rng.choice(places), lambda wh: Decimal(wh) / 1000)


def no_register_at_an_end(rng, stay):
    for n in rng.choice([[0], [-1], [0, -1]]):
        stay.wh[n] = None


def begin_with_the_stop(rng, stay):
    if stay.wh[0] is not None and not stay.extra:
        stay.extra = [Sample(rng.choice([0, stay.moments[-1]]), Decimal(stay.wh[0]), "begin")]
        stay.wh[0] = rng.choice([None, 0])


FAULTS = [
    *(spike, dip, spike_in_the_stop, leap, older_register, restart_from_zero, samples_from_zero),
    *(wh_labelled_kwh, kwh_labelled_wh, stop_of_zero, start_of_zero, begin_with_the_stop),
    no_register_at_an_end,
]


@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_spoiled_session_is_billed_right_or_held(count):
    wrong, billed = [], 0
    for seed in range(400):
        rng = random.Random(f"{count} {seed}")
        stay = true_stay(rng)
        faults = sorted(rng.sample(FAULTS, count), key=FAULTS.index)
        for fault in faults:
            fault(rng, stay)
        wh, reason = stay.judged()
        billed += reason is None
        if reason is None and not -GAP_WH <= wh - stay.true_wh[-1] <= 0:
            wrong.append((seed, [fault.__name__ for fault in faults], wh, stay.true_wh[-1]))
    assert wrong == []
    assert billed > 150 / count, "to hold every bill would pass too"


def test_an_unspoiled_session_is_never_held():
    for seed in range(1500):
        rng = random.Random(seed)
        stay = true_stay(rng, (0.1, 0.5, 1.0, 1.2, 1.45), (5, 60, 300, 900, 7200), least=1)
        last, seconds = len(stay.wh) - 1, stay.moments[1]
        kind = rng.choice(["plain", "coarse", "slow", "sparse", "clock", "backlog", "recap"])
        if kind == "coarse":
            step_wh = rng.choice([10, 100, 1000])
            stay.wh = [wh // step_wh * step_wh for wh in stay.wh]
        elif kind == "slow":
            lag = max(1, 900 // seconds)
            stay.wh[:-1] = [stay.wh[n // lag * lag] for n in range(last)]
        elif kind == "sparse":
            stay.wh[1:-1] = [wh if rng.random() < 0.2 else None for wh in stay.wh[1:-1]]
        elif kind == "clock":
            # Set back by much of an interval, but not all, it looks just like a register's leap.
            back = [-3600] if seconds < 3600 and last > 2 else []
            n, jump = rng.randint(1, last), rng.choice([3600, 20, -2, *back])
            stay = replace(
                stay, moments=[*stay.moments[:n], *(at + jump for at in stay.moments[n:])]
            )
        readings = stay.readings()
        if kind == "backlog":
            readings[1:-1] = rng.sample(readings[1:-1], last - 1)
        elif kind == "recap":
            again = [s._replace(role="recap" if n else "begin") for n, s in enumerate(readings)]
            readings[-1:-1] = again
        assert stay.judged(readings) == (stay.wh[-1] - stay.wh[0], None), (seed, kind)
