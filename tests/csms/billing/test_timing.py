"""A bill does not depend on when messages arrive, plans run or the server restarts."""

import asyncio
import random

import pytest

from tests.csms.park import START, both_versions, fast
from tests.csms.scripted import iso

TWO_RATES = {"time_of_use": [{"from": "00:00", "price": 0.1}, {"from": "10:00", "price": 0.4}]}
MECHANISMS = ["fair", "quote", "marginal-cost", "equal-share"]


async def stamped(charger, at, send):
    """Send a message that has waited in the charger's queue since then."""
    charger.now = lambda: iso(at)
    try:
        await send
    finally:
        del charger.now


async def payment(park, charger):
    session = await park.session(charger)
    entries = await park.items("ledger", session=session["id"])
    assert round(sum(entry["amount"] for entry in entries), 2) == session["payment"]
    return session["payment"]


async def until(park, moment):
    await asyncio.sleep(max(0, moment - park.clock()))


@pytest.mark.parametrize("seconds", [0, 900])
@pytest.mark.parametrize("mechanism", MECHANISMS)
@fast
async def test_a_spike_that_a_plan_has_seen_is_still_taken_back(park, mechanism, seconds):
    await park.open(site={"mechanism": mechanism})
    charger = await park.charger()
    await charger.start(wh=50_000)
    for wh in (53_000, 153_010, 53_020):
        await park.settle(seconds)
        await charger.meter(wh)
    await park.settle(1)
    await charger.stop(53_040)
    assert await payment(park, charger) == 0.76


@pytest.mark.parametrize("spike_wh", [0, 14_000, 111_000])
@pytest.mark.parametrize(
    ("before", "after", "owed"), [(0.1, 0.4, 1.10 + 0.8), (0.4, 0.1, 4.40 + 0.2)]
)
@fast
async def test_a_spike_across_a_step_of_the_price_leaves_the_bill_as_it_was(
    park, spike_wh, before, after, owed
):
    rates = [{"from": "00:00", "price": before}, {"from": "10:00", "price": after}]
    await park.open(prices={"time_of_use": rates})
    charger = await park.charger()
    await charger.start()
    if spike_wh:
        await until(park, START + 3539)
        await charger.meter(spike_wh)
    await until(park, START + 3599)
    await charger.meter(11_000)
    await park.settle(600)
    await charger.stop(13_000)
    assert await payment(park, charger) == round(owed, 2)


@both_versions
@pytest.mark.parametrize("mechanism", MECHANISMS)
@fast
async def test_a_session_that_was_taken_offline_costs_what_was_posted_then(
    park, version, mechanism
):
    await park.open(site={"mechanism": mechanism}, prices=TWO_RATES)
    await park.settle(7200)
    charger = await park.charger(version=version)
    await stamped(charger, START - 5 * 3600, charger.start())
    await stamped(charger, START - 4 * 3600, charger.stop(20_000))
    assert await payment(park, charger) == 2.00


@pytest.mark.parametrize("wait", [0, 1, 600])
@pytest.mark.parametrize(
    "settings",
    [
        {"site": {"mechanism": "fair"}, "mechanism": {"margin": 0.2}},
        {"site": {"mechanism": "quote"}, "mechanism": {"margin": 0.2}},
        {"site": {"mechanism": "marginal-cost"}, "prices": {"flat": 0.25, "margin": 0.2}},
        {"prices": {"flat": 0.25, "margin": 0.2}},
    ],
    ids=MECHANISMS,
)
@fast
async def test_a_queued_start_and_stop_bear_the_margin_however_soon_the_stop_follows(
    park, settings, wait
):
    await park.open(**settings)
    assert (await park.get("site"))["posted_price"] == 0.45
    charger = await park.charger()
    start = {"connectorId": 1, "idTag": "A", "meterStart": 0, "timestamp": iso(START - 7200)}
    number = (await charger.call("StartTransaction", start))["transactionId"]
    if wait:
        await park.settle(wait)
    stop = {"transactionId": number, "meterStop": 20_000, "timestamp": iso(START - 3600)}
    await charger.call("StopTransaction", stop)
    assert await payment(park, charger) == 9.00
    assert (await park.session(charger))["cost"] == 5.00


@fast
async def test_energy_keeps_its_price_when_the_tariff_is_changed_and_the_bill_says_so(park):
    await park.open()
    charger = await park.charger()
    await charger.start()
    await park.settle(3600)
    await park.restart(prices={"flat": 0.5})
    await park.connect(charger, boot=False)
    await park.settle(3600)
    await charger.stop(20_000)
    await park.restart(prices={"flat": 0.9})
    bill = await park.get("sessions/1/bill")
    assert [(line["kind"], round(line["kwh"], 1), line["price"]) for line in bill["lines"]] == [
        ("posted", 10, 0.25),
        ("posted", 10, 0.5),
    ]
    assert bill["payment"] == bill["booked"] == 7.5
    history = await park.items("prices", **{"from": iso(START)})
    assert [step["posted"] for step in history] == [0.25, 0.5, 0.9]


@fast
async def test_a_bill_can_be_worked_out_and_corrected_after_its_readings_are_deleted(park):
    await park.open(prices=TWO_RATES)
    charger = await park.charger()
    await charger.start(wh=7000)
    for wh in (12_000, 13_000, 15_000):
        await park.settle(1500)
        await charger.meter(wh)
    await charger.call(
        "StatusNotification", {"connectorId": 1, "errorCode": "NoError", "status": "Available"}
    )
    before, ended_at = await park.get("sessions/1/bill"), park.clock()
    await park.server.context.read(lambda db: db.exec_driver_sql("DELETE FROM readings"))
    await park.restart(prices={"flat": 0.9})
    assert await park.get("sessions/1/bill") == before
    assert before["payment"] == before["booked"] == 1.16
    await park.connect(charger, boot=False)
    await stamped(charger, ended_at, charger.stop(15_100))
    assert await payment(park, charger) == 1.20


async def one_stay(park, mechanism, steps_wh, mishaps):
    """Readings every ten minutes. `mishaps` draws what goes wrong, or is `None`."""
    await park.open(
        site={"mechanism": mechanism},
        prices=TWO_RATES | {"margin": 0.03},
        chargers=[{"id": "BAY-1", "max_amps": 8}],
    )
    charger = await park.charger()
    await charger.start(wh=(wh := 1000))
    values = [{"kwh": 8, "price": 0.9}, {"kwh": 8, "price": 0.6}]
    await park.request(charger, hours=3, values=values, delay_cost=2)
    queue = []
    for number, step_wh in enumerate(steps_wh, start=1):
        at, wh, last = START + 600 * number, wh + step_wh, number == len(steps_wh)
        if mishaps:
            await until(park, at - mishaps.randrange(60, 500))
            if mishaps.random() < 0.3:
                await park.restart()
                await park.connect(charger, boot=False)
            elif mishaps.random() < 0.5:
                park.server.context.controller.replan()
            if not last and mishaps.random() < 0.3:
                queue.append((park.clock(), charger.meter, wh + mishaps.choice([40_000, 10**9])))
        await until(park, at)
        queue += [(at, charger.stop if last else charger.meter, wh)]
        if mishaps and mishaps.random() < 0.3:
            queue.append(queue[-1])
        if last or not (mishaps and mishaps.random() < 0.5):
            await park.settle(mishaps.choice([0, 700, 9000]) if mishaps and last else 0)
            while queue:
                sent_at, send, register = queue.pop(0)
                await stamped(charger, sent_at, send(register))
    return await payment(park, charger), (await park.session(charger))["cost"]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "mechanism", ["fair", "quote", "fcfs-priced", "marginal-cost", "v2g-policy", "msp", "mva"]
)
def test_no_timing_repeat_restart_or_spike_changes_a_bill(tmp_path, mechanism, seed):
    rng, bills = random.Random(f"{mechanism} {seed}"), []
    # A mechanism that sets prices as it goes sets new ones for a car that is found to be slow, and
    # only prompt readings show that. One that fixes its prices must hold them for any car.
    least_wh = 0 if mechanism in ("fair", "quote") else 860
    steps_wh = [rng.randrange(least_wh, 920) for _ in range(rng.randrange(7, 12))]

    @fast
    async def run(park, mishaps):
        bills.append(await one_stay(park, mechanism, steps_wh, mishaps))

    for name, mishaps in (("calm", None), ("rough", rng)):
        (tmp_path / name).mkdir()
        run(tmp_path / name, mishaps=mishaps)
    assert bills[0][0] > 0
    assert bills[1] == bills[0]
