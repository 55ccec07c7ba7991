"""`csms demo` with drivers who say little or something wrong, and with given prices."""

import json
from datetime import datetime

import httpx
import pytest

from csms.demo.history import scenario_from
from csms.demo.outcomes import car_outcomes
from csms.formats.session_file import Drivers, read_sessions
from simulators.api import Api
from simulators.carpark import CarPark
from simulators.chargers.link import iso
from simulators.depot import depot_night
from simulators.fastclock import run_fast
from simulators.workplace import workplace_day
from tests.simulators.central import central_system

# Ann stays on after the time that she stated, and Bob leaves before his. The last only taps.
STAYS = """station,driver,arrival,departure,energy_kwh,max_kw,stated_departure,stated_kwh,stated_values
A,Ann,2026-03-10T10:00Z,2026-03-10T11:00Z,9,3,,,
A,Ann,2026-03-10T08:00Z,2026-03-10T10:00Z,4,3,2026-03-10T08:30Z,20,0.9 0.5
B,Bob,2026-03-10T08:00Z,2026-03-10T09:00Z,2,,2026-03-10T18:00Z,7,
C,,2026-03-10T09:00Z,2026-03-10T10:00Z,1,,2026-03-10T12:00Z,,
D,,2026-03-10T09:00Z,2026-03-10T10:00Z,1,,,5,
"""
PRICES = "start,price (NOK/MWh)\n" + "".join(
    f"2026-03-10T{hour:02}:00Z,{price}\n" for hour, price in enumerate((9, 1000, -500, 2000), 7)
)


@pytest.fixture
def stays(tmp_path):
    (tmp_path / "prices.csv").write_text(PRICES)
    (tmp_path / "stays.csv").write_text(STAYS)
    return tmp_path / "stays.csv"


def heard(scenario):
    """The requests that drivers make, and all that chargers say."""
    requests = []

    def answer(request):
        if request.method == "PUT":
            requests.append(json.loads(request.content))
        return httpx.Response(200, json={"items": [{"id": 1, "state": "active", "connector": 1}]})

    async def main(clock):
        client = httpx.AsyncClient(base_url="http://csms", transport=httpx.MockTransport(answer))
        async with client, central_system(clock) as central:
            park = CarPark(scenario, clock)
            for charger in park.chargers.values():
                charger.settings.sample_interval_s = 3 * 3600
            await park.play(central.url, Api(client))
            return json.dumps(central.calls)

    return requests, run_fast(main, start=scenario.start)


def test_drivers_say_what_the_file_states_and_their_cars_say_nothing(stays):
    requests, said = heard(scenario_from(read_sessions(stays), name="s", drivers=Drivers.STATED))
    values = [{"kwh": 10, "price": 0.9}, {"kwh": 10, "price": 0.5}]
    assert sorted(requests, key=lambda request: request["departure"]) == [
        {"departure": "2026-03-10T08:30:00.000Z", "energy_kwh": 20, "values": values},
        {"departure": "2026-03-10T12:00:00.000Z"},
        {"departure": "2026-03-10T18:00:00.000Z", "energy_kwh": 7},
    ]
    assert "TransactionEvent" in said and "SoC" not in said and "ChargingNeeds" not in said


def test_silent_drivers_make_no_request_and_exact_ones_tell_the_truth(stays):
    past = read_sessions(stays)
    assert heard(scenario_from(past, name="s", drivers=Drivers.SILENT))[0] == []
    requests, _ = heard(scenario_from(past, name="s"))
    told = [(datetime.fromisoformat(r["departure"]), r["energy_kwh"]) for r in requests]
    assert sorted(told) == sorted((stay.departure, stay.energy_kwh) for stay in past)


@pytest.mark.parametrize("scenario", [workplace_day(), depot_night()], ids=["workplace", "depot"])
def test_in_a_silenced_scenario_only_dc_chargers_tell_a_state_of_charge(scenario):
    requests, said = heard(scenario.silenced())
    assert requests == [] and "ChargingNeeds" not in said
    assert ("SoC" in said) == any(spec.dc for spec in scenario.chargers)


def test_a_driver_keeps_a_card_and_a_stay_without_a_driver_has_its_own(stays):
    scenario = scenario_from(read_sessions(stays), name="s")
    tags = [stay.tag for stay in sorted(scenario.stays, key=lambda stay: stay.line)]
    assert tags[0] == tags[1] and len(set(tags)) == 4


def test_a_stay_pays_for_all_its_sessions_and_not_for_its_drivers_next(stays):
    first, *_, second = scenario_from(read_sessions(stays), name="s").stays
    spans = [
        (first.arrival, 600, 1.1),
        (first.arrival + 700, 6500, 2.2),
        (second.arrival - 1, 9, 4),
    ]
    bay = {"charger": first.charger, "connector": 1, "tag": first.tag}
    sessions = [
        bay | {"started_at": iso(start), "ended_at": iso(start + seconds), "payment": payment}
        for start, seconds, payment in spans
    ]
    cars = car_outcomes({first: 4.0, second: 3.0}, sessions)
    assert [(car.line, car.kwh, car.payment) for car in cars] == [(2, 3, 4), (3, 4, 3.3)]


def played(csms, *args):
    result = csms("demo", "--json", "--sessions", "stays.csv", "--limit-kw", 40, *args)
    assert result.returncode == 0, result.stderr
    summary = json.loads(result.stdout)
    assert (summary["notes"], summary["overloads"], summary["alerts"]) == ([], 0, 0)
    assert [car["line"] for car in summary["cars"]] == [2, 3, 4, 5, 6]
    assert sum(car["payment"] for car in summary["cars"]) == pytest.approx(summary["payments"])
    return summary, result.stderr


@pytest.mark.parametrize("mechanism", ["equal-share", "quote"])
def test_whatever_was_stated_a_car_stops_when_full_and_leaves_on_time(csms, stays, mechanism):
    summary, warnings = played(
        csms, "--drivers", "stated", "--prices", 0.15, "--mechanism", mechanism
    )
    kwh = [car["kwh"] for car in summary["cars"]]
    assert kwh == pytest.approx([3, 4, 2, 1, 1], abs=0.01)
    assert summary["cost"] == pytest.approx(0.15 * sum(kwh), abs=0.006)
    assert "stated energy alone (line 6)" in warnings


def test_the_server_bills_and_the_site_pays_a_price_files_prices(csms, stays):
    options = ("--drivers", "silent", "--prices", "prices.csv", "--mechanism", "uncontrolled")
    summary, warnings = played(csms, *options)
    payments = [3 * 2, 3 * 1 - 1 * 0.5, 2 * 1, -0.5, -0.5]
    assert [car["payment"] for car in summary["cars"]] == pytest.approx(payments, abs=0.02)
    assert (summary["currency"], summary["cost"]) == ("NOK", pytest.approx(9.5, abs=0.02))
    assert "lacks prices" not in warnings


def test_prices_for_another_time_and_a_file_that_states_nothing_are_warned_of(csms, stays):
    stays.write_text(STAYS.replace("stated_departure", "remark").replace("-10T", "-12T"))
    _, warnings = played(csms, "--drivers", "stated", "--prices", "prices.csv")
    assert "lacks prices" in warnings and "every driver only shows a card" in warnings


@pytest.mark.parametrize(
    ("args", "words"),
    [
        (["--drivers", "shy"], "'silent'"),
        (["--drivers", "stated"], "Give --sessions too"),
        (["--prices", "nan"], "is no price per kWh"),
        (["--prices", "absent.csv"], "absent.csv: No such file"),
        (["--prices", "0.2", "--zone", "NL"], "describe a price file"),
        (["--prices", "0.2", "--currency", "euros"], "three letters"),
    ],
)
def test_a_mistake_in_drivers_or_prices_is_named(csms, args, words):
    result = csms("demo", "--json", *args)
    assert (result.returncode, result.stdout) == (2, "")
    assert words in result.stderr and "Traceback" not in result.stderr
