"""A driver whose guarantee cannot be kept is told so, with the cause, on the page and by an event."""

import pytest

from csms.control.cuts import STANDS_SECONDS, GuaranteeCut
from csms.site.headroom import TemporaryLimit
from csms.store.rows import SESSION
from mechanisms import Explanation, Mechanism
from tests.csms.billing.test_groups_live import confirmed, says, state
from tests.csms.park import InlineHost, fast
from tests.csms.web.test_driver_calls import CHEAP_AFTERNOON, parked

promising = pytest.mark.parametrize("mechanism", ["fair", "quote"])


def site(mechanism):
    return {"site": {"mechanism": mechanism}, "prices": {"time_of_use": CHEAP_AFTERNOON}}


def listen(park):
    heard = []
    park.server.context.site.events.subscribe(GuaranteeCut, heard.append)
    return heard


async def charge(park, charger, minutes, most_amps, wh=0):
    for _ in range(minutes):
        amps = min(most_amps, charger.amps())
        await park.settle(60)
        wh += amps * 690 / 60
        currents = dict.fromkeys(("L1", "L2", "L3"), amps)
        await charger.meter(round(wh), Power_Active_Import=amps * 690, Current_Import=currents)
    return wh


@promising
@fast
async def test_a_later_quote_that_lowers_the_promise_is_a_cut(park, mechanism):
    async with parked(park, **site(mechanism)) as (charger, phone, _):
        heard = listen(park)
        assert (await confirmed(phone, hours=2, energy_kwh=30))["kwh"] == 30
        assert (await state(phone))["session"]["cut"] is None
        await charge(park, charger, 20, most_amps=10)
        promise = (await park.session(charger))["promise"]
        assert (promise["short_kwh"], promise["confirmed_kwh"]) == (0, 30)
        left_kwh = promise["kwh"]
        assert left_kwh == pytest.approx(2 * 6.9, abs=0.8)
        told = (await state(phone))["session"]["cut"]
        assert f"only {left_kwh:.1f}".removesuffix(".0") in told
        assert "of the 30" in told
        assert "takes about 6.9" in told
        [event] = heard
        assert (event.cut.confirmed_kwh, event.cut.cause.kind) == (30, "slower_car")

        await confirmed(phone, hours=2, energy_kwh=8)
        assert (await state(phone))["session"]["cut"] is None


@promising
@fast
async def test_a_limit_that_is_yet_to_begin_is_named_and_a_brief_loss_is_no_news(park, mechanism):
    async with parked(park, **site(mechanism)) as (charger, phone, _):
        heard, headroom = listen(park), park.server.context.site.headroom
        await confirmed(phone, hours=2, energy_kwh=30)
        wh = await charge(park, charger, 3, most_amps=32)
        limit = TemporaryLimit(id="grid", amps=0, starts=park.clock() + 1800)
        headroom.set_limit(limit)
        wh = await charge(park, charger, 2, 32, wh)
        assert "temporary limit" in (await state(phone))["session"]["cut"]
        headroom.remove_limit("grid")
        wh = await charge(park, charger, 6, 32, wh)
        assert ((await state(phone))["session"]["cut"], heard) == (None, [])
        headroom.set_limit(limit)
        await charge(park, charger, 12, 32, wh)
        assert [event.cut.cause.kind for event in heard] == ["temporary_limit"]


@promising
@fast
async def test_a_charger_that_stays_away_is_the_cause(park, mechanism):
    async with parked(park, **site(mechanism)) as (charger, phone, _):
        heard = listen(park)
        await confirmed(phone, hours=2, energy_kwh=30)
        await charge(park, charger, 2, most_amps=32)
        park.server.context.site.headroom.set_limit(
            TemporaryLimit(id="grid", amps=0, starts=park.clock(), ends=park.clock() + 60)
        )
        await park.settle(5)
        await charger.disconnect()
        await park.settle(5400)
        assert "offline" in (await state(phone))["session"]["cut"]
        assert [event.cut.cause.kind for event in heard] == ["charger_down"]


@promising
@fast
async def test_a_car_that_is_full_has_lost_nothing_worth_a_message(park, mechanism):
    async with parked(park, **site(mechanism)) as (charger, phone, _):
        heard = listen(park)
        await confirmed(phone, hours=2, energy_kwh=30)
        await charge(park, charger, 10, most_amps=32)
        await says(charger, "SuspendedEV")
        await park.settle(5400 + STANDS_SECONDS)
        assert "may be full" in (await state(phone))["session"]["cut"]
        assert heard == []


class Terse(Mechanism):
    def plan(self, view, memory):
        return {}

    def explain(self, view, memory, parked):
        return Explanation(promised_kwh=5, price=1, why_price="A <fifth>.", why_now="At {dusk}.")


@fast
async def test_another_mechanisms_sentences_are_shown_as_they_are(park):
    async with parked(park, planner=InlineHost(Terse()), **site("quote")) as (charger, phone, _):
        await park.request(charger, energy_kwh=5)
        await park.settle(200)
        phone.headers["Accept-Language"] = "de"
        running = (await state(phone))["session"]
        assert (running["why"], running["outlook"]["why"]) == ("At {dusk}.", "A <fifth>.")


@promising
@fast
async def test_a_session_that_was_stored_without_reasons_opens_with_its_sentences(park, mechanism):
    async with parked(park, **site(mechanism)) as (_, phone, _):
        await confirmed(phone)
        session = park.server.context.site.sessions.by_id[1]
        assert SESSION.validate_json(SESSION.dump_json(session)).promise == session.promise
        stored = SESSION.dump_python(session, mode="json")
        promise = stored["report"]["promise"]
        assert promise.pop("price_reasons")[0]["kind"] == "site_rates"
        del promise["now_reasons"]
        assert SESSION.validate_python(stored).promise.why_price == session.promise.why_price
