import asyncio
import json
import random
from collections import Counter
from itertools import combinations

import pytest

from simulators.chargers.engine import Charger
from simulators.chargers.spec import ChargerSpec
from simulators.fastclock import run_fast
from simulators.faults.kinds import SHARES, parse_faults
from simulators.faults.mix import Faults
from simulators.faults.quirks import QUIRKS, Firmware
from simulators.faults.wire import FaultyWire, Habits
from simulators.fleet import Fleet
from simulators.meter import SiteMeter
from tests.simulators.central import CAR, START, central_system, profile

REGISTER = "Energy.Active.Import.Register"
STAMP = "2027-01-15T08:01:00.000Z"  # A minute after START.


class Pipe:
    def __init__(self, *incoming):
        self.incoming, self.sent = list(incoming), []

    async def send(self, message):
        self.sent.append(json.loads(message))

    async def recv(self):
        return json.dumps(self.incoming.pop(0))


def wire(pipe, **habits):
    rng = random.Random(0)
    return FaultyWire(
        pipe, Habits(rng=rng, firmware=Firmware(rng, epoch=START), counts=Counter(), **habits)
    )


def meter_values():
    labels = {"context": "Sample.Periodic"}
    samples = [
        {"value": "12345", "measurand": REGISTER, "unit": "Wh", **labels},
        {"value": "15.8", "measurand": "Current.Import", "unit": "A", "phase": "L1", **labels},
    ]
    entry = {"timestamp": STAMP, "sampledValue": samples}
    return {"connectorId": 1, "transactionId": 7, "meterValue": [entry]}


async def bent(*quirks, times=1):
    pipe = Pipe()
    faulty = wire(pipe, quirks=quirks)
    start = {"connectorId": 1, "meterStart": 12000, "timestamp": STAMP}
    await faulty.send(json.dumps([2, "a", "StartTransaction", start]))
    for _ in range(times):
        await faulty.send(json.dumps([2, "b", "MeterValues", meter_values()]))
    return [json.dumps(frame[3]) for frame in pipe.sent[1:]]


def test_a_list_of_faults_is_read_leniently_and_a_wrong_name_gets_the_choices():
    assert parse_faults(None) == set()
    assert parse_faults("Drops, slow") == {"drops", "slow"}
    assert parse_faults("slow,all") == set(SHARES)
    with pytest.raises(ValueError, match=r"'gremlins' is not a fault.*all, drops"):
        parse_faults("gremlins")


@pytest.mark.parametrize(
    ("quirk", "shown", "gone"),
    [
        ("session register", '"345.0"', "12345"),
        ("energy only", REGISTER, "Current"),
        ("odd labels", '"L1-N"', '"L1"'),
        ("kWh and kW", '"12.345"', '"Wh"'),
        ("bare samples", '"12345"', REGISTER),
        ("swapped types", '"value": 12345.0', '"connectorId": 1'),
        ("no transaction id", '"transactionId": 0', '"transactionId": 7'),
        ("1970", "1970-01-01T00:01:00.000Z", "2027"),
        ("no zone", '08:01:00.000"', "000Z"),
    ],
)
async def test_a_quirk_bends_a_reading(quirk, shown, gone):
    (text,) = await bent(quirk)
    assert shown in text and gone not in text


async def test_a_glitching_register_drops_to_zero_and_spikes_but_is_mostly_right():
    texts = await bent("register glitches", times=200)
    values = Counter(json.loads(t)["meterValue"][0]["sampledValue"][0]["value"] for t in texts)
    assert values.keys() == {"12345", "0", "4012345.0"} and values["12345"] > 160


async def test_any_three_quirks_leave_a_reading_its_register():
    for quirks in combinations(QUIRKS, 3):
        (text,) = await bent(*quirks)
        assert float(json.loads(text)["meterValue"][0]["sampledValue"][0]["value"]) >= 0


async def test_a_repeated_start_goes_out_twice_and_the_charger_sees_one_answer():
    pipe = Pipe([3, "first-a", {"transactionId": 1}], [3, "a", {"transactionId": 1}])
    faulty = wire(pipe, repeats_starts=True)
    await faulty.send(json.dumps([2, "a", "StartTransaction", {"meterStart": 5}]))
    assert json.loads(await faulty.recv())[1] == "a"
    assert [(frame[1], frame[3]) for frame in pipe.sent] == [
        ("first-a", {"meterStart": 5}),
        ("a", {"meterStart": 5}),
    ]


@pytest.mark.parametrize("version", ["1.6", "2.0.1"])
@pytest.mark.parametrize(
    ("refusal", "amps", "taken"),
    [
        ("watts only", 16, {"chargingRateUnit": "W"}),
        ("no TxProfile", 16, {"purpose": "TxDefaultProfile"}),
        ("one period", {0: 16, 60: 6}, {}),
    ],
)
async def test_a_refused_form_never_reaches_the_charger(version, refusal, amps, taken):
    pipe = Pipe(
        [2, "bad", "SetChargingProfile", profile(version, amps)],
        [2, "nonsense", "SetChargingProfile", {}],
        [2, "good", "SetChargingProfile", profile(version, 16, **taken)],
    )
    faulty = wire(pipe, refusal=refusal)
    assert [json.loads(await faulty.recv())[1] for _ in range(2)] == ["nonsense", "good"]
    ((kind, answered, answer, *_),) = pipe.sent
    assert answered == "bad" and (kind == 4 or answer == {"status": "Rejected"})


@pytest.mark.parametrize(("amps", "among_obedient"), [(6, 0), (16, 1)])
def test_an_overload_by_a_charger_that_ignores_its_limit_is_told_apart(amps, among_obedient):
    async def main(clock):
        meter = SiteMeter(limit_amps=20)
        chargers = [Charger(ChargerSpec(id=name), clock=clock, meter=meter) for name in "ABC"]
        faults = Faults(chargers, meter, {"ignoring"}, seed=0, pace_s=1e9)
        async with central_system(clock) as central, asyncio.TaskGroup() as group:
            tasks = [group.create_task(c.run(central.url)) for c in chargers]
            tasks.append(group.create_task(faults.run()))
            await asyncio.sleep(1)
            for charger in chargers:
                await central.limit(amps, charger.spec.id, purpose="TxDefaultProfile")
                charger.plug(1, CAR, "TAG")
            await asyncio.sleep(1)
            for task in tasks:
                task.cancel()
        return meter, faults

    meter, faults = run_fast(main, start=START)
    assert (len(faults.disobedient), meter.peak_amps) == (1, pytest.approx(32 + 2 * amps))
    assert (len(meter.overloads), len(faults.obedient_meter.overloads)) == (1, among_obedient)


def test_a_faulty_fleet_meets_each_fault_and_still_ends_every_session():
    kinds = set(SHARES) - {"quirks", "refusals"}  # This server takes only valid frames.

    async def main(clock):
        fleet = Fleet(4, ["2.0.1"], clock=clock, faults=kinds)
        async with central_system(clock) as central:
            await fleet.run(central.url, 1800)
        return fleet.summary(), central.payloads("TransactionEvent")

    summary, events = run_fast(main, start=START)
    ids = {
        kind: {e["transactionInfo"]["transactionId"] for e in events if e["eventType"] == kind}
        for kind in ("Started", "Ended")
    }
    assert ids["Started"] == ids["Ended"] and len(ids["Ended"]) == summary["sessions"] > 10
    assert summary["faults"].keys() == kinds
    assert all(
        summary["faults"][kind] for kind in kinds - {"slow", "stacks"}
    )  # It is asked nothing.


def test_a_seed_decides_which_charger_has_which_fault():
    async def main(clock):
        fleets = [Fleet(8, ["1.6"], clock=clock, seed=seed, faults=SHARES) for seed in (1, 1, 2)]
        return [fleet.faults.dealt for fleet in fleets]

    first, again, other = run_fast(main, start=START)
    assert first == again != other
