"""Confirming an offer books it and stores it in one step, or shows a new one."""

import asyncio

import pytest

from tests.csms.park import fast
from tests.csms.web.test_driver_calls import CARD, OTHER_CARD, Phone

DEAR_MORNING = {"time_of_use": [{"from": "00:00", "price": 0.40}, {"from": "10:00", "price": 0.10}]}
promising = pytest.mark.parametrize("mechanism", ["fair", "quote"])


async def plugged_in(park, phone, number, card):
    charger = await park.charger(f"BAY-{number}")
    await charger.start(tag=card)
    assert (await phone.prove(card, charger.name)).status_code == 200
    return charger


@promising
@pytest.mark.parametrize("prices", [{"flat": 0.25}, DEAR_MORNING], ids=["flat", "two rates"])
@fast
async def test_of_two_who_confirm_the_same_room_at_once_one_is_booked_and_one_is_told(
    park, mechanism, prices
):
    await park.open(
        site={"limit_amps": 16, "mechanism": mechanism}, prices=prices, drivers={"energy_kwh": 0.1}
    )
    async with Phone(park) as one, Phone(park) as other:
        phones = {1: one, 2: other}
        await plugged_in(park, one, 1, CARD)
        await plugged_in(park, other, 2, OTHER_CARD)
        answers = one.answers(hours=2, energy_kwh=18)
        offers = {n: (await p.offers(answers, n)).json()["offer"] for n, p in phones.items()}
        assert [(offer["kwh"], offer["firm"]) for offer in offers.values()] == [(18, True)] * 2
        replies = await asyncio.gather(*(p.book(answers, offers[n], n) for n, p in phones.items()))
    told = dict(zip(phones, (reply.json() for reply in replies), strict=True))
    (winner,), (loser,) = ([n for n in told if told[n]["booked"] == won] for won in (True, False))
    assert told[loser]["offer"]["kwh"] < 3

    await park.restart()
    [confirmed] = (await park.get(f"sessions/{winner}/bill"))["confirmations"]
    assert (confirmed["kwh"], confirmed["price"]) == (18, told[winner]["offer"]["price"])
    assert (await park.get(f"sessions/{winner}"))["promise"]["kwh"] == 18
    assert (await park.get(f"sessions/{loser}/bill"))["confirmations"] == []
    assert (await park.get(f"sessions/{loser}"))["wish_from"] == "default"


@promising
@pytest.mark.parametrize("minutes", [40, 119])
@fast
async def test_a_confirmed_price_is_not_exceeded_by_leaving_early(park, mechanism, minutes):
    await park.open(site={"mechanism": mechanism}, prices=DEAR_MORNING)
    async with Phone(park) as phone:
        charger = await plugged_in(park, phone, 1, CARD)
        answers = phone.answers(hours=2)
        offer = (await phone.offers(answers)).json()["offer"]
        assert (await phone.book(answers, offer)).json()["booked"]
    assert offer["price"] == 1.00
    await park.settle(60 * minutes)
    await charger.stop(10_000)
    assert (await park.session(charger))["payment"] == 1.00


@promising
@fast
async def test_who_asks_to_leave_sooner_pays_the_new_price_and_not_the_old(park, mechanism):
    await park.open(site={"mechanism": mechanism}, prices=DEAR_MORNING)
    charger = await park.charger()
    await charger.start()
    for hours, price in ((2, 1.00), (0.76, 4.00)):
        await park.request(charger, hours=hours, values=[{"kwh": 10, "price": 0.9}])
        assert (await park.session(charger))["promise"]["price"] == price
    await park.settle(2400)
    await charger.stop(10_000)
    assert (await park.session(charger))["payment"] == 4.00
