"""The price and the cost on a charger's display."""

import asyncio
import json
from decimal import ROUND_HALF_UP, Decimal

import pytest

from csms.ocpp.display.text import as_ascii, fitted
from simulators.car import Car
from simulators.carpark import connected
from simulators.chargers.engine import Charger
from simulators.chargers.spec import ChargerSpec
from simulators.meter import SiteMeter
from tests.csms.park import both_versions, fast
from tests.csms.quirks.wire import all_versions
from tests.csms.scripted import SILENCE, CallError
from tests.csms.web.test_tags import send

MINUTE, HOUR = 60, 3600
PRICES = {
    "time_of_use": [{"from": "00:00", "price": 0.20}, {"from": "09:10", "price": 0.30}],
    "tax_percent": 21,
}
EARLY, LATE = Decimal("0.292"), Decimal("0.413")
"""With tax, and the group's margin of 0.05."""
COST_CALL = {"1.6": "DataTransfer", "2.0.1": "CostUpdated"}


async def opened(park, prices=PRICES, **site):
    await park.open(site={"mechanism": "fair", "timezone": "UTC"} | site, prices=prices)
    await send(park, "PUT", "groups/flats", margin=0.05, blocking_fee=2, blocking_grace_minutes=30)
    await send(park, "PUT", "drivers/ann", name="Ann Smit", group="flats", tags=["TAG"])


async def with_display(park, version, **said):
    """`said` holds its settings, by a variable's name and instance or a key's name."""
    charger = park.make(version=version)
    said = {"CustomDisplayCostAndPrice": "true"} | said

    def variable(asked):
        value = said.get(asked["variable"]["name"] + asked["variable"].get("instance", ""))
        found = {"attributeStatus": "Accepted", "attributeValue": value}
        return asked | ({"attributeStatus": "UnknownVariable"} if value is None else found)

    charger.replies |= {
        "GetConfiguration": lambda asked: {
            "configurationKey": [
                {"key": k, "readonly": False, "value": said[k]} for k in asked["key"] if k in said
            ]
        },
        "GetVariables": lambda asked: {
            "getVariableResult": [variable(each) for each in asked["getVariableData"]]
        },
        "DataTransfer": {"status": "Accepted"},
        "CostUpdated": {},
    }
    await park.connect(charger)
    await asyncio.sleep(20)
    return charger


def transfers(charger, name):
    sent = charger.sent("DataTransfer")
    assert all(each["vendorId"] == "org.openchargealliance.costmsg" for each in sent)
    return [json.loads(each["data"]) for each in sent if each["messageId"] == name]


async def tap(charger, tag="TAG"):
    """The text that it is then given, if any."""
    before = len(transfers(charger, "SetUserPrice"))
    if charger.version != "1.6":
        answer = await charger.call("Authorize", {"idToken": {"idToken": tag, "type": "ISO14443"}})
        return answer["idTokenInfo"].get("personalMessage", {}).get("content")
    await charger.call("Authorize", {"idTag": tag})
    await asyncio.sleep(3)
    return next((each["priceText"] for each in transfers(charger, "SetUserPrice")[before:]), None)


async def reads(charger, wh):
    """The running cost that it is given for this reading, if any."""
    action = COST_CALL.get(charger.version)
    if action is None:
        return (await charger.event("Updated", 1, wh)).get("totalCost")
    charger.calls.clear()
    await charger.meter(wh)
    await asyncio.sleep(3)
    costs = [each["cost"] for each in transfers(charger, "RunningCost")]
    return next(iter(costs + [each["totalCost"] for each in charger.sent("CostUpdated")]), None)


async def stops(charger, wh):
    answer = await charger.stop(wh)
    await asyncio.sleep(3)
    return next((each["cost"] for each in transfers(charger, "FinalCost")), answer.get("totalCost"))


def cents(amount):
    return float(amount.quantize(Decimal("0.01"), ROUND_HALF_UP))


@all_versions
@fast
async def test_a_display_shows_the_groups_price_and_costs_that_follow_the_tariff(park, version):
    await opened(park)
    charger = await with_display(park, version)
    fee = "When full: 2.00 EUR per hour after 30 min."
    assert await tap(charger) == f"Now 0.292 EUR per kWh. The price varies by the hour. {fee}"
    assert await tap(charger, "OTHER") == "Now 0.242 EUR per kWh. The price varies by the hour."
    await charger.start(wh=5000)
    await asyncio.sleep(6 * MINUTE)
    assert await reads(charger, 6000) == cents(EARLY)
    if version == "1.6":
        (running,) = transfers(charger, "RunningCost")
        assert (running["meterValue"], running["chargingPrice"]) == (6000, {"kWhPrice": 0.292})
        assert running["nextPeriod"]["atTime"].startswith("2026-03-02T09:10:00")
        assert running["nextPeriod"]["chargingPrice"] == {"kWhPrice": 0.413}
    await asyncio.sleep(5 * MINUTE)
    await charger.meter(6000)
    await asyncio.sleep(12 * MINUTE)
    assert await reads(charger, 8000) == cents(EARLY + 2 * LATE)
    await asyncio.sleep(6 * MINUTE)
    assert await stops(charger, 9000) == cents(EARLY + 3 * LATE)
    assert [float(entry["amount"]) for entry in await park.items("ledger")] == [1.53]
    assert "Ann" not in str(charger.calls)


@all_versions
@fast
async def test_a_simulated_display_ends_on_the_bill_and_its_flash_is_written_once(park, version):
    await opened(park)
    spec = ChargerSpec(id="BAY-1", version=version, display=True)
    charger = Charger(spec, clock=park.clock, meter=SiteMeter())
    async with connected([charger], f"ws://127.0.0.1:{park.server.ocpp_port}", patience_s=5):
        await asyncio.sleep(20)
        visit = charger.plug(1, Car(capacity_kwh=60, arrival_kwh=47, target_kwh=50), "TAG")
        await asyncio.sleep(10)
        assert charger.display.text.startswith("Now 0.292 EUR per kWh.")
        await asyncio.sleep(30 * MINUTE)
        assert charger.display.text.startswith("Now 0.413 EUR per kWh.")
        running = charger.display.running[visit.transaction_id]
        charger.unplug(1)
        await asyncio.sleep(10)
        charger.reboot(keep_profiles=True)
        await asyncio.sleep(MINUTE)
    (entry,) = await park.items("ledger")
    assert running == charger.display.final[visit.transaction_id] == float(entry["amount"]) > 0.9
    assert charger.display.text == f"Total: {running:.2f} EUR for 3.000 kWh."
    assert (charger.display.writes, charger.tally.violations) == (1, 0)


@pytest.mark.parametrize(
    ("version", "said"),
    [
        ("1.6", {"CustomDisplayCostAndPrice": "false"}),
        ("2.0.1", {"EnabledTariff": "false", "EnabledCost": "false"}),
        ("2.1", {"AvailableTariff": "false", "AvailableCost": "false"}),
        ("2.0.1", {"EnabledTariff": "false", "Currency": "USD"}),
    ],
)
@fast
async def test_a_charger_is_sent_nothing_that_it_has_said_it_cannot_show(park, version, said):
    await opened(park)
    charger = await with_display(park, version, **said)
    assert await tap(charger) is None
    assert "updatedPersonalMessage" not in await charger.start()
    await asyncio.sleep(6 * MINUTE)
    assert charger.sent("DataTransfer") == charger.sent("CostUpdated") == []
    assert await reads(charger, 1000) is None
    assert await stops(charger, 1000) is None


@pytest.mark.parametrize(
    ("version", "refusal"),
    [
        ("1.6", {"status": "UnknownVendorId"}),
        ("1.6", CallError("NotSupported", "")),
        ("2.0.1", CallError("NotImplemented", "")),
        ("1.6", SILENCE),
        ("2.0.1", SILENCE),
    ],
)
@fast
async def test_a_refusal_or_silence_is_not_followed_by_more_calls(park, version, refusal):
    await opened(park)
    charger = await with_display(park, version)
    charger.replies[COST_CALL[version]] = refusal
    await charger.start()
    for minute in range(1, 12):
        await asyncio.sleep(MINUTE)
        await charger.meter(minute * 150)
    await stops(charger, 1700)
    assert len(charger.sent(COST_CALL[version])) == 1


@fast
async def test_a_charger_that_falls_over_a_cost_is_left_alone_when_it_is_back(park):
    await opened(park)
    charger = await with_display(park, "2.0.1")
    charger.replies["CostUpdated"] = lambda _: charger.socket.transport.abort() or SILENCE
    await charger.start()
    await asyncio.sleep(30)
    await park.connect(charger)
    await asyncio.sleep(10 * MINUTE)
    await charger.meter(1000)
    await asyncio.sleep(10)
    assert len(charger.sent("CostUpdated")) == 1


@both_versions
@fast
async def test_a_cost_that_is_not_answered_does_not_hold_up_a_cut(park, version):
    await opened(park)
    charger = await with_display(park, version)
    asked = asyncio.Event()
    charger.replies[COST_CALL[version]] = lambda _: asked.set() or SILENCE
    await charger.start()
    await asked.wait()
    assert charger.amps() > 10
    await send(park, "PATCH", "settings", site={"limit_amps": 10})
    await asyncio.sleep(1.1)
    assert charger.amps() <= 10


@both_versions
@fast
async def test_a_flood_of_readings_brings_one_cost_a_minute(park, version):
    await opened(park, {"flat": 5})
    charger = await with_display(park, version)
    await charger.start()
    for step in range(1, 60):
        await asyncio.sleep(3)
        await charger.meter(step * 9)
    await asyncio.sleep(70)
    costs = [each["cost"] for each in transfers(charger, "RunningCost")]
    costs += [each["totalCost"] for each in charger.sent("CostUpdated")]
    assert 3 <= len(costs) <= 5
    assert costs[-1] == cents(Decimal("0.531") * Decimal("5.05"))


@all_versions
@fast
async def test_a_held_bill_shows_no_total(park, version):
    await opened(park)
    charger = await with_display(park, version)
    await charger.start()
    await asyncio.sleep(6 * MINUTE)
    answer = await charger.stop(900_000)
    await asyncio.sleep(5)
    assert "totalCost" not in answer
    assert transfers(charger, "FinalCost") == []
    texts = [each["priceText"] for each in transfers(charger, "SetUserPrice")]
    text = texts[-1] if texts else answer["updatedPersonalMessage"]["content"]
    assert text == "The meter readings are being checked. The cost is not known yet."


@fast
async def test_a_text_keeps_to_the_length_that_a_charger_names(park):
    await opened(park)
    charger = await with_display(park, "2.1", **{"FieldLengthMessageContentType.content": "60"})
    assert await tap(charger) == "Now 0.292 EUR per kWh. The price varies by the hour."


@fast
async def test_the_idle_price_follows_the_settings_but_is_written_only_a_few_times_a_day(park):
    await opened(park, {"flat": 0.25})
    charger = await with_display(park, "1.6", DefaultPrice="")
    charger.replies["ChangeConfiguration"] = {"status": "Accepted"}
    await park.connect(charger)
    await asyncio.sleep(20)
    charger.calls.clear()

    def written():
        sent = charger.sent("ChangeConfiguration")
        return [json.loads(each["value"])["priceText"] for each in sent]

    for cent in range(30, 40):
        await send(park, "PATCH", "settings", prices={"flat": cent / 100})
        await asyncio.sleep(MINUTE)
    assert written()[0].startswith("Standard price: 0.30 EUR per kWh.")
    assert len(written()) <= 6
    await asyncio.sleep(24 * HOUR)
    assert "0.39 EUR" in written()[-1]


def test_a_text_is_spelled_in_ascii_and_cut_only_between_sentences():
    assert as_ascii("Gebühr: 2,00\xa0EUR. Schließen", "de") == "Gebuehr: 2,00 EUR. Schliessen"
    french = "L\N{RIGHT SINGLE QUOTATION MARK}énergie coûte \N{MINUS SIGN}1\u202f000"
    assert as_ascii(french, "fr") == "L'energie coute -1 000"
    assert fitted(["Prix été.", "12,50 EUR."], 21) == "Prix été."
    assert fitted(["12,50 EUR."], 4) == ""


@all_versions
@fast
async def test_a_reading_that_cannot_be_true_is_not_shown_as_a_cost(park, version):
    await opened(park)
    charger = await with_display(park, version)
    await charger.start()
    await asyncio.sleep(6 * MINUTE)
    assert await reads(charger, 1000) == cents(EARLY)
    await asyncio.sleep(2 * MINUTE)
    assert await reads(charger, 900_000) in (None, cents(EARLY))
