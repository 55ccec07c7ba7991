"""Frames that break the schema, and wrong clocks."""

import pytest

from tests.csms.park import START, both_versions, fast
from tests.csms.quirks.wire import (
    all_versions,
    call_text,
    charging,
    described,
    energy_wh,
    opened,
    send_samples,
    send_status,
    set_clock,
)
from tests.csms.scripted import iso


def boot_payload(version, vendor, serial):
    if version == "1.6":
        return {
            "chargePointVendor": vendor,
            "chargePointModel": "M",
            "chargeBoxSerialNumber": serial,
        }
    station = {"vendorName": vendor, "model": "M", "serialNumber": serial}
    return {"reason": "PowerUp", "chargingStation": station}


async def status_of(charger):
    return (await described(charger))["connectors"][0]["status"]


@all_versions
@fast
async def test_14_a_string_that_is_too_long_is_kept_and_counted_for_that_charger(park, version):
    charger, other = await opened(park, version), await park.charger("OTHER", version)
    for _ in range(2):
        result = await charger.call("BootNotification", boot_payload(version, "V", "7" * 34))
        await park.settle()
    assert result["status"] == "Accepted"
    await park.restart()
    found = await described(charger)
    assert found["serial"] == "7" * 34
    [(kind, count)] = found["deviations"].items()
    assert kind.startswith("BootNotification: maxLength")
    assert count == 2
    assert (await described(other))["deviations"] == {}


@pytest.mark.parametrize("vendor", ["", None, 7, ["V"]])
@both_versions
@fast
async def test_15_a_boot_with_no_usable_vendor_is_accepted(park, version, vendor):
    charger = await opened(park, version)
    result = await charger.call("BootNotification", boot_payload(version, vendor, "1"))
    assert result["status"] == "Accepted"


@pytest.mark.parametrize("stray", [b"\x10\x0e", b"\xff\xc3", b"\x00", b"\\ud800", b"\n"])
@fast
async def test_16_stray_bytes_after_a_tag_do_not_cost_the_stop(park, stray):
    charger = await charging(park, wh=1000)
    stop = {"transactionId": 1, "idTag": "T" * 20 + "?", "meterStop": 8500}
    frame = call_text("StopTransaction", stop | {"timestamp": charger.now()}).encode()
    answer = await charger.raw(frame.replace(b"?", stray))
    assert answer == [3, "m", {"idTagInfo": {"status": "Accepted"}}]
    assert await energy_wh(charger) == 7500


@fast
async def test_17_an_answer_that_is_cut_off_ends_its_call_at_once(park):
    await park.open()
    charger = park.make()
    charger.replies["GetConfiguration"] = '[3,"<id>",{"configurationKey":[{"key":"Charg'
    await park.connect(charger)
    assert charger.amps() == 0
    assert charger.stray.empty()
    assert (await described(charger))["deviations"] == {"broken frame": 1}


@pytest.mark.parametrize(
    "samples",
    [
        '[,{"value":"700"}]',
        '[{"value":"700",},]',
        '[{"value":NaN},{"value":700}]',
        '[{"value":700},{"value":1e999}]',
        '[{"value":700},{"value":' + "9" * 5000 + "}]",
    ],
    ids=lambda text: text[:30],
)
@fast
async def test_17_stray_commas_and_impossible_numbers_are_mended(park, samples):
    charger = await charging(park)
    frame = call_text("MeterValues", {"connectorId": 1, "meterValue": [{"sampledValue": "?"}]})
    assert await charger.raw(frame.replace('"?"', samples)) == [3, "m", {}]
    assert await energy_wh(charger) == 700


@all_versions
@fast
async def test_18_null_is_read_as_absent_and_an_empty_frame_is_skipped(park, version):
    charger = await charging(park, version)
    assert await charger.raw(" ") is None
    assert "currentTime" in (await charger.raw('[2,"m","Heartbeat",null]'))[2]
    nulls = dict.fromkeys(("measurand", "unit", "unitOfMeasure", "phase", "context", "location"))
    await send_samples(charger, None, {"value": 40, **nulls}, transactionId=None)
    assert await energy_wh(charger) == 40


@pytest.mark.parametrize("value", [1250.5, "1250.5", " 1250,5 ", "1.2505e3"])
@both_versions
@fast
async def test_19_a_value_is_read_as_number_or_as_text(park, version, value):
    charger = await charging(park, version)
    await send_samples(charger, {"value": value})
    assert await energy_wh(charger) == 1250.5


@fast
async def test_19_ids_and_registers_may_be_text_and_field_names_in_any_case(park):
    charger = await opened(park)
    start = {"ConnectorID": "1", "idtag": 4711, "meterstart": "1000.0", "TimeStamp": charger.now()}
    number = (await charger.call("StartTransaction", start))["transactionId"]
    entry = {"SampledValue": {"Value": 1.2, "Unit": "KWH"}}
    await charger.call("MeterValues", {"connectorid": 1.0, "MeterValue": entry})
    assert await energy_wh(charger) == 200
    await charger.call("StopTransaction", {"transactionID": str(number), "meterStop": 1500.5})
    session = await park.session(charger)
    assert (session["state"], session["tag"], session["energy_wh"]) == ("ended", "4711", 500.5)


@pytest.mark.parametrize("data", [[{"sampledValue": []}], [], [{}], None, "", [[]]])
@fast
async def test_20_empty_samples_do_not_cost_the_stop(park, data):
    charger = await charging(park, wh=1000)
    await send_samples(charger)
    stop = {"transactionId": 1, "meterStop": 6000, "timestamp": charger.now()}
    await charger.call("StopTransaction", stop | {"transactionData": data})
    session = await park.session(charger)
    assert (session["state"], session["energy_wh"]) == ("ended", 5000)


@both_versions
@fast
async def test_21_one_odd_sample_costs_only_itself(park, version):
    charger = await charging(park, version)
    odd_ones = [
        {"value": "50.02", "measurand": "Frequency", "unit": "Hz"},
        {"value": "9", "measurand": "Vendor.Special"},
        {"value": "9", "measurand": 12},
        {"value": "9", "unit": "varh"},
        {"value": "9", "unitOfMeasure": {"multiplier": 400}},
        {"value": "1234", "format": "SignedData"},
        {"value": "9", "location": "inlet"},
        {"value": "65535", "measurand": "Current.Import", "phase": "L1"},
        {"value": "n/a"},
        {"value": ""},
        {"value": True},
        {"measurand": "SoC"},
        "text",
    ]
    await park.settle(600)
    for step, odd in enumerate(odd_ones):
        await park.settle(20)
        await send_samples(charger, {"value": 3200 + step, "context": "Whenever"}, odd)
        assert await energy_wh(charger) == 3200 + step, odd
    assert await park.alerts() == set()


@fast
async def test_22_an_invented_error_code_is_kept_with_the_fault(park):
    charger = await opened(park)
    await send_status(charger, "Faulted", 0, errorCode="Error")
    found = await described(charger)
    assert (found["status"], found["error"]) == ("faulted", "Error")
    assert await park.alerts() == {("faulted", "BAY-1/0")}


@pytest.mark.parametrize(
    ("zone", "stamp"), [("UTC", "2026-03-02T09:00:00"), ("Asia/Tokyo", "2026-03-02 18:00:00.000")]
)
@fast
async def test_23_a_timestamp_with_no_zone_is_in_the_chargers_own(park, zone, stamp):
    charger = await opened(park, settings={"timezone": zone})
    start = {"connectorId": 1, "idTag": "T", "meterStart": 0, "reservationId": 0}
    result = await charger.call("StartTransaction", start | {"timestamp": stamp})
    assert result == {"transactionId": 1, "idTagInfo": {"status": "Accepted"}}
    assert (await park.session(charger))["started_at"] == "2026-03-02T09:00:00Z"


@pytest.mark.parametrize("stamp", ["1970-01-01T00:00:04Z", "0", "", 5, "9999-12-31T23:59:59Z"])
@both_versions
@fast
async def test_24_an_impossible_date_is_replaced_by_the_arrival(park, version, stamp):
    charger = await opened(park, version)
    charger.now = lambda: stamp
    await send_status(charger, "Preparing" if version == "1.6" else "Occupied", timestamp=stamp)
    assert await status_of(charger) == "occupied"
    await charger.start()
    assert (await park.session(charger))["started_at"].startswith("2026-03-02T09:00")
    assert (await described(charger))["deviations"]["timestamp"] >= 2
    assert charger.amps() == 32


@fast
async def test_25_statuses_go_by_arrival_and_the_skew_is_measured(park):
    charger = await opened(park)
    await send_status(charger, "Available", timestamp=iso(park.clock() + 7200))
    assert (await described(charger))["clock_skew_seconds"] == 7200
    await send_status(charger, "Charging", timestamp=charger.now())
    assert await status_of(charger) == "charging"
    assert (await described(charger))["clock_skew_seconds"] == 0


@pytest.mark.parametrize("ahead", [7200, -7200, -40 * 86400])
@both_versions
@fast
async def test_25_a_limit_is_in_force_by_a_wrong_clock_and_has_no_step(park, version, ahead):
    charger = await opened(park, version, site={"limit_amps": 20})
    set_clock(charger, ahead)
    await charger.start()
    assert charger.amps(at=park.clock() + ahead) == 20
    assert len(charger.profiles[-1].periods) == 1
    await charger.stop(0)
    assert charger.amps(at=park.clock() + ahead) == 0


@fast
async def test_25_one_stamp_from_the_far_future_does_not_misdate_what_follows(park):
    charger = await opened(park)
    await send_status(charger, "Available", timestamp="2106-02-07T06:28:15Z")
    charger.now = lambda: iso(START - 61)
    await charger.start()
    assert (await park.session(charger))["started_at"] == "2026-03-02T08:59:00Z"
