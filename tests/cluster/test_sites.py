"""Several sites in one process."""

import time

import pytest

from simulators.meter import SiteMeter
from tests.chaos import checks
from tests.cluster.nodes import PATIENCE_S, Roaming, all_leave, commissioned, started, write_site
from tests.mosquitto import until

SITES = {
    "north": {"limit_amps": 8, "price": 10, "mechanism": "equal-share"},
    "south": {"limit_amps": 14, "price": 50, "mechanism": "fcfs"},
}


async def test_two_sites_in_one_process_keep_their_own_limit_tariff_and_mechanism(
    tmp_path, each_database
):
    (folder := tmp_path / "sites").mkdir()
    for name, settings in SITES.items():
        schema = each_database["database_schema"]
        own = {"database_schema": schema + name} if schema else {"database": f"sqlite:///{name}.db"}
        write_site(folder / f"{name}.toml", each_database | own, name=name, slot="2s", **settings)
    meters = {name: SiteMeter() for name in SITES}
    with started(folder) as (node,):
        await until(lambda: all(map(node.ports, SITES)), PATIENCE_S)
        chargers = [Roaming("BAY", "1.6", meters[name], [node], name) for name in SITES]
        transactions = {
            name: checks.watch_transactions([charger])
            for name, charger in zip(SITES, chargers, strict=True)
        }
        async with commissioned(chargers):
            for charger in chargers:
                charger.arrive()
            await until(
                lambda: all(m.energy_kwh(time.time()) > 0.002 for m in meters.values()), PATIENCE_S
            )
            # A car starts at its minimum while the planning process loads.
            await until(lambda: all(m.peak_amps > 6.5 for m in meters.values()), PATIENCE_S)
            await all_leave(chargers)
        for name, settings in SITES.items():
            sessions = await node.all_of("sessions", name)
            assert list(checks.wrong_sessions(transactions[name], sessions)) == []
            billed = sessions[0]["energy_wh"] / 1000 * settings["price"]
            assert sessions[0]["payment"] == pytest.approx(billed)
            assert meters[name].peak_amps == pytest.approx(settings["limit_amps"])
        assert {event["site"]: event["mechanism"] for event in node.events("serving")} == {
            name: settings["mechanism"] for name, settings in SITES.items()
        }


@pytest.mark.parametrize(
    ("database", "setting"), [("a.db", "[server] database"), ("b.db", "[mqtt] prefix")]
)
def test_two_sites_that_share_a_database_or_their_topics_are_refused(
    tmp_path, csms, database, setting
):
    for name, file in (("a", "a.db"), ("b", database)):
        server, mqtt = {"database": f"sqlite:///{file}"}, {"host": "127.0.0.1", "port": 1}
        write_site(tmp_path / f"{name}.toml", server, mqtt=mqtt)
    done = csms("serve", "--config", "a.toml", "--config", "b.toml")
    assert done.returncode != 0
    assert f"b.toml: {setting} is also that of a.toml" in " ".join(done.stderr.split())
