"""Who left short, and why."""

import csv
from decimal import Decimal

import pytest

from csms.billing.account import Account, Confirmation
from csms.services.history.short import judge
from csms.site.draw import Draw
from csms.site.events import Needs
from csms.site.registers import Register
from csms.site.sessions import Request, Session
from csms.store.history import Withheld
from tests.csms.history.days import drive, status
from tests.csms.park import fast

END = 4 * 3600
LIMITED, UNHINDERED = Withheld(limit_kwh=25), Withheld(plan_kwh=0.1)


def ended(guaranteed=None, draw=None, **fields):
    """It took 10 kWh in four hours at an 11 kW charger, and was charging to the last."""
    promised = (
        [Confirmation(at=0, kwh=Decimal(guaranteed), price=Decimal(5), by=END)]
        if guaranteed
        else []
    )
    charging = {"limit_amps": 6, "switched_at": 1, "drew_at": END - 30, "most_amps": 16}
    usual = {
        "ended_at": END,
        "stop_received": True,
        "rating_w": 11000,
        "imported": Register(at=END, total_wh=Decimal(10_000)),
        "exported": Register(at=END),
        "account": Account(currency="EUR", confirmations=promised),
        "draw": Draw(**charging | (draw or {})),
    }
    return Session(
        id=1,
        charger="A",
        connector=1,
        key="",
        transaction="1",
        started_at=0,
        seen_at=0,
        **usual | fields,
    )


def wish(kwh, departure=END):
    return Request(energy_kwh=kwh, departure=departure)


@pytest.mark.parametrize(
    ("session", "withheld", "expected"),
    [
        (ended(), LIMITED, ("limit", None)),
        (ended(), UNHINDERED, ("short_stay", None)),
        (ended(), Withheld(plan_kwh=9, limit_kwh=1), ("plan", None)),
        (ended(), None, ("unknown", None)),
        (ended(end_reason="PowerLoss"), LIMITED, ("charger", None)),
        (ended(end_reason="Remote"), LIMITED, ("stopped", None)),
        (ended(draw={"declines_since": END - 5, "declined_offer": True}), LIMITED, ("limit", None)),
        (
            ended(draw={"limit_amps": 0, "switched_at": 4000, "drew_at": 3990}),
            LIMITED,
            ("limit", None),
        ),
        (ended(request=wish(18)), LIMITED, ("limit", 8)),
        (ended(needs=Needs(energy_wh=14_000)), LIMITED, ("limit", 4)),
        (ended(request=wish(18, END + 7200)), LIMITED, ("left_early", 8)),
        (ended(request=wish(30, END + 1800)), LIMITED, ("limit", 20)),
        (ended(guaranteed=12, request=wish(40), ended_at=END - 1200), LIMITED, ("left_early", 30)),
        (ended(guaranteed=12), LIMITED, ("limit", 2)),
        (ended(guaranteed=10, request=wish(10.1)), LIMITED, "enough"),
        (ended(request=wish(30), draw={"stopped_itself": True}), LIMITED, "enough"),
        (ended(draw={"ceiling_amps": 6}), LIMITED, "enough"),
        (ended(soc=99), LIMITED, "enough"),
        (ended(draw={"ceiling_amps": 0, "drew_at": 50}), Withheld(fault_at=90), ("charger", None)),
        (ended(draw={"ceiling_amps": 0}), Withheld(fault_kwh=5, fault_at=90), "enough"),
        (ended(imported=Register(at=END), draw={"ceiling_amps": 0}), LIMITED, "not known"),
        (ended(stop_received=False), LIMITED, "not known"),
        (ended(draw={"drew_at": 0}), LIMITED, "not known"),
        (ended(imported=Register(at=END, doubt="A spike.")), LIMITED, "not known"),
    ],
)
def test_a_session_is_judged_by_what_it_shows(session, withheld, expected):
    verdict = judge(session, withheld, battery_kwh=60)
    assert (
        verdict if isinstance(verdict, str) else (verdict.cause, verdict.missing_kwh)
    ) == expected


def test_what_is_promised_to_a_car_that_overstays_is_no_guarantee_of_its_driver():
    session = ended(guaranteed=10, request=wish(21))
    later = Confirmation(at=END - 60, kwh=Decimal(17), price=Decimal(8), by=END + 7200)
    session.account.confirmations.append(later)
    verdict = judge(session, LIMITED, 60)
    assert (verdict.cause, verdict.missing_kwh, verdict.guaranteed_kwh) == ("limit", 11, None)


def test_a_silent_driver_lacks_at_most_what_was_withheld_and_what_the_battery_holds():
    assert judge(ended(), LIMITED, 60).missing_at_most_kwh == 25
    assert judge(ended(), LIMITED, 30).missing_at_most_kwh == 20
    assert judge(ended(soc=80), LIMITED, 60).missing_at_most_kwh == 12


@fast
async def test_each_cause_is_told_from_what_happened_during_the_stay(park, each_database):
    tags = [{"id": "SQUEEZED", "name": "=Ann"}]
    await park.open(server=each_database, site={"limit_amps": 32, "mechanism": "fair"}, tags=tags)
    cars = squeezed, early, broken, full = await park.row(4)
    for charger, tag in zip(cars, ("SQUEEZED", "EARLY", "BROKEN", "FULL"), strict=True):
        await charger.start(tag=tag)
    await park.request(early, hours=8, energy_kwh=20)
    await drive(park, cars, 20)
    await status(broken, "Faulted", "GroundFailure")
    await status(full, "SuspendedEV")
    await drive(park, [squeezed, early], 15)
    for charger in cars:
        await charger.stop(charger.wh)

    short = await park.get("history/short")
    assert (short["sessions"], short["not_known"]) == (4, 0)
    causes = {item["tag"]: item["cause"] for item in short["items"]}
    assert causes == {"SQUEEZED": "limit", "EARLY": "left_early", "BROKEN": "charger"}
    missing = [item["missing_kwh"] for item in short["items"]]
    assert missing == [None, pytest.approx(20 - early.wh / 1000, abs=0.01), None]
    first = await park.get("history/short", limit=2)
    assert (
        first["items"] + await park.items("history/short", cursor=first["next"]) == short["items"]
    )
    text = (await park.http.get("/api/v1/history/short.csv")).content.decode("utf-8-sig")
    assert list(csv.DictReader(text.splitlines()))[-1]["name"] == "'=Ann"


@fast
async def test_a_car_that_goes_on_in_a_new_session_has_not_left(park):
    await park.open(site={"limit_amps": 10})
    charger = await park.charger()
    for _ in range(2):
        await charger.start(wh=getattr(charger, "wh", 0))
        await drive(park, [charger], 10)
        await charger.stop(charger.wh)
    assert [item["session"] for item in await park.items("history/short")] == [2]
