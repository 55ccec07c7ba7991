"""The doctor's conclusions about wiring and meters, against sites whose truth is known."""

import random
from bisect import bisect
from collections import Counter
from itertools import permutations

import pytest

from csms.config import ChargerConfig
from csms.config.meters import MeterConfig
from csms.control.doctor.response import PATTERN, Hold, Response, respond
from csms.control.doctor.wiring import judge_meter, judge_wiring, wiring_keys, with_connectors

LINES = ("L1", "L2", "L3")
HOLD_SECONDS = 30
WIRINGS = {
    1: [*permutations(LINES, 1), *permutations(LINES, 2)],
    2: list(permutations(LINES, 2)),
    3: list(permutations(LINES)),
}


def machine(rng, amps, cycling):
    """A load that switches at random, or in a fixed cycle, as a function of time."""
    lines = rng.choice([(0,), (1,), (2,), (0, 1, 2)])
    mean, at, switches = rng.choice([10, 30, 30, 60, 200, 900]), -rng.uniform(200, 400), []
    while at < 800:
        at += mean if cycling else rng.expovariate(1 / mean)
        switches.append(at)
    return lambda t, line: amps * (line in lines) * (bisect(switches, t) % 2)


def examine(rng, real, phases, car_phases, *, machines=0, hiss=0.1, lag=0, **site):
    """Step as the doctor does, and stop at the first clear response."""
    gains, by_phase = site.get("gains", (1, 1, 1)), site.get("by_phase", True)
    top, error = site.get("top") or rng.choice([10, 13, 16, 16]), rng.uniform(0.9, 1.08)
    # Half of the machines are of just the size that could pass for the car.
    sizes = (rng.choice([top - 6, rng.uniform(1, 40)]) for _ in range(machines))
    building = [machine(rng, amps, rng.random() < 0.3) for amps in sizes]
    base = [rng.uniform(-30, 60) for _ in LINES]
    loaded = real if phases == 1 else real[:car_phases]

    def car(t):
        return top if t < 0 or PATTERN[int(t // HOLD_SECONDS)] else 6

    def meter(t):
        return tuple(
            base[n]
            + rng.gauss(0, hiss)
            + sum(load(t, n) for load in building)
            + gains[n] * error * car(t) * (line in loaded)
            for n, line in enumerate(LINES)
        )

    holds = []
    for number in range(len(PATTERN)):
        end = number * HOLD_SECONDS + 29
        own = tuple((car(end) + rng.gauss(0, 0.1)) * (n < car_phases) for n in range(3))
        readings = [meter(end - ago - lag) for ago in (5, 0)]
        holds.append(Hold(own, readings, site.get("others", False)))
        if len(holds) > 7:
            seen = respond(holds, by_phase=by_phase)
            if isinstance(seen, Response) or seen.lacking > len(PATTERN) - len(holds):
                break
    return seen


def charger(wiring, phases=3, **keys):
    return ChargerConfig(id="BAY-1", phases=phases, wiring=wiring and list(wiring), **keys)


def meter(measures="grid", **keys):
    return MeterConfig(id="main", measures=measures, fallback_amps=6, **keys)


def every_site():
    for phases, wirings in WIRINGS.items():
        for real in wirings:
            for car_phases in range(1, phases + 1):
                yield phases, real, car_phases


def test_no_wrong_wiring_is_confirmed_or_advised_whatever_the_building_does():
    rng, told = random.Random(1), Counter()
    for phases, real, car_phases in [*every_site()] * 30:
        machines, lag = rng.choice([0, 1, 1, 1, 2, 4]), rng.choice([0] * 8 + [10, 30, 60, 90])
        hiss = rng.choice([0.1, 0.1, 0.5, 1, 3])
        seen = examine(rng, real, phases, car_phases, machines=machines, hiss=hiss, lag=lag)
        told[isinstance(seen, Response)] += 1
        assert judge_meter(meter(), charger(None, phases), seen).verdict != "fails"
        assert judge_meter(meter("building"), charger(None, phases), seen).verdict != "works"
        for stated in (None, *WIRINGS[phases]):
            found = judge_wiring(charger(stated, phases), 1, [seen])
            used = slice(None if phases == 1 else car_phases)
            fits = stated is None or set(stated[used]) == set(real[used])
            if found.verdict == "works":
                assert phases == 1
                assert fits
            assert fits or "confirmed" not in found.detail
            assert not fits or found.verdict != "fails"
            if found.lines:
                assert set(found.lines[used]) == set(real[used])
                assert phases == 1 or found.lines[0] == real[0]
    assert min(told.values()) > 200, "the sites must be neither all easy nor all hopeless"


def test_in_a_quiet_building_every_fault_that_the_car_can_show_is_found():
    rng = random.Random(2)
    for phases, real, car_phases in every_site():
        seen = examine(rng, real, phases, car_phases)
        assert judge_meter(meter(), charger(None, phases), seen).verdict == "works"
        for stated in WIRINGS[phases]:
            used = slice(None if phases == 1 else car_phases)
            right = "works" if phases == 1 else "unknown"
            wanted = right if set(stated[used]) == set(real[used]) else "fails"
            assert judge_wiring(charger(stated, phases), 1, [seen]).verdict == wanted


def test_a_rotated_charger_is_advised_the_rotation_and_told_what_was_not_measured():
    seen = examine(random.Random(3), ("L3", "L1", "L2"), 3, 1)
    found = judge_wiring(charger(LINES), 1, [seen])
    assert found.lines == ("L3", "L1", "L2")
    assert 'wiring = ["L3", "L1", "L2"]. Only the first of these was measured' in found.detail
    assert judge_wiring(charger(None), 1, [seen]).lines is None


def test_a_car_on_two_phases_that_shows_a_fault_has_the_wiring_removed():
    seen = examine(random.Random(3), ("L3", "L1", "L2"), 3, 2)
    found = judge_wiring(charger(LINES), 1, [seen])
    assert (found.verdict, found.lines) == ("fails", ())


@pytest.mark.parametrize(
    ("measures", "car_phases", "site", "verdict", "words", "wiring"),
    [
        ("grid", 3, {"gains": (-1, -1, -1)}, "fails", "set sign = -1", "unknown"),
        ("grid", 1, {"gains": (-1, -1, -1)}, "fails", "whether the other phases", "unknown"),
        ("grid", 3, {"gains": (1, -1, 1)}, "fails", "current transformer on L2", "unknown"),
        ("grid", 3, {"gains": (1, 0, 1)}, "fails", "only on L1 and L3", "unknown"),
        ("grid", 1, {"gains": (0, 0, 0)}, "fails", 'measures = "building"', "skipped"),
        ("grid", 1, {"gains": (2, 2, 2)}, "unknown", "times what the charger", "unknown"),
        ("building", 1, {"gains": (0, 0, 0)}, "works", "does not count", "skipped"),
        ("building", 1, {}, "fails", 'measures = "grid"', "unknown"),
        ("grid", 1, {"by_phase": False}, "works", "rises and falls", "unknown"),
        ("grid", 3, {"by_phase": False, "gains": (-1,) * 3}, "fails", "sign = -1", "unknown"),
        ("grid", 1, {"others": True}, "unknown", "Other cars changed", "unknown"),
        ("grid", 1, {"top": 7}, "unknown", "did not follow the steps", "unknown"),
        ("grid", 1, {"hiss": 8}, "unknown", "own load changed too much", "unknown"),
        ("grid", 1, {"lag": 30}, "unknown", "readings come late", "unknown"),
    ],
)
def test_a_meter_s_fault_or_the_reason_for_doubt_is_named(
    measures, car_phases, site, verdict, words, wiring
):
    seen = examine(random.Random(4), LINES, 3, car_phases, **site)
    found = judge_meter(meter(measures), charger(LINES), seen)
    assert found.verdict == verdict
    assert words in found.detail
    assert judge_wiring(charger(LINES), 1, [seen]).verdict == wiring


def test_meters_that_name_phases_differently_settle_nothing():
    responses = [Response((0,), (1, 0, 0)), Response((0,), (0, 1, 0))]
    assert judge_wiring(charger(["L1"], 1), 1, responses).verdict == "unknown"


def test_a_charger_s_claim_to_name_the_site_s_phases_is_checked_both_ways():
    rotated = ("L2", "L3", "L1")
    claims = charger(rotated, reports_site_phases=True)
    by_terminal, by_site = Response((0,), (0, 1, 0)), Response((1,), (0, 1, 0))
    assert "reports_site_phases = false" in judge_wiring(claims, 1, [by_terminal]).detail
    assert "reports_site_phases = true" in judge_wiring(charger(rotated), 1, [by_site]).detail
    assert judge_wiring(claims, 1, [by_site]).verdict == "unknown"


@pytest.mark.parametrize("stated", [None, ["L1"]])
def test_rewiring_one_connector_leaves_the_other_as_it_was(stated):
    before = charger(stated, 1, connectors=2)
    keys = before.model_dump(exclude_unset=True) | wiring_keys(before, 2, ["L3"])
    after = ChargerConfig.model_validate(keys)
    assert (after.lines(1), after.lines(2)) == (before.lines(1), ("L3",))


def test_a_connector_that_is_not_listed_gets_no_wiring_from_its_twin():
    before = charger(None, 1)
    keys = wiring_keys(with_connectors(before, [1, 2]), 1, ["L3"])
    after = ChargerConfig.model_validate(before.model_dump(exclude_unset=True) | keys)
    assert (after.lines(1), after.lines(2)) == (("L3",), LINES)


def test_a_phase_that_the_meter_does_not_measure_is_not_taken_out_of_the_wiring():
    cars = [16 if high else 6 for high in PATTERN]
    seen = respond([Hold((amps, 0, 0), [(amps + 3, 0, 0)]) for amps in cars], by_phase=True)
    found = judge_wiring(charger(["L1", "L2"], 1), 1, [seen])
    assert (found.verdict, found.lines) == ("unknown", None)
    assert judge_wiring(charger(["L1"], 1), 1, [seen]).verdict == "works"
