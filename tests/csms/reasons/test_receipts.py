"""A receipt's lines, as they are read off the page, add up to its total."""

import random
import re
from decimal import Decimal

import pytest

from csms.billing.bill import Bill, BillLine
from csms.billing.money import rounded
from csms.language import Words, languages
from csms.web.driver.receipts import lines_of
from tests.csms.billing.test_groups_live import enrol, state
from tests.csms.park import fast
from tests.csms.people import test_guests as guests
from tests.csms.web.test_driver_calls import CARD, CHEAP_AFTERNOON, Phone


def coins(text):
    return int(re.sub(r"\D", "", text)) * (-1 if re.search("[-\N{MINUS SIGN}]", text) else 1)


@pytest.mark.parametrize(("currency", "places"), [("EUR", 2), ("JPY", 0), ("KWD", 3)])
def test_the_lines_add_up_in_every_language(currency, places):
    rng = random.Random(currency)
    for _ in range(300):
        signs = [("posted", 1), ("agreed", 1), ("export", -1), ("ceiling", -1), ("blocking", 1)]
        lines = [
            BillLine(
                kind=kind, starts=0, ends=1, amount=sign * Decimal(rng.randrange(10**7)) / 7000
            )
            for kind, sign in rng.sample(signs, rng.randrange(6))
        ]
        bill = Bill(currency=currency, lines=lines, cost=Decimal(0))
        adjusted = rounded(Decimal(rng.choice([0, -250, 1999])) / 100, currency)
        shown = lines_of(bill, adjusted, 12, Words.of(rng.choice([*languages()])))
        assert sum(coins(line.text) for line in shown) == (bill.payment + adjusted) * 10**places
        energy = sum(line.amount for line in lines if line.kind not in ("export", "blocking"))
        # The total, the credit and the fee are each rounded by up to half a coin.
        assert abs(shown[0].amount - energy) * 10**places <= 1.5


@pytest.mark.parametrize(
    ("known", "note"), [(True, "Billed to your account"), (False, "Billed to your card's account")]
)
@fast
async def test_a_receipt_holds_a_refund_and_names_the_account(park, known, note):
    await park.open(site={"mechanism": "fair"}, prices={"time_of_use": CHEAP_AFTERNOON})
    if known:
        await enrol(park, CARD, "staff")
    charger = await park.charger()
    await charger.start(tag=CARD)
    async with Phone(park) as phone:
        await phone.prove(CARD)
        await park.settle(3600)
        await charger.stop(12_345)
        refund = {"amount": "-1.50", "reason": "Sorry"}
        assert (await park.http.post("/api/v1/sessions/1/adjustments", json=refund)).is_success
        receipt = (await state(phone))["receipt"]
    assert [line["amount"] for line in receipt["lines"]] == ["4.94", "-1.50"]
    assert (receipt["total"]["text"], receipt["note"]) == ("€3.44", note)
    assert ["Card", "ending in 19B"] in receipt["facts"]


@pytest.mark.parametrize(
    ("who", "started_with", "note"),
    [
        ("driver", "Your phone", "Billed to your account"),
        ("site's guest", "A guest code", "The car park pays for this."),
        ("ann's guest", "A guest code", "Your host pays for this."),
    ],
)
@fast
async def test_a_start_without_a_card_names_who_really_pays(park, who, started_with, note):
    await park.open(site={"mechanism": "fair"})
    charger, phone = await guests.obliging(park), await guests.driver(park)
    if who != "driver":
        host = {"host": "ann"} if who == "ann's guest" else {}
        phone = await guests.guest(park, await guests.make_code(park, energy_kwh=2, **host))
    await phone.start("driver" if who == "driver" else "guest")
    await park.settle(1)
    await charger.start(tag=charger.sent("RemoteStartTransaction")[-1]["idTag"])
    await guests.report(charger, "Charging")
    await park.settle(600)
    await charger.meter(2000)
    running = (await phone.call("GET", "sessions/1"))["session"]
    assert (running["reason"], charger.amps()) == (
        ("charging", 32) if who == "driver" else ("has_code", 0)
    )
    await charger.stop(2000)
    receipt = (await phone.call("GET", "sessions/1"))["receipt"]
    assert (receipt["card"], receipt["note"]) == (None, note)
    assert ["Started with", started_with] in receipt["facts"]
