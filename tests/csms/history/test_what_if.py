"""Would a smaller or larger connection do?"""

import asyncio
import json
import os
import time

import pytest
from typer.testing import CliRunner

from csms.analysis.replay.what_if import what_if
from csms.cli.main import app
from csms.services.history import replay_process
from csms.services.history.what_if_job import Job, PastVisit
from tests.csms.history.days import past_session
from tests.csms.park import START, fast
from tests.csms.scripted import iso

EIGHT = START - 1 - 25 * 3600
"""In the morning of 1 March."""
ROUTE = "/api/v1/history/what-if"


def job(known_kwh, at_most_kwh=None, **more):
    """Four 11 kW cars stay for four hours behind 20 kW, which gives them 80 kWh."""
    visits = [
        PastVisit(
            charger=str(n),
            arrival=EIGHT,
            departure=EIGHT + 4 * 3600,
            max_kw=11,
            known_kwh=known_kwh,
            at_most_kwh=at_most_kwh or known_kwh,
        )
        for n in range(4)
    ]
    site = {"mechanism": "fair", "timezone": "UTC", "currency": "EUR", "slot_seconds": 900}
    prices = [(EIGHT - 86400, EIGHT + 3600, 0.4), (EIGHT + 3600, EIGHT + 3 * 86400, 0.2)]
    return Job(visits=visits, prices=prices, **site | {"limit_kw": 20} | more)


@pytest.mark.parametrize(
    ("given", "verdict", "limit_kw"),
    [
        (job(5), "smaller", 10),
        (job(5, left_short=1), "keep", 20),
        (
            job(5, building_kw=[(EIGHT, EIGHT + 900, 15), (EIGHT + 900, EIGHT + 86400, 1)]),
            "smaller",
            16,
        ),
        (job(17), "keep", 20),
        (job(17, 27), "perhaps_larger", 30),
        (job(27, mechanism="llf"), "larger", 30),
    ],
)
def test_the_answer_follows_from_the_energy_that_fits(given, verdict, limit_kw):
    result = what_if(given)
    assert (result.verdict, result.limit_kw) == (verdict, limit_kw)
    assert f"{limit_kw} kW" in result.answer


def test_a_limit_in_amps_is_varied_in_whole_amps():
    result = what_if(job(5, limit_kw=17.25, limit_amps=25))
    assert [c.limit_amps for c in result.connections] == [12, 16, 20, 25, 31, 38, 50]
    assert [c.limit_kw for c in result.connections if c.present] == [17.25]
    assert "in place of 25 A (17.2 kW)" in result.answer


STAYS = [(f"BAY-{n}", EIGHT + 1800 * n, EIGHT + 3600 * (3 + n), 9000 + 2000 * n) for n in range(4)]


async def site_with_a_past(park, **sections):
    chargers = [{"id": name, "max_amps": 16} for name, *_ in STAYS]
    await park.open(site={"limit_kw": 12, "mechanism": "fair"}, chargers=chargers, **sections)
    for name, start, end, wh in STAYS:
        await past_session(await park.charger(name), f"CARD-{name}", start, end, wh)


async def finished(park):
    """The replay takes real time, in which the test's clock is held."""
    while (status := await park.get("history/what-if"))["state"] == "running":
        await asyncio.to_thread(time.sleep, 0.1)
    return status


@fast
async def test_the_replay_agrees_with_the_command_and_outlasts_a_restart(park, each_database):
    await site_with_a_past(park, server=each_database, prices={"flat": 0.31})
    assert (await park.http.post(ROUTE, json={"period": "2026-03"})).status_code == 202
    assert (await park.http.post(ROUTE, json={"period": "2026-03"})).status_code == 409
    status = await finished(park)
    ours = {c["limit_kw"]: c["known"] for c in status["result"]["connections"]}

    file = park.folder / "sessions.csv"
    rows = [f"{name},{iso(start)},{iso(end)},{wh / 1000}" for name, start, end, wh in STAYS]
    file.write_text("\n".join(["station,arrival,departure,energy_kwh", *rows]))
    options = "--mechanism fair --drivers silent --slot 15m --charger-kw 11.04 --prices 0.31 --json"
    limits = ",".join(map(str, ours))
    run = CliRunner().invoke(app, ["replay", str(file), "--limit-kw", limits, *options.split()])
    theirs = {row["limit_kw"]: row["results"]["fair"] for row in json.loads(run.stdout)["sweep"]}
    assert len({outcome["delivered_kwh"] for outcome in ours.values()}) > 1
    for limit_kw, outcome in ours.items():
        other = theirs[limit_kw] | {"short": theirs[limit_kw]["unserved"]}
        assert outcome == pytest.approx({key: other[key] for key in outcome}, abs=0.006)
    await park.restart()
    assert await park.get("history/what-if") == status


@fast
async def test_a_replay_that_is_cancelled_or_late_leaves_no_process(park, monkeypatch):
    children, popen = [], replay_process.subprocess.Popen

    def noted(*arguments, **options):
        children.append(popen(*arguments, **options))
        return children[-1]

    monkeypatch.setattr(replay_process.subprocess, "Popen", noted)
    await site_with_a_past(park)
    nothing = await park.http.post(ROUTE, json={"period": "2026-01"})
    assert (nothing.status_code, "no car charged in 2026-01" in nothing.text) == (409, True)

    await park.http.post(ROUTE, json={"period": "2026-03"})
    assert (await park.http.delete(ROUTE)).json()["state"] == "cancelled"
    await park.http.post(ROUTE, json={"period": "2026-03"})
    await park.restart()
    monkeypatch.setattr(replay_process, "MOST_SECONDS", 0.01)
    await park.http.post(ROUTE, json={"period": "2026-03"})
    late = await finished(park)
    assert (late["state"], "It took more than" in late["error"]) == ("failed", True)
    assert len(children) == 3
    for child in children:
        with pytest.raises(ProcessLookupError):
            os.kill(child.pid, 0)
