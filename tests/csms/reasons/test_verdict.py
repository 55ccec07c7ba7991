"""The decision alone, over random states, and its sentences in each language."""

import random
import re
from types import SimpleNamespace

import pytest

from csms.control.verdict import Bottleneck, Rival, Situation, verdict
from csms.language import Words, languages
from csms.web.driver.reasons import CAUSES, DOING, PRICE, words
from mechanisms import Reason
from mechanisms.reasons import ENGLISH, behind, reason

NOW = 1772442000.0
SITE = SimpleNamespace(
    clock=lambda: NOW,
    config=SimpleNamespace(site=SimpleNamespace(timezone="Europe/Amsterdam", currency="EUR")),
)
HAD = [
    "has_code",
    "has_asked",
    "has_enough",
    "has_ration",
    "has_promised",
    "has_rest",
    "nothing_booked",
]
TOLD = ["cheaper_hours", "habit_cheaper", "habit_yields", "paced", "charging", "pressed_first"]
NARROWED = [reason("silent_meter"), reason("temporary_limit", until=NOW), reason("held_offline")]


def random_situation(rng):
    def seldom(*values, otherwise=None):
        return rng.choice(values) if rng.random() < 0.12 else otherwise

    def neck():
        rivals = [Rival(priority=seldom(1, otherwise=0), owed=rng.random() < 0.3) for _ in "ab"]
        return Bottleneck(rivals=rivals[: rng.randrange(3)], narrowed_by=seldom(*NARROWED))

    return Situation(
        reachable=not seldom(True),
        authorised=not seldom(True),
        steered=not seldom(True),
        tested=bool(seldom(True)),
        measured_w=rng.choice([None, 0, 0, 40, seldom(11_000, -7000)]),
        limit_amps=seldom(16, -10, otherwise=0),
        aimed_amps=seldom(6, otherwise=0),
        declines=bool(seldom(True)),
        planned=not seldom(True),
        planned_now=rng.random() < 0.3,
        planned_from=rng.choice([None, NOW + 7200]),
        rests=rng.random() < 0.5,
        had=seldom(*HAD),
        priority=seldom(1, otherwise=0),
        owed=rng.random() < 0.4,
        on_course=rng.random() < 0.5,
        guessed_departure=rng.choice([None, NOW + 30_000]),
        limit_price=rng.choice([None, 0.2, 0.3, 0.4]),
        price=0.3,
        cheaper_from=rng.choice([None, NOW + 3600]),
        cheaper_planned=rng.random() < 0.5,
        told=rng.choice([None, None, reason(rng.choice(TOLD))]),
        bottlenecks=[neck() for _ in range(rng.randrange(3))],
    )


def rivals(car):
    return [rival for neck in car.bottlenecks for rival in neck.rivals]


def takes(car):
    return (car.measured_w or 0) > 1000


TRUE_IF = {
    "unreachable": lambda car: not car.reachable,
    "charging": lambda car: takes(car) or (car.limit_amps > 0 and not car.declines),
    "giving": lambda car: car.limit_amps < 0 or car.measured_w < 0,
    "unsteered_charging": lambda car: not car.steered and takes(car),
    "unsteered_idle": lambda car: not car.steered and abs(car.measured_w) < 100,
    "unsteered_unmeasured": lambda car: not car.steered and car.measured_w is None,
    "unauthorised": lambda car: not car.authorised,
    "declines": lambda car: car.declines and car.steered,
    "tested": lambda car: car.tested,
    "planning": lambda car: not car.planned,
    "starting": lambda car: car.aimed_amps > car.limit_amps,
    "rests": lambda car: car.rests and car.planned_now and not car.bottlenecks,
    **{had: lambda car, had=had: car.had == had for had in HAD},
    "nothing_in_limit": lambda car: car.had == "nothing_booked" and car.limit_price,
    "cheaper_hours": lambda car: car.cheaper_from and not car.guessed_departure,
    "guess_cheaper": lambda car: car.cheaper_from and car.guessed_departure,
    "habit_cheaper": lambda car: car.cheaper_from and car.told.kind == "habit_cheaper",
    "habit_yields": lambda car: rivals(car) and car.told.kind == "habit_yields",
    "above_limit": lambda car: car.limit_price < car.price and not car.owed,
    "paced": lambda car: car.told.kind == "paced" and car.planned_from,
    "no_room": lambda car: any(not neck.rivals for neck in car.bottlenecks),
    "priority": lambda car: max(rival.priority for rival in rivals(car)) > car.priority,
    "turns": lambda car: rivals(car) and car.planned_now,
    "promises_first": lambda car: any(rival.owed for rival in rivals(car)),
    "others_first": rivals,
    "time_enough": lambda car: car.owed and car.on_course,
    "planned_later": lambda car: car.planned_from and not car.planned_now,
    "none_for_now": lambda car: not car.bottlenecks and not car.aimed_amps,
    **{
        why.kind: lambda car, why=why: why in [neck.narrowed_by for neck in car.bottlenecks]
        for why in NARROWED
    },
}


def test_each_reason_holds_of_its_state_and_has_a_whole_sentence_in_every_language():
    rng, met = random.Random(1), {}
    for _ in range(6000):
        car = random_situation(rng)
        told = verdict(car)
        assert told.activity in ("charging", "trouble") or not takes(car), car
        for why in told.reasons:
            assert TRUE_IF[why.kind](car), (why, car)
            met[why.kind] = why
    assert set(met) == set(TRUE_IF) >= set(DOING)
    for language in languages():
        for why in met.values():
            assert re.fullmatch(r"[^{}]+\.", words(SITE, [why], Words.of(language))), why


def test_a_car_at_11_kw_on_a_charger_that_takes_no_limits_is_charging():
    told = verdict(Situation(steered=False, measured_w=11_000, declines=True))
    assert (told.activity, told.reasons[0].kind) == ("charging", "unsteered_charging")


@pytest.mark.parametrize("kind", sorted(PRICE.keys() & ENGLISH.keys()))
def test_a_price_is_worded_from_the_figures_that_its_mechanism_gives(kind):
    def names(sentence):
        return set(re.findall(r"{(\w+)", sentence))

    assert names(PRICE[kind]) == names(ENGLISH[kind])
    why = reason(kind, **dict.fromkeys(names(ENGLISH[kind]), 1.5))
    assert "1.5" not in words(SITE, [why], Words.of("de"))


def test_figures_are_local_and_the_parts_of_a_price_add_up_as_shown():
    why = reason("scarcity", kwh=12.5, base=1.004, added=0.504)
    assert re.findall(r"[\d,]+\d", words(SITE, [why], Words.of("de"))) == ["12,5", "1,00", "0,51"]
    assert "11:00" in words(SITE, [reason("temporary_limit", until=NOW + 3600)], Words.of("fr"))
    assert "{until}" not in CAUSES["temporary_limit"]


@pytest.mark.parametrize("data", [(), (reason("charging"),), (Reason("own", {"x": 1.0}),)])
def test_a_sentence_that_its_data_does_not_say_is_shown_as_it_is(data):
    sentence = "The {moon} is down."
    reasons = behind(sentence, data)
    assert words(SITE, reasons, Words.of("de")) == sentence
    assert verdict(Situation(told=reasons[0])).reasons == reasons
