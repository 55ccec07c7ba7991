"""From a car's stay to its driver's inbox, through the real server and a real mail server."""

import asyncio
import re
from contextlib import asynccontextmanager
from dataclasses import replace
from datetime import UTC, datetime
from decimal import Decimal

import pytest

from simulators.car import Car
from simulators.carpark import connected
from simulators.chargers.engine import Charger
from simulators.chargers.spec import ChargerSpec
from simulators.meter import SiteMeter
from tests.csms.park import both_versions, fast
from tests.csms.quirks.wire import all_versions, send_status
from tests.csms.scripted import iso
from tests.csms.web.test_tags import send
from tests.smtp import Smtp, text_of

MINUTE, HOUR = 60, 3600
ALL = ("charged", "fault", "guarantee_cut", "receipt")
PRICES = {
    "time_of_use": [{"from": "00:00", "price": 0.20}, {"from": "09:10", "price": 0.30}],
    "tax_percent": 21,
}
CHARGED = "Your car at BAY-1 is charged: please move it"
FAULT = "Your car at BAY-1 is not charging"


@asynccontextmanager
async def site(park, wants=ALL, group=None, language=None, mechanism="fair", **sections):
    async with Smtp() as smtp:
        server = {"public_url": "https://charge.example.com"} | sections.pop("server", {})
        own = {"mechanism": mechanism, "name": "North", "timezone": "UTC", "contact": "020 555 01"}
        await park.open(mail=smtp.settings, site=own, prices=PRICES, server=server, **sections)
        await send(park, "PUT", "groups/flats", **(group or {"margin": 0.05}))
        ann = {"name": "Ann", "email": "ann@example.com", "group": "flats", "tags": ["TAG"]}
        await send(park, "PUT", "drivers/ann", **ann)
        choose(park, messages=wants, language=language)
        yield smtp


def choose(park, **choices):
    people = park.server.context.site.people
    people.keep_choices(replace(people.driver("ann"), **choices))


def subjects(smtp):
    return [re.sub(r"(Your receipt).*", r"\1", mail["Subject"]) for mail in smtp.mails]


async def says(charger, state, wh):
    if charger.version == "1.6":
        await send_status(charger, state)
        return
    info = {"transactionId": charger.transactions[1], "chargingState": state}
    await charger.event("Updated", 1, wh, transactionInfo=info)
    await charger.park.settle()


async def charging(park, version="1.6", tag="TAG"):
    """A car that has had 1100 Wh, and is taking more."""
    charger = await park.charger(version=version)
    await send_status(charger, "Preparing" if version == "1.6" else "Occupied")
    await charger.start(tag=tag)
    await asyncio.sleep(5)
    await says(charger, "Charging", 0)
    for wh in (550, 1100):
        await asyncio.sleep(3 * MINUTE)
        await charger.meter(wh, Current_Import=dict.fromkeys(("L1", "L2", "L3"), 16))
    return charger


@all_versions
@fast
async def test_a_full_car_is_asked_to_move_before_its_fee_and_gets_the_ledgers_receipt(
    park, version
):
    group = {"margin": 0.05, "blocking_fee": 2, "blocking_grace_minutes": 30, "blocking_fee_cap": 9}
    async with site(park, group=group) as smtp:
        spec = ChargerSpec(id="BAY-1", version=version)
        charger = Charger(spec, clock=park.clock, meter=SiteMeter())
        async with connected([charger], f"ws://127.0.0.1:{park.server.ocpp_port}", patience_s=5):
            charger.plug(1, Car(capacity_kwh=60, arrival_kwh=47, target_kwh=50), "TAG")
            (move,) = await smtp.received(1)
            assert charger.station.connectors[1].taken_kwh(park.clock()) == pytest.approx(3)
            text = text_of(move)
            begins = re.search(r"From (\d\d):(\d\d) on Mon,? 2 Mar, .* costs €2.00 an hour", text)
            fee_at = datetime(2026, 3, 2, int(begins[1]), int(begins[2]), tzinfo=UTC).timestamp()
            assert fee_at > park.clock() + 20 * MINUTE
            assert "https://charge.example.com/driver/me?next=/bay/BAY-1/1\n" in text
            assert "https://charge.example.com/driver/me#settings" in text
            await asyncio.sleep(fee_at + 16 * MINUTE - park.clock())
            charger.unplug(1)
            _, receipt = await smtp.received(2)
        await asyncio.sleep(HOUR)
        assert subjects(smtp) == [CHARGED, "Your receipt"]
        rows = dict(re.findall(r"^(.+): €([\d.]+)$", text_of(receipt), re.MULTILINE))
        (minutes,) = re.findall(r"when full, (\d+) min", text_of(receipt))
        fee = Decimal(rows[f"Keeping the bay when full, {minutes} min"])
        booked = sum(Decimal(str(entry["amount"])) for entry in await park.items("ledger"))
        assert int(minutes) in (15, 16)
        assert Decimal(rows["For energy"]) + fee == Decimal(rows["Total"]) == booked
        assert receipt["Subject"].endswith(f"€{booked}")


@both_versions
@fast
async def test_a_flapping_status_and_a_restart_repeat_nothing(park, version, each_database):
    async with site(park, server=each_database) as smtp:
        charger = await charging(park, version)
        for state, minutes in [("SuspendedEV", 2), ("Charging", 1)] * 2:
            await says(charger, state, 1100)
            await asyncio.sleep(minutes * MINUTE)
        assert smtp.mails == []
        for _ in range(2):
            await says(charger, "Charging", 1100)
            await says(charger, "SuspendedEV", 1100)
            await asyncio.sleep(7 * MINUTE)
            assert subjects(smtp) == [CHARGED]
            await park.restart()
            await park.connect(charger)
        await charger.stop(1100)
        await park.restart()
        await smtp.received(2, seconds=5 * MINUTE)
        await park.connect(charger)
        await charger.meter(1100)
        await asyncio.sleep(HOUR)
        assert subjects(smtp) == [CHARGED, "Your receipt"]


@both_versions
@fast
async def test_a_car_that_has_not_begun_is_not_asked_to_move(park, version):
    async with site(park, group={"blocking_fee": 2}) as smtp:
        charger = await park.charger(version=version)
        await charger.start()
        await says(charger, "SuspendedEV", 0)
        await asyncio.sleep(HOUR)
        await charger.stop(0)
        await asyncio.sleep(HOUR)
        assert smtp.mails == []


@pytest.mark.parametrize("state", ["SuspendedEVSE", "SuspendedEV"])
@fast
async def test_a_car_that_the_site_has_paused_is_not_asked_to_move(park, state):
    async with site(park) as smtp:
        charger = await charging(park)
        await send(park, "PATCH", "settings", site={"limit_amps": 1})
        await asyncio.sleep(5)
        assert charger.amps() == 0
        await says(charger, state, 1100)
        await asyncio.sleep(MINUTE)
        await charger.meter(1100, Current_Import={"L1": 0})
        await asyncio.sleep(HOUR)
        assert smtp.mails == []


@fast
async def test_a_car_that_has_what_was_asked_for_is_asked_to_move(park):
    async with site(park) as smtp:
        charger = Charger(ChargerSpec(id="BAY-1"), clock=park.clock, meter=SiteMeter())
        async with connected([charger], f"ws://127.0.0.1:{park.server.ocpp_port}", patience_s=5):
            charger.plug(1, Car(capacity_kwh=60, arrival_kwh=10, target_kwh=50), "TAG")
            await asyncio.sleep(5)
            body = {"departure": iso(park.clock() + HOUR), "energy_kwh": 2}
            await send(park, "PUT", "sessions/1/request", **body)
            (mail,) = await smtp.received(1, seconds=2 * HOUR)
            assert charger.station.connectors[1].taken_kwh(park.clock()) > 1.9
        assert "has finished charging" in text_of(mail)


@all_versions
@fast
async def test_a_lasting_fault_is_told_once_and_a_blip_is_not(park, version):
    working = "Charging" if version == "1.6" else "Occupied"
    async with site(park) as smtp:
        charger = await charging(park, version)
        await send_status(charger, "Faulted")
        await asyncio.sleep(30)
        await send_status(charger, working)
        await says(charger, "Charging", 1100)
        await asyncio.sleep(10 * MINUTE)
        assert smtp.mails == []
        for _ in range(2):
            await send_status(charger, "Faulted")
            for _ in range(10):
                await asyncio.sleep(MINUTE)
                await charger.meter(1100, Current_Import={"L1": 0})
            await send_status(charger, "Preparing" if version == "1.6" else "Occupied")
            await asyncio.sleep(10 * MINUTE)
        assert subjects(smtp) == [FAULT]
        assert "at 09:16, and your car is not charging" in text_of(smtp.mails[0])
        assert "020 555 01" in text_of(smtp.mails[0])


@fast
async def test_a_fault_under_a_car_that_is_full_is_not_told(park):
    async with site(park, wants=("fault",)) as smtp:
        charger = await charging(park)
        await says(charger, "SuspendedEV", 1100)
        await asyncio.sleep(10 * MINUTE)
        await send_status(charger, "Faulted")
        await asyncio.sleep(HOUR)
        assert smtp.mails == []


@pytest.mark.parametrize(
    ("reason", "then", "told"),
    [
        ("Other", "Faulted", True),
        ("PowerLoss", "Finishing", True),
        ("PowerLoss", "Available", False),
        ("Local", "Finishing", False),
        ("Remote", "Faulted", False),
    ],
)
@fast
async def test_a_session_that_a_fault_ends_is_told_while_the_car_is_there(park, reason, then, told):
    async with site(park, wants=("fault",)) as smtp:
        charger = await charging(park)
        stop = {"transactionId": 1, "meterStop": 1100, "timestamp": charger.now(), "reason": reason}
        await charger.call("StopTransaction", stop)
        await send_status(charger, then)
        await asyncio.sleep(HOUR)
        assert subjects(smtp) == [FAULT] * told


@pytest.mark.parametrize("meanwhile", ["leaves", "charges again", "waits"])
@fast
async def test_news_that_a_mail_outage_has_made_stale_never_arrives(park, meanwhile):
    async with site(park) as smtp:
        charger = await charging(park)
        await smtp.stop()
        await says(charger, "SuspendedEV", 1100)
        await asyncio.sleep(10 * MINUTE)
        assert ("messages delayed", "mail") in await park.alerts()
        if meanwhile == "charges again":
            await says(charger, "Charging", 1100)
        await asyncio.sleep(HOUR if meanwhile == "waits" else MINUTE)
        if meanwhile == "leaves":
            await charger.stop(1100)
        await smtp.start()
        await asyncio.sleep(HOUR)
        assert subjects(smtp) == ["Your receipt"] * (meanwhile == "leaves")


@fast
async def test_a_guarantee_that_is_cut_is_told_once(park):
    async with site(park, wants=("guarantee_cut",), mechanism="quote") as smtp:
        charger = await park.charger()
        await charger.start()
        await park.request(charger, hours=2, energy_kwh=20, values=[{"kwh": 20, "price": 2}])
        await asyncio.sleep(MINUTE)
        await send(park, "PATCH", "settings", site={"limit_amps": 6})
        (mail,) = await smtp.received(1, seconds=20 * MINUTE)
        assert "of the 20 kWh that were guaranteed" in text_of(mail).replace("\xa0", " ")
        await park.restart()
        await park.connect(charger)
        await asyncio.sleep(20 * MINUTE)
        assert subjects(smtp) == ["Your car at BAY-1 will get less than was guaranteed"]


@fast
async def test_a_held_bill_has_no_receipt_until_it_is_settled(park):
    async with site(park, wants=("receipt",), language="de") as smtp:
        charger = await charging(park)
        await charger.stop(900_000)
        await asyncio.sleep(48 * HOUR)
        assert smtp.mails == []
        await send(park, "POST", "sessions/1/settle", energy_wh=1100)
        (mail,) = await smtp.received(1, seconds=5 * MINUTE)
        payment = (await park.session(charger))["payment"]
        assert f"{float(payment):.2f}".replace(".", ",") in mail["Subject"]
        assert "1,100" in text_of(mail)


@fast
async def test_a_session_that_was_only_presumed_ended_has_one_receipt_after_its_stop(park):
    async with site(park, wants=("receipt",)) as smtp:
        charger = await charging(park)
        await send_status(charger, "Available")
        await asyncio.sleep(10 * MINUTE)
        await send_status(charger, "Charging")
        await charger.meter(2500)
        assert (await park.session(charger))["state"] == "active"
        await asyncio.sleep(MINUTE)
        assert smtp.mails == []
        await charger.stop(2600)
        await asyncio.sleep(48 * HOUR)
        (mail,) = smtp.mails
        assert "2.600" in text_of(mail)


@pytest.mark.parametrize("wants", [(), ("guarantee_cut",)])
@fast
async def test_a_driver_gets_nothing_that_they_did_not_ask_for(park, wants):
    async with site(park) as smtp:
        charger = await charging(park)
        await says(charger, "SuspendedEV", 1100)
        choose(park, messages=wants)
        await asyncio.sleep(HOUR)
        await charger.stop(1100)
        await asyncio.sleep(HOUR)
        assert smtp.mails == []


@fast
async def test_a_host_hears_nothing_of_a_guests_car(park):
    async with site(park) as smtp:
        code = {"ends": iso(park.clock() + 5 * HOUR), "host": "ann"}
        made = await park.http.post("/api/v1/guest-codes", json=code)
        charger = await charging(park, tag=made.json()["tag"])
        assert charger.amps() > 0
        await says(charger, "SuspendedEV", 1100)
        await asyncio.sleep(HOUR)
        await charger.stop(1100)
        await asyncio.sleep(HOUR)
        assert smtp.mails == []
