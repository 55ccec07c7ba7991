"""The short cuts for the usual reading give what the long way gives. No server."""

import random
from copy import deepcopy
from dataclasses import replace
from decimal import Decimal

import pytest

from csms.ocpp.samples import read_meter_values, read_usual
from csms.site.draw import Draw
from csms.site.metering import Metering, Sample


def test_a_register_read_one_by_one_is_as_if_it_were_loaded_whole():
    rng, agreeing = random.Random(0), 0
    for _ in range(400):
        metering, samples, at, wh = Metering(11_000), [], 1000.0, 50_000
        for _ in range(10):
            at += rng.choice([0, 5, 20, 20, 60, 900, 2500])
            wh += rng.choice([0, 0, 10, 10, 10, 150, 300, 3000, 7500])
            samples.append(Sample(at, Decimal(wh)))
            metering.add(samples[-1])
            whole = Metering(11_000, samples)
            assert (metering.points, metering.agrees) == (whole.points, whole.agrees), samples
            agreeing += whole.agrees
    assert 1000 < agreeing < 3500


def test_a_car_that_takes_its_limit_is_noted_as_by_learning_from_it():
    rng, taken = random.Random(0), 0
    for _ in range(3000):
        draw = Draw(
            limit_amps=rng.choice([1, 6, 16]),
            ceiling_amps=rng.choice([None] * 5 + [0, 10]),
            top_amps=rng.choice([None] * 5 + [10]),
            declines_since=rng.choice([None] * 5 + [50.0]),
            declined_amps=rng.choice([0] * 5 + [6]),
            drew_under_amps=rng.choice([None, 6, 32]),
            declined_offer=rng.random() < 0.5,
            most_amps=rng.choice([0.0, 20.0]),
            low_readings=rng.randrange(3),
        )
        amps, quick = draw.limit_amps - rng.choice([0, 0.5, 2.4, 2.5, 6]), replace(draw)
        if quick.took_its_limit(amps, 100):
            draw.learn_appetite(amps, 100, 6, 15, 300)
            taken += 1
        assert quick == draw
    assert taken > 300


REGISTER = {"value": "1200"}
PHASES = [{"value": 9.5, "measurand": "Current.Import", "phase": p} for p in ("L1", "L3")]
POWERS = [{"value": "1.1", "measurand": "Power.Active.Import", "unit": "kW", "phase": "L1"}] * 2


def entry(*samples):
    return {"timestamp": "T", "sampledValue": [dict(sample) for sample in samples]}


@pytest.mark.parametrize(
    "samples", [[REGISTER], [REGISTER, *PHASES], POWERS, [{"value": "none"}]], ids=str
)
def test_one_entry_is_read_as_it_is_among_several(samples):
    assert read_usual([entry(*samples)], len) == read_meter_values([entry(*samples)], len)


@pytest.mark.parametrize(
    "entries",
    [
        None,
        "x",
        entry(REGISTER),
        [entry(REGISTER), entry(REGISTER)],
        [entry()],
        [entry(REGISTER, {"measurand": "SoC"})],
        [{"sampledValue": [REGISTER, 5]}],
        [{"sampledValue": REGISTER}],
        [entry(REGISTER, {"value": "OCMF|{}", "format": " signedData"})],
        [entry(REGISTER | {"signedMeterValue": {"signedMeterData": "T0NNRg=="}})],
        [entry(REGISTER, REGISTER | {"context": "Transaction.Begin"})],
    ],
)
def test_entries_that_are_unusual_or_signed_are_left_whole_for_the_long_way(entries):
    before = deepcopy(entries)
    assert read_usual(entries, len) is None
    assert entries == before
