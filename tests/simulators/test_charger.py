"""The simulated charge points, over real WebSockets against a scripted central system."""

import asyncio
import base64
import json
from dataclasses import replace
from itertools import pairwise

import pytest

from simulators.chargers.link import iso
from simulators.chargers.station import State
from tests.simulators.central import CAR, START, profile, with_charger

both_versions = pytest.mark.parametrize("version", ["1.6", "2.0.1"])


def amps(charger):
    return charger.station.meter.load(charger.now()).amps[0]


def boot_answer(status, interval):
    return {"BootNotification": {"status": status, "currentTime": iso(START), "interval": interval}}


def transaction_log(central):
    """Each start, sample and stop as (kind, timestamp, register), in the order of arrival."""
    kinds = {"Started": "start", "Updated": "sample", "Ended": "stop"}
    log = []
    for _, action, body in central.calls:
        if action == "StartTransaction":
            log.append(("start", body["timestamp"], body["meterStart"]))
        elif action == "StopTransaction":
            log.append(("stop", body["timestamp"], body["meterStop"]))
        elif "meterValue" in body:
            [reading] = body["meterValue"]
            kind = kinds[body.get("eventType", "Updated")]
            log.append((kind, reading["timestamp"], float(reading["sampledValue"][0]["value"])))
    return log


async def plugged(charger, car=CAR, connector=1, **options):
    visit = charger.plug(connector, car, "TAG", **options)
    await asyncio.sleep(1)
    return visit


@both_versions
def test_a_session_reports_its_start_aligned_samples_and_stop(version):
    async def script(central, charger):
        await plugged(charger)
        await asyncio.sleep(149)
        assert charger.unplug(1) == pytest.approx(22.08 * 150 / 3600)
        await asyncio.sleep(300)
        assert transaction_log(central) == [
            ("start", iso(START + 1), 5000),
            ("sample", iso(START + 60), 5362),
            ("sample", iso(START + 120), 5730),
            ("stop", iso(START + 151), 5920),
        ]
        assert charger.tally.transactions == {version: 1}
        assert charger.tally.violations == 0

    with_charger(version, script, register_wh=5000)


@both_versions
@pytest.mark.parametrize("tells_soc", [True, False])
def test_samples_hold_power_each_phase_and_the_soc_of_a_car_that_tells_it(version, tells_soc):
    async def script(central, charger):
        await plugged(charger, replace(CAR, phases=1, max_amps=16, tells_soc=tells_soc))
        await asyncio.sleep(60)
        values = central.calls[-1][2]["meterValue"][0]["sampledValue"]
        assert {(v["measurand"], v.get("phase")): float(v["value"]) for v in values} == {
            ("Energy.Active.Import.Register", None): 60,
            ("Power.Active.Import", None): 3680,
            ("Current.Import", "L1"): 16,
            ("Current.Import", "L2"): 0,
            ("Current.Import", "L3"): 0,
            **({("SoC", None): 10.1} if tells_soc else {}),
        }

    with_charger(version, script)


@both_versions
def test_a_car_waits_under_the_default_follows_its_profile_and_the_next_waits_again(version):
    async def script(central, charger):
        assert await central.limit(0, purpose="TxDefaultProfile", connector=0) == "Accepted"
        await plugged(charger)
        assert charger.station.connectors[1].state is State.HELD
        assert await central.limit({0: 10.3, 100: 5.9, 200: 8}) == "Accepted"
        seen = []
        for _ in range(3):
            seen.append(amps(charger))
            await asyncio.sleep(100)
        assert seen == pytest.approx([10.3, 0, 8])
        assert charger.unplug(1) == pytest.approx((10.3 * 98 + 8 * 102) * 0.69 / 3600)
        await plugged(charger)
        assert amps(charger) == 0

    with_charger(version, script)


@both_versions
def test_a_profile_that_expires_onto_nothing_leaves_the_car_unlimited(version):
    async def script(central, charger):
        await plugged(charger)
        await central.limit(6900, chargingRateUnit="W", duration=30)
        assert amps(charger) == pytest.approx(10)
        await asyncio.sleep(30)
        assert amps(charger) == pytest.approx(32)

    with_charger(version, script)


@both_versions
def test_a_profile_for_another_transaction_is_rejected_and_counted(version):
    async def script(central, charger):
        await plugged(charger)
        assert await central.limit(8, transaction=7 if version == "1.6" else "7") == "Rejected"
        assert (amps(charger), charger.tally.profiles_rejected) == (pytest.approx(32), 1)

    with_charger(version, script)


def test_a_profile_straight_behind_the_answer_that_names_the_transaction_is_accepted():
    async def script(central, charger):
        request = profile("1.6", 8, transaction=101)
        central.after["StartTransaction"] = [2, "x", "SetChargingProfile", request]
        await plugged(charger)
        assert amps(charger) == pytest.approx(8)

    with_charger("1.6", script)


@both_versions
def test_a_cleared_profile_leaves_the_composite_schedule_and_frees_the_car(version):
    async def script(central, charger):
        await plugged(charger)
        await central.limit({0: 10, 102: 16}, duration=202)
        key = "connectorId" if version == "1.6" else "evseId"
        answer = await central.call("GetCompositeSchedule", {key: 1, "duration": 300})
        periods = (answer.get("schedule") or answer["chargingSchedule"])["chargingSchedulePeriod"]
        assert [(p["startPeriod"], p["limit"]) for p in periods] == [(0, 10), (100, 16), (200, 32)]
        assert (await central.call("ClearChargingProfile", {}))["status"] == "Accepted"
        assert amps(charger) == pytest.approx(32)
        assert (await central.call("ClearChargingProfile", {}))["status"] == "Unknown"

    with_charger(version, script)


@both_versions
def test_a_session_played_offline_arrives_later_whole_and_in_order(version):
    async def script(central, charger):
        await central.limit(10, purpose="TxDefaultProfile", connector=0)
        await central.hang_up()
        await asyncio.sleep(9)
        await plugged(charger)
        await asyncio.sleep(119)
        charger.unplug(1)
        assert transaction_log(central) == []
        central.closed = False
        await asyncio.sleep(100)
        assert transaction_log(central) == [
            ("start", iso(START + 10), 0),
            ("sample", iso(START + 60), 96),
            ("sample", iso(START + 120), 211),
            ("stop", iso(START + 130), 230),
        ]
        assert len(central.payloads("BootNotification")) == 1
        if version == "1.6":
            assert central.payloads("StopTransaction")[0]["transactionId"] == 101
        else:
            events = central.payloads("TransactionEvent")
            assert [(e["seqNo"], e["offline"]) for e in events] == [(n, True) for n in range(4)]

    with_charger(version, script)


def test_pauses_between_attempts_to_reconnect_grow_up_to_a_ceiling():
    async def script(central, charger):
        await central.hang_up()
        await asyncio.sleep(600)
        times = [time for time, _ in central.attempts[1:]]
        pauses = [b - a for a, b in pairwise(times)]
        assert pauses[:5] == sorted(pauses[:5]) and pauses[0] <= 3
        assert all(60 <= pause <= 90 for pause in pauses[5:]) and len(pauses) > 6
        assert "503" in charger.trouble

    with_charger("1.6", script)


@both_versions
def test_an_unanswered_start_is_sent_again_on_a_new_connection(version):
    action = "StartTransaction" if version == "1.6" else "TransactionEvent"

    async def script(central, charger):
        visit = await plugged(charger)
        central.answers.clear()
        await asyncio.sleep(40)
        first, second = central.payloads(action)
        assert first == second and len(central.attempts) == 2
        assert visit.confirmed.is_set()

    with_charger(version, script, answers={action: None})


def test_a_start_that_keeps_failing_is_given_up_and_its_stop_names_transaction_minus_one():
    async def script(central, charger):
        await plugged(charger)
        await asyncio.sleep(40)
        charger.unplug(1)
        await asyncio.sleep(1)
        assert central.times("StartTransaction") == [1, 11, 31]
        assert central.payloads("StopTransaction")[0]["transactionId"] == -1
        assert (charger.tally.call_errors, charger.tally.lost_messages) == (3, 1)

    with_charger("1.6", script, answers={"StartTransaction": "InternalError"})


@both_versions
@pytest.mark.parametrize("status", ["Pending", "Rejected"])
def test_until_its_boot_is_accepted_a_charger_only_boots_at_the_given_interval(version, status):
    async def script(central, charger):
        await plugged(charger)
        await asyncio.sleep(100)
        assert [action for _, action, _ in central.calls] == ["BootNotification"] * 3
        assert central.times("BootNotification") == [0, 45, 90]
        assert amps(charger) == 0
        central.answers.clear()
        await asyncio.sleep(45)
        assert amps(charger) == pytest.approx(32)

    with_charger(version, script, answers=boot_answer(status, 45))


@both_versions
def test_a_pending_charger_can_be_told_to_boot_at_once(version):
    async def script(central, charger):
        central.answers.clear()
        answer = await central.call("TriggerMessage", {"requestedMessage": "BootNotification"})
        await asyncio.sleep(1)
        assert answer["status"] == "Accepted" and charger.accepted

    with_charger(version, script, answers=boot_answer("Pending", 900))


def test_a_rejected_charger_answers_no_call():
    async def script(central, charger):
        with pytest.raises(TimeoutError):
            await central.call("GetConfiguration", {})

    with_charger("1.6", script, answers=boot_answer("Rejected", 900))


@both_versions
def test_an_idle_charger_sends_only_heartbeats_at_the_servers_interval(version):
    async def script(central, charger):
        central.calls.clear()
        await asyncio.sleep(1900)
        assert central.times("Heartbeat") == [600, 1200, 1800] and len(central.calls) == 3

    with_charger(version, script)


@pytest.mark.parametrize(
    ("version", "action", "answer", "log"),
    [
        ("1.6", "Authorize", {"idTagInfo": {"status": "Invalid"}}, []),
        ("2.0.1", "Authorize", {"idTokenInfo": {"status": "Unknown"}}, []),
        (
            "1.6",
            "StartTransaction",
            {"transactionId": 1, "idTagInfo": {"status": "Blocked"}},
            ["start", "stop"],
        ),
        ("2.0.1", "TransactionEvent", {"idTokenInfo": {"status": "Blocked"}}, ["start", "stop"]),
    ],
)
def test_a_refused_tag_gets_no_energy(version, action, answer, log):
    async def script(central, charger):
        await plugged(charger)
        await asyncio.sleep(100)
        assert charger.unplug(1) == 0
        await asyncio.sleep(1)
        assert [kind for kind, *_ in transaction_log(central)] == log
        assert charger.tally.tags_refused == 1

    with_charger(version, script, answers={action: answer})


def test_statuses_follow_the_car_from_waiting_to_full():
    async def script(central, charger):
        await central.limit({0: 0, 10: 16}, purpose="TxDefaultProfile", connector=0)
        await plugged(charger, replace(CAR, target_kwh=10.1))
        await asyncio.sleep(100)
        assert charger.unplug(1) == pytest.approx(0.1)
        await asyncio.sleep(1)
        statuses = [s["status"] for s in central.payloads("StatusNotification") if s["connectorId"]]
        assert " ".join(statuses) == (
            "Available Preparing SuspendedEVSE Charging SuspendedEV Available"
        )

    with_charger("1.6", script)


def test_a_car_announces_its_needs_after_the_transaction_starts():
    async def script(central, charger):
        await plugged(charger, departure=START + 7200)
        assert [action for _, action, _ in central.calls[-2:]] == [
            "TransactionEvent",
            "NotifyEVChargingNeeds",
        ]
        needs = central.calls[-1][2]["chargingNeeds"]
        assert needs["departureTime"] == iso(START + 7200)
        assert needs["acChargingParameters"]["energyAmount"] == 60_000

    with_charger("2.0.1", script)


def test_a_server_reads_and_changes_configuration_keys():
    async def script(central, charger):
        keys = ["chargingScheduleAllowedChargingRateUnit", "Nonsense"]
        answer = await central.call("GetConfiguration", {"key": keys})
        assert [key["value"] for key in answer["configurationKey"]] == ["Current,Power"]
        assert answer["unknownKey"] == ["Nonsense"]
        for key, value, status in [
            ("MeterValueSampleInterval", "25", "Accepted"),
            ("MeterValueSampleInterval", "-1", "Rejected"),
            ("MeterValuesSampledData", "Voltage, Current.Offered", "Accepted"),
            ("MeterValuesSampledData", "SoC,RPM", "Rejected"),
            ("NumberOfConnectors", "2", "Rejected"),
            ("Nonsense", "2", "NotSupported"),
        ]:
            answer = await central.call("ChangeConfiguration", {"key": key, "value": value})
            assert answer["status"] == status, key
        await plugged(charger)
        await asyncio.sleep(60)
        assert central.times("MeterValues") == [25, 50]
        values = central.calls[-1][2]["meterValue"][0]["sampledValue"]
        assert [float(value["value"]) for value in values] == [230, 230, 230, 32]

    with_charger("1.6", script)


def test_a_server_reads_and_changes_variables():
    def item(component, variable, **rest):
        return {"component": {"name": component}, "variable": {"name": variable}, **rest}

    async def script(central, charger):
        changes = [
            item("SampledDataCtrlr", "TxUpdatedInterval", attributeValue="25"),
            item("SmartChargingCtrlr", "RateUnit", attributeValue="W"),
            item("SmartChargingCtrlr", "Nonsense", attributeValue="1"),
            item("Nonsense", "RateUnit", attributeValue="1"),
        ]
        answer = await central.call("SetVariables", {"setVariableData": changes})
        statuses = [result["attributeStatus"] for result in answer["setVariableResult"]]
        assert statuses == ["Accepted", "Rejected", "UnknownVariable", "UnknownComponent"]
        asked = [item(c["component"]["name"], c["variable"]["name"]) for c in changes[:3]]
        answer = await central.call("GetVariables", {"getVariableData": asked})
        assert [r.get("attributeValue") for r in answer["getVariableResult"]] == ["25", "A,W", None]

    with_charger("2.0.1", script)


@both_versions
@pytest.mark.parametrize("message", ["MeterValues", "StatusNotification", "Heartbeat"])
def test_a_triggered_message_is_sent(version, message):
    async def script(central, charger):
        central.calls.clear()
        answer = await central.call("TriggerMessage", {"requestedMessage": message})
        await asyncio.sleep(1)
        assert answer["status"] == "Accepted"
        assert [action for _, action, _ in central.calls] == [message]

    with_charger(version, script)


@both_versions
def test_what_breaks_the_protocol_is_refused_and_counted_and_the_link_lives_on(version):
    async def script(central, charger):
        extra = profile(version, 8) | {"extra": 1}
        spelling = "FormationViolation" if version == "1.6" else "FormatViolation"
        assert await central.call("SetChargingProfile", extra) == spelling
        assert await central.call("Nonsense", {}) == "NotImplemented"
        assert await central.limit(8, startSchedule="noon") == "Rejected"
        for frame in ["{", "[]", b"\xff", json.dumps([3, "unasked", {}]), json.dumps([2, 1, 2, 3])]:
            await central.sockets["CP"].send(frame)
        central.answers["Heartbeat"] = {"currentTime": 5}
        await asyncio.sleep(601)
        assert charger.tally.violations == 9
        assert await central.call("ClearCache", {}) == "NotSupported"
        assert (charger.tally.violations, len(central.attempts)) == (9, 1)

    with_charger(version, script)


def test_a_limit_with_two_decimals_breaks_the_schema_of_1_6():
    async def script(central, charger):
        request = profile("1.6", 8.25, purpose="TxDefaultProfile")
        assert await central.call("SetChargingProfile", request) == "FormationViolation"

    with_charger("1.6", script)


def test_a_password_is_sent_as_http_basic():
    async def script(central, charger):
        [(_, request)] = central.attempts
        assert base64.b64decode(request.headers["Authorization"].split()[1]) == b"CP:secret"

    with_charger("1.6", script, password="secret")


def test_connectors_share_the_station_maximum_without_passing_it_for_an_instant():
    async def script(central, charger):
        await central.limit(15, purpose="ChargePointMaxProfile", connector=0)
        for connector in (1, 2, 3):
            await plugged(charger, connector=connector)
        assert [c.offer.amps for c in charger.station.connectors.values()] == [7.5, 7.5, 0]
        charger.unplug(1)
        assert [c.offer.amps for c in charger.station.connectors.values()] == [0, 7.5, 7.5]
        assert charger.station.meter.peak_amps == pytest.approx(15)

    with_charger("1.6", script, connectors=3)
