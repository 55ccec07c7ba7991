"""Each sum on the offer, progress and receipt screens, against the meter and the tariff.

The expected sums are worked out here, from the settings and the readings that the test sends.
"""

import random
from datetime import UTC, datetime
from decimal import Decimal

import pytest

from csms.web.driver.holds import HOLD_SECONDS
from tests.csms.park import fast
from tests.csms.web.test_driver_calls import CARD, Phone, parked

HALF_A_COIN = Decimal("0.005001")
PROMISING = ("fair", "quote")


class Books:
    """A random tariff that changes on the hour, and perhaps a group."""

    def __init__(self, seed):
        self.dice = dice = random.Random(seed)
        self.costs = {hour: Decimal(dice.randrange(80, 500)) / 1000 for hour in (0, 10, 11, 12)}
        self.margin, self.tax = Decimal(dice.choice([0, 3, 7])) / 100, dice.choice([0, 7, 19])
        self.group = dice.choice([{}, {}, {"price": 0.173}, {"margin": 0.011}])

    @property
    def settings(self):
        rates = [{"from": f"{hour:02}:00", "price": float(c)} for hour, c in self.costs.items()]
        return {"time_of_use": rates, "margin": float(self.margin), "tax_percent": self.tax}

    def price_at(self, moment):
        hour, taxed = datetime.fromtimestamp(moment, UTC).hour, 1 + Decimal(self.tax) / 100
        cost = self.costs[max(starts for starts in self.costs if starts <= hour)]
        if "price" in self.group:
            return Decimal(str(self.group["price"]))
        if "margin" in self.group:
            return cost * taxed + Decimal(str(self.group["margin"]))
        return (cost + self.margin) * taxed

    def range_until(self, start, end):
        prices = [self.price_at(at) for at in [*range(int(start), int(end), 900), end]]
        return float(min(prices)), float(max(prices))


def exactly(amount):
    return Decimal(str(amount))


def in_euros(amount):
    return f"{'-' * (amount < 0)}€{abs(amount):.2f}"


@pytest.mark.parametrize(
    ("seed", "mechanism"),
    list(enumerate(["fair"] * 5 + ["quote"] * 3 + ["equal-share", "edf", "marginal-cost", "msp"])),
)
@fast
async def test_each_sum_on_the_page_fits_the_meter_the_tariff_and_what_was_confirmed(
    park, seed, mechanism
):
    books = Books(seed)
    dice = books.dice
    await park.open(site={"mechanism": mechanism, "limit_amps": 20}, prices=books.settings)
    await park.http.put("/api/v1/groups/own", json=books.group)
    await park.http.put("/api/v1/drivers/ann", json={"name": "Ann", "group": "own", "tags": [CARD]})
    charger, *rivals = await park.row(dice.randint(1, 3), dice.choice(["1.6", "2.0.1"]))
    await charger.start(tag=CARD)
    for rival in rivals:
        await rival.start(tag=f"CARD-{rival.name}")
        await park.request(rival, hours=3, values=[{"kwh": 15, "price": 0.9}])
    asks_at = dice.choice([None, 0, 1, 3])
    wh, at_posted, offer = 0, Decimal(0), None

    async with Phone(park) as phone:
        await phone.prove(CARD)
        for step in range(dice.randint(4, 9)):
            if step == asks_at:
                hours, kwh = dice.choice([2, 4, 9]), dice.choice([12, 20, 30])
                answers = phone.answers(hours, energy_kwh=kwh)
                offer = (await phone.offers(answers)).json()["offer"]
                assert wh / 1000 - 0.01 <= offer["kwh"] <= max(kwh, wh / 1000) + 0.5
                assert offer["firm"] == (mechanism in PROMISING and "price" not in books.group)
                low, high = books.range_until(park.clock(), park.clock() + hours * 3600)
                more_kwh, more = offer["kwh"] - wh / 1000, offer["price"] - float(at_posted)
                if mechanism != "msp":  # An auction may ask less than the posted price.
                    assert more >= more_kwh * low - 0.02
                if not (offer["firm"] and rivals):
                    assert more <= more_kwh * high + 0.02
                assert (await phone.book(answers, offer)).json()["booked"]
                await park.settle()

            # The car takes less than it is allowed, and its meter is read on each quarter hour.
            price, left_kwh = books.price_at(park.clock()), offer and offer["kwh"] - wh / 1000
            taken = int(min(charger.amps(), 16) * 690 / 4 * dice.uniform(0.5, 0.9))
            taken = min(taken, max(0, int(left_kwh * 1000))) if offer else taken
            await park.settle(900.01 - park.clock() % 900)
            wh, at_posted = wh + taken, at_posted + price * taken / 1000
            await charger.meter(wh)

            state = await phone.bay()
            session, owed = state["session"], exactly(state["session"]["payment"])
            assert exactly(state["price"]) == books.price_at(park.clock())
            assert session["kwh"] == round(wh / 1000, 2)
            if offer and offer["firm"]:
                assert owed <= exactly(offer["price"])
                assert session["outlook"]["price"] <= offer["price"]
            elif mechanism in ("quote", "marginal-cost", "msp"):
                assert owed <= at_posted + HALF_A_COIN
            else:
                assert abs(owed - at_posted) <= HALF_A_COIN
            if forecast := state["forecast"]:
                assert in_euros(forecast["price"]) in forecast["headline"]
                low, high = books.range_until(park.clock(), forecast["at"])
                more_kwh, more = forecast["kwh"] - wh / 1000, forecast["price"] - float(owed)
                assert more_kwh * low - 0.02 <= more <= more_kwh * high + 0.02
            assert (forecast is None) == (offer is not None)

        await charger.stop(wh)
        adjusted = Decimal(dice.choice([0, -37, 210])) / 100
        if adjusted:
            change = {"amount": str(adjusted), "reason": "Goodwill"}
            (await park.http.post("/api/v1/sessions/1/adjustments", json=change)).raise_for_status()
        receipt = (await phone.get("/driver/sessions/1")).json()["receipt"]

    lines, total, facts = receipt["lines"], receipt["total"], dict(receipt["facts"])
    assert sum(Decimal(line["amount"]) for line in lines) == Decimal(total["amount"])
    assert Decimal(total["amount"]) == owed + adjusted
    assert all(line["text"] == in_euros(Decimal(line["amount"])) for line in [*lines, total])
    assert facts["Energy"] == f"{wh / 1000:.3f} kWh"
    if wh >= 500:
        average = Decimal(facts["Average for a kWh"].removeprefix("€"))
        assert abs(average - owed * 1000 / wh) <= Decimal("0.0005")


RISING = {"time_of_use": [{"from": "00:00", "price": 0.10}, {"from": "09:30", "price": 0.40}]}


@pytest.mark.parametrize("mechanism", [*PROMISING, "equal-share"])
@fast
async def test_an_offer_that_creeps_up_while_it_is_read_is_booked_once_at_the_price_seen(
    park, mechanism
):
    """The car takes nothing meanwhile, so each second is a second less at the cheap rate."""
    async with parked(park, site={"mechanism": mechanism}, prices=RISING) as (car, owner, _):
        answers = owner.answers(energy_kwh=20)
        seen = (await owner.offers(answers)).json()["offer"]
        await park.settle(30)
        await car.meter(0)
        assert seen["price"] < (await owner.offers(answers)).json()["offer"]["price"]
        result = (await owner.book(answers, seen)).json()
        assert result["booked"]
        if seen["firm"]:
            await park.settle(5)
            outlook = (await owner.bay())["session"]["outlook"]
            assert result["offer"]["price"] == outlook["price"] == seen["price"]
            await park.restart()
            await park.connect(car)
            await park.settle(3 * 3600)
            await car.stop(20_000)
            assert (await park.session(car))["payment"] <= seen["price"]


@pytest.mark.parametrize("why", ["never shown", "long ago", "far dearer"])
@fast
async def test_a_price_is_not_kept_to_if_it_was_never_shown_or_is_old_or_far_off(park, why):
    async with parked(park, site={"mechanism": "fair"}, prices=RISING) as (car, owner, _):
        answers = owner.answers(energy_kwh=20)
        seen = (await owner.offers(answers)).json()["offer"]
        seen["price"] -= 0.01 * (why == "never shown")
        await park.settle({"never shown": 1, "long ago": HOLD_SECONDS + 1, "far dearer": 240}[why])
        await car.meter(0)
        result = (await owner.book(answers, seen)).json()
        assert not result["booked"]
        assert result["offer"]["price"] > seen["price"]


@pytest.mark.parametrize("mechanism", [*PROMISING, "equal-share"])
@fast
async def test_an_offer_of_nothing_is_marked_and_blames_no_limit_on_a_site_without_power(
    park, mechanism
):
    async with parked(park, site={"mechanism": mechanism}) as (_, owner, _):
        limit = {"kw": 0, "ends": owner.answers(3)["departure"]}
        (await park.http.put("/api/v1/limits/works", json=limit)).raise_for_status()
        await park.settle(5)
        offers = (await owner.offers(owner.answers(2, max_price=5))).json()
        assert offers["offer"]["nothing"]
        assert offers["unlimited"]["nothing"]
        assert not offers["later"]["nothing"]


@fast
async def test_keeping_a_limit_that_buys_nothing_is_booked_though_the_car_charged_meanwhile(park):
    async with parked(park, site={"mechanism": "quote"}) as (car, owner, _):
        answers = owner.answers(max_price=0.01)
        offers = (await owner.offers(answers)).json()
        assert (offers["offer"]["nothing"], offers["unlimited"]["nothing"]) == (True, False)
        await park.settle(120)
        await car.meter(700)
        assert (await owner.book(answers, offers["offer"])).json()["booked"]
        await park.settle(5)
        assert car.amps() == 0
