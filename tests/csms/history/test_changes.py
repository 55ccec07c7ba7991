"""A look at what has changed, held against a look at the whole site."""

import asyncio
from dataclasses import astuple, replace

import pytest

from csms.demo.run import site_config
from csms.server.wiring import configure_logging, running
from csms.services.history.changes import Changed, Changes
from csms.services.history.charger_watch import ChargerWatch
from csms.services.history.load_watch import LoadWatch
from csms.services.history.stay_watch import StayWatch
from mechanisms import registry
from simulators.api import Api, http_client
from simulators.carpark import CarPark
from simulators.fastclock import run_fast
from simulators.faults.mix import Faults
from simulators.workplace import workplace_day
from tests.csms.park import InlineHost


class Watches:
    def __init__(self, context):
        site = context.site
        self.changes = Changes(site.chargers, site.sessions, site.events)
        parts = {"chargers": site.chargers, "sessions": site.sessions, "headroom": site.headroom}
        parts["changes"] = self.changes
        self.load = LoadWatch(
            config=site.config,
            installed=site.installed,
            events=site.events,
            clock=site.clock,
            **parts,
        )
        self.stays = StayWatch(could_draw=context.controller.guard.could_draw, **parts)
        self.chargers = ChargerWatch(site.chargers, site.clock())
        self.bays_seen = 0

    def look(self, now, changed):
        self.bays_seen += len(changed.bays)
        for watch in (self.load, self.stays, self.chargers):
            watch.look(now, changed)


def test_looking_only_at_changes_records_what_looking_at_everything_does(tmp_path):
    day = workplace_day()
    chargers = day.chargers[:5]
    stays = tuple(stay for stay in day.stays if stay.charger in {c.id for c in chargers})
    day = replace(day, chargers=chargers, stays=stays, limit_amps=20, circuits=())
    config = site_config(day, "equal-share", tmp_path / "csms.db")
    configure_logging("error")

    async def main(clock):
        park, planner = CarPark(day, clock), InlineHost(registry.create("equal-share", {}))
        kinds = ("drops", "reboots", "ignoring", "stacks")
        park.alongside.append(Faults(park.chargers.values(), park.meter, kinds, seed=1).run)
        async with (
            running(config, clock=clock, admin_token="token", planner=planner) as server,
            http_client(f"http://127.0.0.1:{server.http_port}", "token") as client,
        ):
            sparing, thorough = Watches(server.context), Watches(server.context)

            async def look():
                while True:
                    known = set(server.context.site.chargers)
                    bays = {(c.id, number) for c in known for number in c.connectors}
                    sparing.look(clock(), sparing.changes.take(clock()))
                    thorough.look(clock(), Changed(known, bays))
                    await asyncio.sleep(31)

            park.alongside.append(look)
            await park.play(f"ws://127.0.0.1:{server.ocpp_port}/ocpp", Api(client))
            return sparing, thorough

    sparing, thorough = run_fast(main, start=day.start)
    assert sparing.bays_seen < thorough.bays_seen / 3
    assert sorted(sparing.chargers.spells) == sorted(thorough.chargers.spells)
    assert {spell.condition for spell in thorough.chargers.spells} == {"up", "offline"}
    for ours, theirs in ((sparing.load, thorough.load), (sparing.stays, thorough.stays)):
        found, wanted = ours.take(), theirs.take()
        assert found.keys() == wanted.keys() and len(wanted) > 4
        for key, sums in wanted.items():
            assert astuple(found[key]) == pytest.approx(astuple(sums), abs=1e-6), key
