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
    assert told[loser]["offer"]["kwh"] < 2 * 11.04 - 18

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


@promising
@pytest.mark.parametrize("stays_hours", [0, 7])
@fast
async def test_a_later_departure_does_not_make_energy_that_has_flowed_cheaper(
    park, mechanism, stays_hours
):
    await park.open(site={"mechanism": mechanism}, prices=DEAR_MORNING)
    async with Phone(park) as phone:
        charger = await plugged_in(park, phone, 1, CARD)
        for hours, price, wh in ((0.76, 4.80, 10_000), (7, 4.20, None)):
            answers = phone.answers(hours=hours, energy_kwh=12)
            offer = (await phone.offers(answers)).json()["offer"]
            assert offer["price"] == price
            assert (await phone.book(answers, offer)).json()["booked"]
            if wh:
                await park.settle(1640)
                await charger.meter(wh)
    await park.settle(5 + 3600 * stays_hours)
    await charger.stop(12_000 if stays_hours else 10_000)
    assert (await park.session(charger))["payment"] == (4.20 if stays_hours else 4.00)


@fast
async def test_nothing_more_is_guaranteed_once_the_confirmed_offer_is_due(park):
    await park.open(site={"mechanism": "fair", "limit_amps": 16, "slot": "10s"})
    async with Phone(park) as phone:
        charger = await plugged_in(park, phone, 1, CARD)
        answers = phone.answers(hours=5, energy_kwh=40)
        offer = (await phone.offers(answers)).json()["offer"]
        assert "plans only until 09:48" in offer["caveat"]
        assert (await phone.book(answers, offer)).json()["booked"]
    other = await park.charger("BAY-2")
    await other.start()
    await park.settle(4800)
    assert (await park.session(charger))["promise"] is None
    assert len((await park.get("sessions/1/bill"))["confirmations"]) == 1
    assert (charger.amps(), other.amps()) == (8, 8)


@fast
async def test_the_page_shows_a_session_the_margin_that_it_pays_and_confirms_past_the_sites_limit(
    park,
):
    await park.open(
        site={"mechanism": "fair"}, mechanism={"margin": 0.2}, drivers={"prices": [0.3]}
    )
    async with Phone(park) as phone:
        await plugged_in(park, phone, 1, CARD)
        await park.http.put("/api/v1/site/mechanism", json={"name": "fair"})
        assert ((await phone.bay())["price"], (await park.get("site"))["posted_price"]) == (
            0.45,
            0.25,
        )
        offer = (await phone.offers(phone.answers())).json()["offer"]
    assert (offer["kwh"], offer["price"]) == (10, 4.50)
