"""A reading is stored without its session, and a crash still loses nothing."""

import asyncio
import sqlite3
from collections import Counter, defaultdict
from contextlib import closing
from dataclasses import replace
from unittest.mock import Mock

import orjson
import pytest

from csms.site.readings import SessionReadings
from csms.site.records import MeterRecord, StoredReading, StoreError
from csms.store import journal, queries
from csms.store.journal import LATER_SECONDS, SqlJournal
from csms.store.rows import SESSION, session_state
from simulators.faults.kinds import SHARES
from tests.chaos.run import play
from tests.chaos.sites import draw_site
from tests.csms.park import both_versions, fast

TWO_PRICES = {"time_of_use": [{"from": "00:00", "price": 0.2}, {"from": "09:05", "price": 0.5}]}


def stored(park):
    """The newest session's state, read past the server."""
    with closing(sqlite3.connect(park.folder / "csms.db")) as db:
        (state,) = db.execute("SELECT state FROM sessions ORDER BY id DESC").fetchone()
    return SESSION.validate_json(state)


async def charging(park, version, minutes=8, **site):
    """A car at 16 A, whose last readings have not been stored with their session."""
    await park.open(site={"limit_amps": 16, **site}, prices=TWO_PRICES)
    (charger,) = await park.row(1, version)
    await charger.start(wh=1000)
    for minute in range(1, minutes + 1):
        await asyncio.sleep(60)
        await charger.meter(1000 + 183 * minute, SoC=20 + minute, Power_Active_Import=11000)
    await asyncio.sleep(2)
    assert stored(park).imported.total_wh < 183 * minutes
    return charger


async def crash(park):
    async def no_database(work):
        raise StoreError("the server has crashed")

    park.server.context.database.run = no_database
    await park.restart()


@both_versions
@pytest.mark.parametrize("mechanism", ["fair", "equal-share"])
@fast
async def test_a_crash_loses_nothing_of_readings_stored_without_their_session(
    park, version, mechanism
):
    charger = await charging(park, version, mechanism=mechanism)
    site = park.server.context.site
    payment = site.billing.bill(site.sessions.by_id[1]).payment
    await crash(park)
    session = await park.session(charger)
    assert (session["energy_wh"], session["soc"]) == (1464, 28)
    # 912 Wh before 09:05 at 0.20, and 552 Wh after it at 0.50, give or take two seconds.
    assert session["payment"] == float(payment) == 0.46
    await park.connect(charger, boot=False)
    await charger.meter(2470)
    await charger.stop(2500)
    assert [entry["amount"] for entry in await park.items("ledger")] == [0.48]
    assert park.server.context.site.chargers.get(charger.name).violations == {}


@fast
async def test_a_second_crash_finds_the_same_as_the_first(park):
    charger = await charging(park, "1.6")
    await crash(park)
    await crash(park)
    assert (await park.session(charger))["energy_wh"] == 1464


@fast
async def test_a_query_sees_a_running_session_as_it_is_now(park):
    await charging(park, "1.6")
    session = await park.server.context.read(lambda db: queries.get_session(db, 1))
    assert (session.imported.total_wh, session.soc) == (1464, 28)


@fast
async def test_a_session_that_falls_silent_is_stored_whole_in_the_end(park):
    await charging(park, "1.6")
    await asyncio.sleep(LATER_SECONDS)
    assert stored(park).imported.total_wh == 1464


@fast
async def test_a_server_that_is_stopped_stores_its_sessions_whole(park):
    await charging(park, "1.6")
    await park.close()
    assert stored(park).imported.total_wh == 1464


@fast
async def test_a_further_phase_is_stored_with_the_reading_that_shows_it(park):
    await park.open(site={"limit_amps": 16})
    (charger,) = await park.row(1)
    await charger.start(wh=1000)
    for minute in range(1, 7):
        await asyncio.sleep(60)
        amps = {"L1": 16, "L2": 16 * (minute == 6), "L3": 0}
        await charger.meter(1000 + 60 * minute, Current_Import=amps)
    await asyncio.sleep(2)
    assert stored(park).draw.terminals == (0, 1)


def without_estimates(session):
    state = orjson.loads(session_state(session))
    del state["heard_at"], state["seq_no"]
    for name in ("expected_at", "unmetered_wh", "expected_w", "drew_at", "most_amps"):
        del state["draw"][name]
    del state["draw"]["low_readings"]
    return state


def test_among_faulty_chargers_each_session_left_for_later_can_be_rebuilt(monkeypatch):
    states, readings, counts, wrong = {}, defaultdict(list), Counter(), []
    append, save_later, batch = SqlJournal.append, SqlJournal.save_later, SqlJournal._batch

    def noted_batch(self, columns):
        states.update({n: session_state(session) for n, session in self._sessions.items()})
        return batch(self, columns)

    def noted_append(self, record):
        if isinstance(record, MeterRecord):
            r = record.reading
            kept = StoredReading(r.at, r.import_wh, r.export_wh, record.role, r.power_w, r.soc)
            readings[record.session].append(kept)
        append(self, record)

    def compared(self, session):
        save_later(self, session)
        if session.id not in self._sessions and session.heard_at and readings[session.id]:
            rebuilt, unused = SESSION.validate_json(states[session.id]), Mock()
            SessionReadings(
                chargers=unused,
                sessions=unused,
                held_bills=unused,
                journal=unused,
                events=unused,
                clock=unused,
            ).resume(rebuilt, readings[session.id])
            counts[rebuilt.read_at == session.read_at] += 1
            a, b = without_estimates(rebuilt), without_estimates(session)
            wrong.extend((name, a[name], b[name]) for name in a if a[name] != b[name])

    monkeypatch.setattr(journal.SqlJournal, "_batch", noted_batch)
    monkeypatch.setattr(journal.SqlJournal, "append", noted_append)
    monkeypatch.setattr(journal.SqlJournal, "save_later", compared)
    monkeypatch.setattr("tests.chaos.server.UnreliableServer.misbehave", lambda _: asyncio.sleep(0))
    for seed in range(2):
        states.clear()
        readings.clear()
        site = replace(draw_site(seed, 1), faults=frozenset(SHARES), meter_interval_s=180)
        assert play(site).problems == []
    assert wrong[:1] == []
    assert counts[True] > 100


@both_versions
@fast
async def test_a_pause_that_came_and_went_between_two_readings_is_not_left_stored(park, version):
    charger = await charging(park, version)
    for state in ("SuspendedEV", "Charging"):
        if version == "1.6":
            status = {"connectorId": 1, "errorCode": "NoError", "status": state}
            await charger.call("StatusNotification", status)
        else:
            info = {"transactionId": charger.transactions[1], "chargingState": state}
            await charger.event("Updated", 1, 2470, transactionInfo=info)
        await asyncio.sleep(5)
    await charger.meter(2500, Power_Active_Import=11000)
    await asyncio.sleep(2)
    await crash(park)
    assert not park.server.context.site.sessions.by_id[1].draw.declined_offer
