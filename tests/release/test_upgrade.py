"""Data that a release stored opens whole, and its running sessions end with the right bills."""

import asyncio
import gzip
import json
from collections import Counter

import pytest

from tests.csms.park import InlineHost, fast
from tests.release import dumps, morning
from tests.release.snapshots import each_release, read
from tests.release.surface import run_csms

BILL = ("state", "ended_at", "energy_wh", "exported_wh", "payment", "export_credit", "cost")
# These tell of the present connection or plan, not of what was stored.
PASSING = {
    *("online", "reserved_amps", "clock_skew_seconds"),
    *("power_w", "limit_w", "remaining_kwh", "short_kwh", "why_price", "why_now"),
}


@pytest.fixture(params=["database", "backup"])
def source(request):
    return request.param


@pytest.fixture
def stored(release, source, each_database, tmp_path):
    """`[server]` settings for a database that holds the release's morning up to 10:00."""
    if source == "database":
        dumps.load(release, "morning.sql", each_database)
        return each_database
    backup, site = tmp_path / "backup", tmp_path / "site.toml"
    backup.write_bytes(gzip.decompress((release / "morning.backup.gz").read_bytes()))
    server = "".join(f"{k} = {json.dumps(v)}\n" for k, v in each_database.items() if v)
    site.write_text(f"[site]\nlimit_amps = 160\n[server]\n{server}")
    run_csms("restore", backup, "--config", site)
    return each_database


def lasting(value, like):
    """Of `value`, the fields that `like` has too, except those that pass."""
    if isinstance(value, dict) and isinstance(like, dict):
        return {key: lasting(value.get(key), like[key]) for key in like if key not in PASSING}
    if isinstance(value, list) and isinstance(like, list) and len(value) == len(like):
        return [lasting(*pair) for pair in zip(value, like, strict=True)]
    return value


def bills(sessions):
    return {session["charger"]: {key: session[key] for key in BILL} for session in sessions}


def booked(ledger):
    sums = Counter()
    for entry in ledger:
        sums[entry["session"]] += entry["amount"]
    return {session: round(amount, 2) for session, amount in sums.items()}


@each_release
@fast
async def test_stored_data_opens_whole_and_its_sessions_end_with_the_releases_bills(
    park, release, source, stored, monkeypatch
):
    record = read(release / "morning.json")
    before, after = record["before"], record["after"]
    await morning.wait_until(park, "10:00")
    # The first plan restates a running lender's terms, so it waits until the stored ones are seen.
    seen, plan = asyncio.Event(), InlineHost.plan

    async def plan_later(*arguments):
        await seen.wait()
        return await plan(*arguments)

    monkeypatch.setattr(InlineHost, "plan", plan_later)
    await park.open(server=stored, **record["settings"])
    shown = await morning.shown(park)
    seen.set()
    shown["audit"] = shown["audit"][-len(before["audit"]) :]  # An upgrade may add to it.
    for name, items in before.items():
        assert lasting(shown[name], items) == lasting(items, items), name
    await check_access(park, record, logins_kept=source == "database")

    chargers = await morning.reconnect(park, record["transactions"])
    await morning.play(park, chargers, record["messages"]["after"])
    assert bills(await park.items("sessions")) == bills(after["sessions"])
    ledger = await park.items("ledger")
    assert booked(ledger) == booked(after["ledger"])
    assert lasting(ledger[-len(before["ledger"]) :], before["ledger"]) == before["ledger"]

    await chargers["TAPPED"].start(tag="CARD-NEXT", wh=62_000)
    newest = await park.session(chargers["TAPPED"])
    assert newest["id"] > max(session["id"] for session in before["sessions"])


async def check_access(park, record, logins_kept):
    async def me(**credentials):
        return await morning.as_visitor(park, "GET", "/api/v1/me", **credentials)

    async def claim(secret):
        body = {"charger": "VALUES", "connector": 1, "secret": secret}
        page = {"X-Driver-Page": "1"}
        answer = await morning.as_visitor(park, "POST", "/driver/card", json=body, headers=page)
        return answer.status_code

    bearer = {"Authorization": f"Bearer {record['token']}"}
    assert (await me(headers=bearer)).json()["role"] == "read-only"
    assert (await me(cookies=record["cookies"])).status_code == (200 if logins_kept else 401)
    assert (await me(cookies=await morning.log_in(park))).json()["name"] == "ada"
    assert (await claim("0000"), await claim(morning.PIN)) == (403, 200)


def cost_by_hand(record, charger):
    """Each step of the registers, at the tariff of the minutes that led up to it."""
    cost, last_wh, last_export_wh = 0, morning.FIRST_WH, morning.FIRST_EXPORT_WH
    for message in (*record["messages"]["before"], *record["messages"]["after"]):
        if message["charger"] == charger:
            time = message.get("stopped", message["time"])
            rate = [r for r in record["settings"]["prices"]["time_of_use"] if r["from"] < time][-1]
            export_wh = message.get("measurands", {}).get("Energy_Active_Export_Register")
            export_wh = export_wh or last_export_wh
            cost += (message["wh"] - last_wh) * rate["price"]
            cost -= (export_wh - last_export_wh) * rate["sell"]
            last_wh, last_export_wh = message["wh"], export_wh
    return cost / 1000


@each_release
def test_the_recorded_bills_agree_with_arithmetic_on_the_readings(release):
    record = read(release / "morning.json")
    before, after = (
        {session["charger"]: session for session in record[when]["sessions"]}
        for when in ("before", "after")
    )
    costs = {name: cost_by_hand(record, name) for name in after}
    assert {name: session["cost"] for name, session in after.items()} == pytest.approx(costs)
    # A booked price and the meter can differ by a few Wh in each slot, so by up to a cent.
    for name in ("TAPPED", "ENDED", "NO-STOP"):
        posted = costs[name] + after[name]["energy_wh"] / 1000 * morning.MARGIN
        assert after[name]["payment"] == pytest.approx(posted, abs=0.01), name
    assert after["MARGINAL"]["payment"] == pytest.approx(1.2 * costs["MARGINAL"], abs=0.01)
    for name in ("TAPPED", "VALUES", "CHANGED"):
        promise, session = before[name]["promise"], after[name]
        assert (session["energy_wh"] / 1000, session["payment"]) == (
            promise["kwh"],
            promise["price"],
        )
    assert after["NO-STOP"]["payment"] > before["NO-STOP"]["payment"]
    assert after["LENDER"]["export_credit"] > before["LENDER"]["export_credit"] > 0
    assert booked(record["after"]["ledger"]) == {s["id"]: s["payment"] for s in after.values()}


@each_release
@fast
async def test_a_spike_that_is_taken_back_after_the_upgrade_is_not_billed(
    park, release, each_database
):
    dumps.load(release, "spike.sql", each_database)
    await morning.wait_until(park, "09:32")
    await park.open(server=each_database, **morning.SPIKE_SETTINGS)
    transactions = read(release / "spike.json")["transactions"]
    chargers = await morning.reconnect(park, transactions, {"BAY-1": "1.6"})
    messages = [
        {"time": "09:33", "charger": "BAY-1", "wh": 53_020},
        {"time": "09:46", "charger": "BAY-1", "wh": 53_040, "stopped": "09:46"},
    ]
    await morning.play(park, chargers, messages)
    [session] = await park.items("sessions")
    assert (session["state"], session["energy_wh"], session["payment"]) == ("ended", 3040, 0.76)
    assert booked(await park.items("ledger")) == {session["id"]: 0.76}
