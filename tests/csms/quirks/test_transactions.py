"""Faults of starting and stopping."""

import pytest

from tests.csms.park import START, both_versions, fast
from tests.csms.quirks.wire import (
    all_versions,
    amps,
    charging,
    described,
    energies_wh,
    energy_wh,
    opened,
    plug_in,
    send_samples,
    send_status,
    set_clock,
)
from tests.csms.scripted import iso

versions_2 = pytest.mark.parametrize("version", ["2.0.1", "2.1"])


def event(charger, kind, wh=None, name="tx-a", **more):
    payload = {
        "eventType": kind,
        "timestamp": charger.now(),
        "triggerReason": "Trigger",
        "seqNo": 0,
        "transactionInfo": {"transactionId": name},
    }
    if wh is not None:
        payload["meterValue"] = [{"timestamp": charger.now(), "sampledValue": [{"value": wh}]}]
    return payload | more


@pytest.mark.parametrize("stamp", [iso(START), None, "0"])
@fast
async def test_38_a_repeated_start_gets_the_same_answer_even_after_a_restart(park, stamp):
    charger = await opened(park)
    start = {"connectorId": 1, "idTag": "T", "meterStart": 1000, "timestamp": stamp}
    first = await charger.call("StartTransaction", start)
    assert await charger.call("StartTransaction", start) == first
    await park.restart()
    await park.connect(charger, boot=False)
    assert await charger.call("StartTransaction", start) == first
    assert await energies_wh(park) == [0]


@fast
async def test_38_like_starts_from_a_charger_with_no_clock_are_told_apart_by_the_stop(park):
    charger = await opened(park)
    charger.now = lambda: "1970-01-01T00:00:00Z"
    for wh in (700, 900, 300):
        await charger.start()
        await charger.stop(wh)
        await charger.stop(wh)
    assert await energies_wh(park) == [700, 900, 300]


@versions_2
@fast
async def test_38_a_whole_transaction_that_is_sent_twice_is_booked_once(park, version):
    charger = await opened(park, version)
    events = [event(charger, "Started", 0, evse={"id": 1})]
    events += [event(charger, "Updated", wh) for wh in (100, 200)] + [event(charger, "Ended", 5000)]
    for payload in events * 2:
        await charger.call("TransactionEvent", payload)
    assert await energies_wh(park) == [5000]
    assert [entry["amount"] for entry in await park.items("ledger")] == [1.25]


@pytest.mark.parametrize("left_out", ["connectorId", "idTag", "meterStart", "timestamp"])
@fast
async def test_38_a_start_that_lacks_a_field_is_confirmed_and_steered(park, left_out):
    charger = await opened(park)
    start = {"connectorId": 1, "idTag": "T", "meterStart": 1000, "timestamp": charger.now()}
    del start[left_out]
    charger.transactions[1] = (await charger.call("StartTransaction", start))["transactionId"]
    await charger.meter(1000)
    assert charger.amps() == 32
    await charger.meter(1800)
    await charger.call("StopTransaction", {"transactionId": charger.transactions[1]})
    assert await energies_wh(park) == [800]


@pytest.mark.parametrize("number", [-1, 0, 4242, None, "abc", 10**30])
@fast
async def test_39_a_stop_of_no_session_is_confirmed_and_not_billed(park, number):
    charger = await charging(park)
    stop = {"transactionId": number, "meterStop": 9000, "timestamp": charger.now()}
    assert await charger.call("StopTransaction", stop) == {}
    session = await park.session(charger)
    assert (session["state"], session["energy_wh"]) == ("active", 0)
    assert (await described(charger))["deviations"]["stop of no session"] == 1


@versions_2
@fast
async def test_39_the_end_of_an_unknown_transaction_leaves_the_running_one_alone(park, version):
    charger = await charging(park, version)
    assert await charger.call("TransactionEvent", event(charger, "Ended", 9000)) == {}
    assert await energies_wh(park) == [0]
    assert charger.amps() == 32


@both_versions
@fast
async def test_40_a_session_with_no_stop_is_closed_and_a_late_stop_corrects_it(park, version):
    charger = await charging(park, version)
    await park.settle(600)
    await charger.meter(2000)
    await send_status(charger, "Available")
    await park.settle(1 if version == "1.6" else 300)
    assert (await park.session(charger))["state"] == "ended"
    await charger.stop(3000)
    entries = [(e["kind"], e["amount"]) for e in await park.items("ledger")]
    assert entries == [("correction", 0.25), ("settlement", 0.5)]


@both_versions
@fast
async def test_40_a_new_start_closes_the_session_before_it(park, version):
    charger = await charging(park, version)
    await charger.meter(2000)
    await charger.start(wh=2100)
    sessions = await park.items("sessions")
    assert [(s["state"], s["energy_wh"]) for s in sessions] == [("active", 0), ("ended", 2000)]


@all_versions
@fast
async def test_41_a_backlog_is_billed_and_kept_out_of_control(park, version):
    charger = await opened(park, version, site={"limit_amps": 10})
    for days in (20, 19):
        set_clock(charger, -days * 86400)
        await charger.start(wh=1000)
        await park.settle(20)
        set_clock(charger, -days * 86400 + 1800)
        await charger.meter(12_000, Power_Active_Import=22_000)
        set_clock(charger, -days * 86400 + 3600)
        await charger.stop(23_000)
    assert await energies_wh(park) == [22_000, 22_000]
    assert (await park.session(charger))["started_at"].startswith("2026-02-11")
    assert await park.alerts() == set()


@versions_2
@fast
async def test_41_an_event_marked_offline_is_no_evidence_of_the_present(park, version):
    charger = await charging(park, version, site={"limit_amps": 10})
    await park.settle(60)
    await charger.event("Updated", 1, 300, {"Power_Active_Import": 22_000}, offline=True)
    assert await energy_wh(charger) == 300
    assert await park.alerts() == set()


@pytest.mark.parametrize("mechanism", ["equal-share", "marginal-cost"])
@pytest.mark.parametrize("stamp", ["2025-01-01T12:00:00Z", "2027-01-01T12:00:00Z", None])
@both_versions
@fast
async def test_41_a_stopped_clock_and_a_leaping_register_are_billed_exactly(
    park, version, stamp, mechanism
):
    await park.open(site={"slot": "1s", "limit_amps": 32, "mechanism": mechanism})
    chargers = [park.make(name, version) for name in "AB"]
    for charger in chargers:
        if stamp:
            charger.now = lambda: stamp
        await park.connect(charger, boot=False)
        await charger.start(wh=1000)
    await park.settle(4)
    park.fuse_amps = 32
    for wh in (3500, 3500, 9000, 16_000):
        for charger in chargers:
            await charger.meter(wh)
            assert await energy_wh(charger) == wh - 1000
        assert 6 <= sum(amps(chargers)) <= 32
        await park.settle(1)
    for charger in chargers * 2:
        await charger.stop(21_000)
    assert await energies_wh(park) == [20_000, 20_000]
    assert len(await park.items("ledger")) == 2


@fast
async def test_42_starts_in_one_second_get_ids_from_a_counter_that_is_stored(park):
    charger = await opened(park, settings={"connectors": 3})
    charger.now = lambda: iso(START)
    await charger.start(1)
    await charger.start(2)
    await charger.stop(0, 2)
    await park.restart()
    await park.connect(charger)
    await charger.start(3)
    assert charger.transactions == {1: 1, 2: 2, 3: 3}


@both_versions
@fast
async def test_43_a_pause_is_a_zero_limit_and_never_a_stop(park, version):
    await park.open(site={"limit_amps": 6})
    chargers = await plug_in(await park.row(2, version))
    seen = set()
    for _ in range(8):
        await park.settle(900)
        seen.add(tuple(amps(chargers)))
    assert seen == {(6, 0), (0, 6)}
    assert [s["state"] for s in await park.items("sessions")] == ["active", "active"]
    assert not [action for c in chargers for action, _ in c.calls if "Stop" in action]


@both_versions
@fast
async def test_44_a_load_with_no_session_is_counted_and_met_with_other_forms(park, version):
    charger = await opened(park, version)
    [other] = await plug_in([await park.charger("OTHER")])
    for _ in range(20):
        await park.settle(60)
        await send_samples(charger, {"value": 32, "measurand": "Current.Import", "phase": "L1"})
        assert other.amps() == 8
        if "Max" in charger.profiles[-1].purpose:
            break
    assert "Max" in charger.profiles[-1].purpose
    assert ("ignoring limits", "BAY-1") in await park.alerts()


@versions_2
@fast
async def test_45_the_evse_and_the_token_need_come_only_once(park, version):
    charger = await opened(park, version, {"connectors": 2})
    token = {"idToken": "", "type": "NoAuthorization"}
    await charger.call("TransactionEvent", event(charger, "Started", 1000, idToken=token))
    await charger.call("TransactionEvent", event(charger, "Updated", evse={"id": 2}))
    await charger.call("TransactionEvent", event(charger, "Updated", 2800))
    await park.settle()
    session = await park.session(charger)
    assert (session["connector"], session["energy_wh"]) == (2, 1800)
    assert (charger.amps(1), charger.amps(2)) == (0, 32)


@versions_2
@fast
async def test_45_a_car_on_the_only_evse_is_steered_though_it_is_never_named(park, version):
    charger = await opened(park, version)
    info = {"transactionId": "tx-a", "chargingState": "EVConnected"}
    await charger.call("TransactionEvent", event(charger, "Started", 0, transactionInfo=info))
    await park.settle()
    assert charger.amps() == 32


@versions_2
@fast
async def test_45_an_end_that_holds_both_registers_stands_in_for_a_lost_start(park, version):
    charger = await opened(park, version)
    samples = [
        {"value": 4000, "context": "Transaction.End"},
        {"value": 2500, "context": "Sample.Periodic"},
        {"value": 1000, "context": "transaction.begin"},
    ]
    values = [{"timestamp": charger.now(), "sampledValue": samples}]
    await charger.call(
        "TransactionEvent", event(charger, "Ended", evse={"id": 1}, meterValue=values)
    )
    assert await energies_wh(park) == [3000]


@versions_2
@fast
async def test_46_evse_0_is_the_station_and_available_alone_ends_nothing(park, version):
    charger = await charging(park, version)
    await send_status(charger, "Unavailable", 0, connectorId=0)
    found = await described(charger)
    assert found["status"] == "unavailable"
    assert [(c["connector"], c["status"]) for c in found["connectors"]] == [(1, None)]
    await send_status(charger, "Available")
    for minute in range(10):
        await park.settle(60)
        await charger.meter(minute * 360)
    assert (await park.session(charger))["state"] == "active"


@versions_2
@fast
async def test_46_a_status_may_come_as_an_event(park, version):
    charger = await opened(park, version)
    change = {
        "component": {"name": "Connector", "evse": {"id": 1, "connectorId": 1}},
        "variable": {"name": "AvailabilityState"},
        "actualValue": "Faulted",
    }
    await charger.call("NotifyEvent", {"seqNo": 0, "eventData": [change]})
    assert await park.alerts() == {("faulted", "BAY-1/1")}
