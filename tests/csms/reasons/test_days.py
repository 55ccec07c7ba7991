"""What the page says through a tight day, held against the simulated cars and the day's tariff."""

import asyncio
from collections import Counter
from dataclasses import replace
from itertools import takewhile

import pytest

from csms.demo.run import site_config
from csms.server.wiring import configure_logging, running
from mechanisms import registry
from simulators.api import Api, http_client
from simulators.carpark import CarPark
from simulators.fastclock import run_fast
from simulators.workplace import workplace_day
from tests.csms.park import InlineHost

SHORT = ("no_room", "priority", "turns", "promises_first", "others_first", "habit_yields")


@pytest.mark.parametrize(("mechanism", "bays", "amps"), [("fair", 5, 16), ("quote", 8, 32)])
def test_a_day_brings_no_false_sentence_and_no_silent_cut(tmp_path, mechanism, bays, amps):
    day = workplace_day()
    chargers = day.chargers[:bays]
    stays = tuple(stay for stay in day.stays if stay.charger in {c.id for c in chargers})
    day = replace(day, chargers=chargers, stays=stays, limit_amps=amps, circuits=())
    rates = list(takewhile(lambda rate: rate[0] < day.end + 86400, day.prices()))
    configure_logging("error")
    met, false, first_kwh = Counter(), [], {}

    def price(moment):
        return [rate.price for start, rate in rates if start <= moment][-1]

    async def watch(park, context):
        situations = context.controller.situations

        def taken_kwh(bay):
            return park.chargers[bay[0]].station.connectors[bay[1]].taken_kwh(park.clock())

        while True:
            await asyncio.sleep(307)
            bays = {b: s for b, s in context.site.sessions.by_bay.items() if b in park.parked}
            before = {bay: taken_kwh(bay) for bay in bays}
            await asyncio.sleep(0.001)
            for bay, session in bays.items():
                told, now = situations.verdict(session), park.clock()
                why, kw = told.reasons[0], (taken_kwh(bay) - before[bay]) * 3.6e6
                met[why.kind] += 1
                holds = kw < 0.5 or told.activity == "charging"
                if why.kind in SHORT:
                    held = sum(abs(other.draw.limit_amps) for other in bays.values())
                    holds &= held > day.limit_amps - 6
                if "cheaper" in why.kind:
                    holds &= price(why.figures["at"]) < price(now)
                if why.kind == "cheaper_hours":
                    holds &= why.figures["at"] < park.parked[bay].departure
                if (promise := session.promise) and session.request:
                    first = first_kwh.setdefault(
                        (session.id, session.request), promise.promised_kwh
                    )
                    wanted = min(first, session.earlier_kwh + session.car.need_kwh)
                    lost = promise.promised_kwh < wanted - 0.2 and now < session.request.departure
                    holds &= not lost or situations.cut(session) is not None
                    met["cut"] += lost
                if not holds:
                    false.append((now - day.start, kw, told, situations.of(session)))

    async def main(clock):
        park, config = CarPark(day, clock), site_config(day, mechanism, tmp_path / "csms.db")
        planner = InlineHost(registry.create(mechanism, {}))
        async with (
            running(config, clock=clock, admin_token="token", planner=planner) as server,
            http_client(f"http://127.0.0.1:{server.http_port}", "token") as client,
        ):
            park.alongside.append(lambda: watch(park, server.context))
            await park.play(f"ws://127.0.0.1:{server.ocpp_port}/ocpp", Api(client))

    run_fast(main, start=day.start)
    assert false[:1] == []
    assert met["charging"]
    assert met["cut"] or mechanism == "fair"
    assert any(met[kind] for kind in SHORT)
