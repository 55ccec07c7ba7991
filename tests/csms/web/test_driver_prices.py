"""What a bay and its sign say before a car is plugged in, against what is then billed."""

import html
import re

import pytest

from csms.web.access.links import login_link
from tests.csms.park import both_versions, fast
from tests.csms.web.test_driver_calls import CARD, CHEAP_AFTERNOON, OTHER_CARD, Phone, parked

RATES = [{"from": "07:00", "price": 0.34}, {"from": "23:00", "price": 0.22}]
FAIR = {"mechanism": "fair"}


async def put(park, path, **body):
    (await park.http.put(f"/api/v1/{path}", json=body)).raise_for_status()


@pytest.mark.parametrize("mechanism", ["fair", "quote", "equal-share"])
@fast
async def test_a_free_bay_gives_the_price_that_a_tap_pays_and_the_first_offer_asks(park, mechanism):
    prices = {"time_of_use": RATES, "surcharge": 0.04, "margin": 0.06, "tax_percent": 19}
    await park.open(site={"mechanism": mechanism}, prices=prices)
    posted = 0.5236  # (0.34 + 0.04 + 0.06) * 1.19
    charger = await park.charger()
    async with Phone(park) as phone:
        bay = await phone.bay()
        assert (bay["price"], bay["guarantees"]) == (posted, mechanism != "equal-share")
        assert [(span["starts"], span["low"]) for span in bay["coming"]] == [
            (None, posted),
            ("23:00", pytest.approx(posted - 0.12 * 1.19)),
            ("07:00 tomorrow", posted),
        ]
        await charger.start(tag=CARD)
        await phone.prove(CARD)
        offer = (await phone.offers(phone.answers())).json()["offer"]
        assert offer["price"] == round(10 * posted, 2)
        await park.settle(3600)
        await charger.stop(10_000)
        assert (await park.session(charger))["payment"] == round(10 * posted, 2)


@fast
async def test_a_free_bay_gives_the_price_and_fee_of_the_phones_own_card_and_of_no_other(park):
    await park.open(site=FAIR)
    await put(park, "groups/staff", price=0.1, blocking_fee=3, blocking_fee_cap=12)
    await put(park, "drivers/ann", name="Ann", group="staff", tags=[CARD])
    charger, _ = await park.row(2)
    await charger.start(tag=CARD)
    async with Phone(park) as owner, Phone(park) as stranger:
        await owner.prove(CARD)
        own = await owner.bay("BAY-2")
        assert (own["price"], own["fee"]["hourly"], own["group_fee"]) == (0.1, 3, 0)
        for name in ("BAY-1", "BAY-2"):
            other = await stranger.bay(name)
            assert (other["price"], other["fee"], other["group_fee"]) == (0.25, None, 3)


@fast
async def test_a_feeds_prices_are_given_by_the_hour_and_marked_where_they_are_not_known(park):
    rows = [f"2026-03-02T{n // 4:02}:{n % 4 * 15:02}:00Z,{0.1 + n / 1000:.3f}" for n in range(96)]
    (park.folder / "prices.csv").write_text("\n".join(["time,price", *rows]))
    await park.open(site=FAIR, prices={"file": park.folder / "prices.csv", "unit": "EUR/kWh"})
    await park.charger()
    async with Phone(park) as phone:
        coming = (await phone.bay())["coming"]
    assert [(s["starts"], s["low"], s["high"]) for s in coming[:2]] == [
        (None, 0.136, 0.139),
        ("10:00", 0.14, 0.143),
    ]
    assert [span["expected"] for span in coming] == [False] * 15 + [True] * 9
    assert "0.1" not in (text := await sign(park))
    assert "The price follows the energy market" in text


@fast
async def test_how_busy_it_is_follows_the_taken_bays_and_not_what_their_drivers_do(park):
    await park.open(site=FAIR | {"limit_amps": 20})
    _, *others = await park.row(4)
    async with Phone(park) as phone:
        levels = [(await phone.bay())["crowding"]]
        for charger in others:
            await charger.start(tag=f"CARD-{charger.name}")
            levels.append((await phone.bay())["crowding"])
        assert [level["level"] for level in levels] == ["ample", "shared", "shared", "turns"]
        assert [(level["taken"], level["bays"]) for level in levels] == [(n, 4) for n in range(4)]
        before = await phone.bay()
        await park.request(others[0], hours=1, values=[{"kwh": 9, "price": 2}])
        await others[1].meter(10, SoC=100)
        assert await phone.bay() == before


@both_versions
@fast
async def test_a_bay_that_has_just_refused_a_card_is_not_ready(park, version):
    await park.open(access={"unknown_tags": "reject"}, tags=[{"id": OTHER_CARD}])
    charger, _ = await park.row(2, version)

    async def tap(card):
        token = {"idToken": {"idToken": card, "type": "ISO14443"}}
        await charger.call("Authorize", {"idTag": card} if version == "1.6" else token)

    async with Phone(park) as phone:
        await tap(CARD)
        assert (bay := await phone.bay())["state"] == "turned away"
        assert CARD not in str(bay)
        assert (await phone.bay("BAY-2"))["state"] == "free"
        await park.settle(121)
        assert (await phone.bay())["state"] == "free"
        await tap(CARD)
        await tap(OTHER_CARD)
        assert (await phone.bay())["state"] == "free"
        await charger.start(tag=CARD)
        assert (await phone.bay())["state"] == "refused"


@fast
async def test_a_car_that_is_plugged_in_before_any_card_is_asked_for_one(park):
    await park.open(access={"unknown_tags": "reject"})
    await (await park.charger(version="2.0.1")).start(tag=None)
    async with Phone(park) as phone:
        assert (await phone.bay())["state"] == "plugged"


@pytest.mark.parametrize("mechanism", ["fair", "quote", "equal-share"])
@fast
async def test_a_departure_on_thursday_is_named_with_its_day_on_monday(park, mechanism):
    async with parked(park, site={"mechanism": mechanism}) as (_, owner, _):
        answers = {"departure": "2026-03-05T08:00", "energy_kwh": 30}
        offer = (await owner.offers(answers)).json()["offer"]
        await owner.book(answers, offer)
        await park.settle(5)
        session = (await owner.bay())["session"]
        until = session["plan"]["until"] if mechanism != "equal-share" else offer["by"]
        assert {offer["by"], session["outlook"]["by"], until} == {"08:00 Thu 5 Mar"}
        chip = session["questions"]["times"][-1]
        assert (chip["label"], chip["note"]) == ("08:00", "Thu 5 Mar")


@pytest.mark.parametrize("mechanism", ["fair", "quote"])
@fast
async def test_a_waiting_cars_bars_stay_within_the_sites_limit(park, mechanism):
    tags = [{"id": CARD, "energy_kwh": 20, "departure": "08:00"}]
    site = {"mechanism": mechanism, "limit_amps": 10}
    prices = {"time_of_use": CHEAP_AFTERNOON}
    async with parked(park, site=site, prices=prices, tags=tags) as (_, owner, _):
        await park.settle(1000)
        assert 0 < max((await owner.bay())["session"]["plan"]["kw"]) <= 6.9


async def sign(park, **query):
    link = await login_link(park.server.context, "operator", "admin")
    async with Phone(park, follow_redirects=True) as browser:
        await browser.get(link)
        page = (await browser.get("/console/qr", params=query)).text
    markup = re.search(r'<li class="sign".*?<small>', page, re.S)[0]
    return " ".join(html.unescape(re.sub("<.*?>", " ", markup)).split())


@fast
async def test_a_sign_gives_each_rate_as_it_is_billed_with_the_fees_and_whom_to_call(park):
    prices = {"time_of_use": RATES, "margin": 0.06, "tax_percent": 25}
    await park.open(site=FAIR | {"contact": "Desk <b> 030 1234567"}, prices=prices)
    await put(park, "groups/staff", blocking_fee=3)
    await park.charger()
    text = await sign(park)
    assert "07:00\N{EN DASH}23:00 €0.50 23:00\N{EN DASH}07:00 €0.35 Prices include 25% tax." in text
    assert "up to €3.00 an hour" in text
    assert "Need help? Desk <b> 030 1234567" in text
    await park.settle(15 * 3600)
    assert await sign(park) == text
    assert "0,50 €" in await sign(park, language="de")


@pytest.mark.parametrize(
    ("prices", "words"),
    [
        ({"flat": 0.25}, "€0.25 a kWh"),
        ({"flat": 0}, "Energy is free"),
        (
            {
                "time_of_use": [
                    {"from": "00:00", "price": 0.3, "days": ["mon"]},
                    {"from": "12:00", "price": 0.2, "days": ["sat"]},
                ]
            },
            "Mon-Fri €0.30 Sat 00:00-12:00 €0.30 Sat 12:00-00:00 €0.20 Sun €0.20",
        ),
        (
            {"upload": True, "surcharge": 0.1, "margin": 0.02, "tax_percent": 25},
            "the market price of its time, with any tax, plus €0.15.",
        ),
    ],
)
@fast
async def test_a_sign_words_each_kind_of_tariff(park, prices, words):
    await park.open(site=FAIR, prices=prices, chargers=[{"id": "BAY-1"}])
    assert words in (await sign(park)).replace("\N{EN DASH}", "-")
