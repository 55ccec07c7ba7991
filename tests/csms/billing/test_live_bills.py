import sqlite3
from contextlib import closing
from decimal import Decimal

import pytest

from csms.billing.money import rounded
from mechanisms.baselines import EqualShare
from mechanisms.market import Block
from mechanisms.protocol import Terms
from tests.csms.park import InlineHost, both_versions, fast
from tests.csms.scripted import CallError


@both_versions
@fast
async def test_a_session_is_billed_on_its_metered_energy(park, version):
    await park.open()
    charger = await park.charger(version=version)
    await charger.start(wh=1000)
    await park.settle(600)
    await charger.meter(3000, SoC=55)
    session = await park.session(charger)
    assert (session["state"], session["energy_wh"], session["soc"], session["payment"]) == (
        "active",
        2000,
        55,
        0.5,
    )
    await park.settle(1200)
    await charger.stop(8500)
    session = await park.session(charger)
    assert (session["state"], session["energy_wh"], session["payment"]) == ("ended", 7500, 1.88)
    assert [(e["kind"], e["amount"]) for e in await park.items("ledger")] == [("settlement", 1.88)]


@fast
async def test_energy_is_priced_when_it_was_taken(park):
    await park.open(
        prices={"time_of_use": [{"from": "00:00", "price": 0.1}, {"from": "10:00", "price": 0.4}]}
    )
    charger = await park.charger()
    await charger.start()
    await park.settle(1800)
    await charger.meter(10_000)
    await park.settle(3600)  # Half at each price.
    await charger.stop(14_000)
    assert (await park.session(charger))["payment"] == 1.0 + 0.2 + 0.8


class TwoCheapUnits(EqualShare):
    def terms(self, view, memory, parked):
        return Terms(blocks=(Block(2, 0.1), Block(1, 0.5)))


@fast
async def test_terms_price_the_first_energy_and_the_tariff_the_rest_even_after_a_restart(park):
    await park.open(InlineHost(TwoCheapUnits()))
    charger = await park.charger()
    await charger.start()
    await park.request(charger, values=[{"kwh": 5, "price": 1}])
    await park.settle(3600)
    await park.close()
    await park.open(InlineHost(TwoCheapUnits()))
    await park.connect(charger, boot=False)
    await charger.stop(5000)
    assert (await park.session(charger))["payment"] == 0.2 + 0.5 + 0.5


@both_versions
@fast
async def test_a_start_or_stop_that_cannot_be_stored_is_not_confirmed_and_is_booked_once(
    park, version
):
    await park.open()
    charger = await park.charger(version=version)
    stamp = charger.now()
    charger.now = lambda: stamp
    with closing(sqlite3.connect(park.folder / "csms.db", isolation_level=None)) as db:

        async def refused_while_the_disk_is_full(step):
            db.execute(
                "CREATE TRIGGER full BEFORE INSERT ON sessions BEGIN SELECT RAISE(ABORT, 'full'); END"
            )
            with pytest.raises(CallError, match="InternalError"):
                await step
            await park.settle(3)
            assert (await park.http.get("/healthz")).status_code == 503
            assert charger.amps() == 0
            db.execute("DROP TRIGGER full")

        await refused_while_the_disk_is_full(charger.start())
        if version == "1.6":
            await charger.start()
        else:
            await charger.event("Started", 1, 0, evse={"id": 1})
        await park.settle(10)
        assert charger.amps() == 32
        await refused_while_the_disk_is_full(charger.stop(4000))
        await charger.stop(4000)
        assert db.execute("SELECT count(*) FROM sessions").fetchall() == [(1,)]
        assert db.execute("SELECT amount FROM ledger").fetchall() == [(1000,)]
    assert (await park.http.get("/healthz")).status_code == 200


@pytest.mark.parametrize(
    ("amount", "currency", "owed"),
    [
        ("1.005", "EUR", "1.01"),
        ("-1.005", "EUR", "-1.01"),
        ("-0.001", "EUR", "0.00"),
        ("12.5", "JPY", "13"),
        ("0.0005", "KWD", "0.001"),
    ],
)
def test_money_is_rounded_to_the_smallest_coin(amount, currency, owed):
    assert str(rounded(Decimal(amount), currency)) == owed
