"""Faults of metering."""

import pytest

from tests.csms.park import both_versions, fast
from tests.csms.quirks.wire import (
    all_versions,
    amps,
    charging,
    described,
    draws,
    energy_wh,
    plug_in,
    send_samples,
)

POWER, CURRENT = "Power.Active.Import", "Current.Import"


async def power_w(charger):
    return (await charger.park.session(charger))["power_w"]


async def totals_wh(charger, registers, seconds=300):
    totals = []
    for wh in registers:
        await charger.park.settle(seconds)
        await charger.meter(wh)
        totals.append(await energy_wh(charger))
    return totals


@pytest.mark.parametrize(
    "unit",
    [
        lambda name: {"unit": name},
        lambda name: {"unit": name.upper()},
        lambda name: {"unitOfMeasure": {"unit": name}},
        lambda name: {"unitOfMeasure": name},
    ],
)
@both_versions
@fast
async def test_26_kwh_and_kw_are_converted(park, version, unit):
    charger = await charging(park, version)
    power = {"value": "7.2", "measurand": POWER, **unit("kW")}
    await send_samples(charger, {"value": "12.345", **unit("kWh")}, power)
    assert (await energy_wh(charger), await power_w(charger)) == (12345, 7200)


@pytest.mark.parametrize(("scale", "wh", "flagged"), [(1, 11, True), (1000, 11000, False)])
@both_versions
@fast
async def test_27_kwh_labelled_wh_is_flagged_and_can_be_scaled(park, version, scale, wh, flagged):
    charger = await charging(park, version, 200, {"energy_scale": scale})
    for step in range(1, 12):
        await park.settle(3600 / 11)
        await charger.meter(200 + step, Power_Active_Import=11000)
    assert await energy_wh(charger) == wh
    assert (("meter scale", "BAY-1") in await park.alerts()) == flagged


@all_versions
@fast
async def test_28_a_missing_unit_or_measurand_has_its_default(park, version):
    charger = await charging(park, version)
    register = {"value": 4.2, "unitOfMeasure": {"unit": "Wh", "multiplier": 3}}
    await send_samples(charger, {"value": 3680.25, "measurand": POWER}, register)
    assert (await energy_wh(charger), await power_w(charger)) == (4200, 3680.25)


@both_versions
@fast
async def test_29_phases_are_added_only_if_there_is_no_total(park, version):
    charger = await charging(park, version)
    phases = [{"value": v, "phase": p} for v, p in ((1000, "L1"), (1100, "L2"), (900, "L3"))]
    await send_samples(charger, *phases, *({**sample, "measurand": POWER} for sample in phases))
    assert (await energy_wh(charger), await power_w(charger)) == (3000, 3000)
    await send_samples(charger, *phases, {"value": 3050})
    assert await energy_wh(charger) == 3050


@pytest.mark.parametrize(("l1_amps", "obeys"), [(15.8, True), (22, False)])
@fast
async def test_30_l1_n_is_l1_and_the_neutral_is_left_out(park, l1_amps, obeys):
    charger = await charging(park, site={"limit_amps": 16})
    await park.settle(60)
    await send_samples(
        charger,
        {"value": l1_amps, "measurand": CURRENT, "phase": "L1-N", "unit": "A"},
        {"value": 15.7, "measurand": CURRENT, "phase": "N", "unit": "A"},
    )
    assert (await described(charger))["distrusted"] != obeys


@pytest.mark.parametrize(
    ("registers", "totals"),
    [
        ([500_400, 0, 501_000], [400, 400, 1000]),
        ([0, 0, 501_000], [0, 0, 1000]),
        ([500_400, 7, 7, 501_000], [400, 400, 400, 1000]),
        ([500_400, 4_294_967_295, 501_000], [400, 400, 1000]),
        ([500_400, -1, 501_000], [400, 400, 1000]),
        ([500_400, 500_390, 501_000], [400, 400, 1000]),
        ([500_400, 100, 600], [400, 400, 1000]),
    ],
    ids=["zero", "zero first", "stuck low", "spike", "negative", "jitter", "true restart"],
)
@both_versions
@fast
async def test_31_a_register_that_dips_or_spikes_is_not_billed(park, version, registers, totals):
    charger = await charging(park, version, 500_000)
    assert await totals_wh(charger, registers) == totals
    await charger.stop(registers[-1])
    assert await energy_wh(charger) == 1000


@fast
async def test_31_a_spike_that_is_corrected_leaves_the_same_bill_as_none(park):
    await park.open(site={"limit_amps": 100, "mechanism": "marginal-cost"})
    chargers = await plug_in([await park.charger(name) for name in "AB"])
    await park.settle(600)
    await chargers[0].meter(100_000)
    await park.settle(1200)
    for charger in chargers:
        await charger.stop(5000)
    spiked, plain = [await park.session(charger) for charger in chargers]
    assert spiked["energy_wh"] == 5000
    assert (spiked["payment"], spiked["cost"]) == (plain["payment"], plain["cost"])


@fast
async def test_31_a_dip_in_the_first_sample_is_not_taken_for_counting_from_zero(park):
    charger = await charging(park, wh=80_000)
    assert (await totals_wh(charger, [3, 80_400]))[-1] == 400


@pytest.mark.parametrize(("samples", "stop", "wh"), [([5400], 0, 400), ([], 1000, 0), ([], -1, 0)])
@both_versions
@fast
async def test_31_a_stop_below_the_start_bills_only_what_was_seen(park, version, samples, stop, wh):
    charger = await charging(park, version, 5000)
    await totals_wh(charger, samples)
    await charger.stop(stop)
    assert await energy_wh(charger) == wh


@pytest.mark.parametrize("stop", [81_000, 1000])
@both_versions
@fast
async def test_32_samples_that_count_from_zero_are_read_so(park, version, stop):
    charger = await charging(park, version, 80_000)
    assert await totals_wh(charger, [300, 900]) == [300, 900]
    await charger.stop(stop)
    assert await energy_wh(charger) == 1000


@fast
async def test_32_the_samples_that_a_stop_repeats_are_not_taken_for_a_restart(park):
    charger = await charging(park)
    await totals_wh(charger, [100, 200, 1500])
    data = [{"sampledValue": [{"value": str(wh)}]} for wh in (0, 100, 200, 1500)]
    stop = {"transactionId": 1, "meterStop": 1600, "timestamp": charger.now()}
    await charger.call("StopTransaction", stop | {"transactionData": data})
    assert await energy_wh(charger) == 1600


@pytest.mark.parametrize("more", [{}, *({"transactionId": n} for n in (0, -1, "", 987))])
@fast
async def test_33_samples_with_no_usable_transaction_go_by_connector(park, more):
    charger = await charging(park, wh=1000)
    await send_samples(charger, {"value": "2600"}, **more)
    await send_samples(charger, {"value": "2900"}, connectorId=0, transactionId=1)
    assert await energy_wh(charger) == 1600


@both_versions
@fast
async def test_34_a_sample_after_the_stop_adds_energy_and_revives_nothing(park, version):
    charger = await charging(park, version)
    await park.settle(600)
    await charger.stop(2000)
    await charger.meter(2040, Power_Active_Import=7000)
    session = await park.session(charger)
    assert (session["state"], session["energy_wh"], session["power_w"]) == ("ended", 2040, None)
    assert sum(entry["amount"] for entry in await park.items("ledger")) == session["payment"]
    assert charger.amps() == 0


@fast
async def test_35_the_offered_current_is_never_believed(park):
    charger = await charging(park, site={"limit_amps": 16})
    await draws(charger, 16, Current_Offered=90, Power_Offered=62_000)
    assert not (await described(charger))["distrusted"]
    await draws(charger, 30, Current_Offered=16)
    assert (await described(charger))["distrusted"]


@both_versions
@fast
async def test_36_power_is_worked_out_from_energy_and_silence_is_not_zero(park, version):
    charger = await charging(park, version)
    await totals_wh(charger, [500, 620], seconds=59.8)
    assert await power_w(charger) == pytest.approx(7200)
    charger.replies["TriggerMessage"] = {"status": "Rejected"}
    await park.settle(3600)
    assert charger.amps() >= 6
    assert 2 <= len(charger.sent("TriggerMessage")) <= 6


@fast
async def test_36_every_silent_connector_is_polled(park):
    charger = await charging(park, settings={"connectors": 2})
    await charger.start(2)
    charger.replies["TriggerMessage"] = {"status": "Accepted"}
    await park.settle(300)
    assert {payload["connectorId"] for payload in charger.sent("TriggerMessage")} == {1, 2}


@fast
async def test_36_a_limit_is_verified_from_the_register_alone(park):
    charger = await charging(park, site={"limit_amps": 10})
    await totals_wh(charger, [367 * minute for minute in range(1, 8)], seconds=60)
    assert ("ignoring limits", "BAY-1") in await park.alerts()


@pytest.mark.parametrize(
    ("remaps", "reported", "crowded"),
    [(False, ["L1"], ["L2"]), (True, ["L2"], ["L2"]), (False, ["L2", "L3"], ["L3", "L1"])],
)
@fast
async def test_37_a_car_is_counted_on_the_site_phases_that_it_uses(park, remaps, reported, crowded):
    lines = ["L1", "L2", "L3"]
    rotated = {"id": "BAY-1", "wiring": ["L2", "L3", "L1"], "reports_site_phases": remaps}
    singles = [{"id": line, "phases": 1, "wiring": [line]} for line in lines]
    await park.open(site={"limit_amps": 32}, chargers=[rotated, *singles])
    [charger] = await plug_in([await park.charger()])
    await draws(charger, 32, reported, readings=2)
    others = await plug_in([await park.charger(line) for line in lines])
    await park.settle(120)
    assert charger.amps() >= 6
    assert amps(others) == [32 - charger.amps() if line in crowded else 32 for line in lines]


@fast
async def test_37_a_car_that_says_one_phase_is_not_put_on_l1_by_a_charger_that_remaps(park):
    rotated = {"id": "BAY-1", "wiring": ["L2", "L3", "L1"], "reports_site_phases": True}
    single = {"id": "L2", "phases": 1, "wiring": ["L2"]}
    charger = await charging(park, "2.0.1", site={"limit_amps": 32}, chargers=[rotated, single])
    needs = {"requestedEnergyTransfer": "AC_single_phase"}
    await charger.call("NotifyEVChargingNeeds", {"evseId": 1, "chargingNeeds": needs})
    [other] = await plug_in([await park.charger("L2")])
    await park.settle(120)
    assert charger.amps() + other.amps() == 32
