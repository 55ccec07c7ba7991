"""What a manager reads, in the terminal and in the written report."""

import html
import json
import re

import pytest
from typer.testing import CliRunner

from csms.cli.main import app

SESSIONS = """arrival,departure,energy_kwh
2026-03-02T08:00Z,2026-03-02T12:00Z,20
2026-03-02T08:00Z,2026-03-02T10:00Z,20
2026-03-02T14:00Z,2026-03-02T15:00Z,30
"""


@pytest.fixture
def replay(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.csv").write_text(SESSIONS)
    prices = [f"2026-03-02T{hour:02}:00Z,{400 if hour < 10 else 100}" for hour in range(24)]
    (tmp_path / "p.csv").write_text("\n".join(["start,price (EUR/MWh)", *prices]))

    def done(options=""):
        usual = "replay s.csv --charger-kw 10 --min-amps 0 --slot 1h --prices p.csv"
        result = CliRunner().invoke(app, f"{usual} {options}".split(), catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.stdout

    return done


def both(replay, tmp_path, options=""):
    printed = replay(f"--report r.html {options}")
    page = (tmp_path / "r.html").read_text(encoding="utf-8").partition("<main>")[2]
    return [" ".join(t.split()) for t in (printed, html.unescape(re.sub("<.*?>", " ", page)))]


def test_with_no_options_the_answer_leads_and_the_drivers_come_before_any_cost(replay, tmp_path):
    kw = json.loads(replay("--connection --json"))["connection"]["limit_kw"]
    found = json.loads(replay(f"--limit-kw {kw} --drivers silent --mechanism fair --json"))
    assert found["results"]["fair"]["short"] == 0
    for text in both(replay, tmp_path):
        order = [
            f"A connection of {kw:g} kW leaves nobody short",
            "by the rule called fair",
            "No connection could fill 1 car,",
            "Cars share the power at your usual price",
            "A kWh costs",
        ]
        places = [text.index(words) for words in order]
        assert places == sorted(places)
        assert "3 of 3 rows used, with 70.0 kWh" in text


def test_one_limit_and_mechanism_still_get_an_answer_and_uncontrolled_beside_it(replay, tmp_path):
    for text in both(replay, tmp_path, "--mechanism llf --limit-kw 8"):
        assert re.search(
            "llf (drivers only tap a card )?19 kW (drivers say when they leave )?10 kW", text
        )
        assert "At your 8 kW, llf leaves 3 of 3 cars short" in text
        assert "breaks the limit of 8 kW for 3.0 hours in all, by up to 12.0 kW" in text
        # 16 kWh at 0.40 and 24 at 0.10, against 40 at 0.40 and 10 at 0.10.
        assert "A kWh costs 0.2200 under llf, and 0.3400 uncontrolled" in text
        assert "llf delivers 10.0 kWh less" in text


@pytest.mark.parametrize("name", ["uncontrolled", "optimal"])
def test_mechanism_that_no_site_would_run_is_answered_as_such(replay, tmp_path, name):
    words = {"uncontrolled": "peak of uncontrolled charging", "optimal": "knows the future"}[name]
    assert all(words in text for text in both(replay, tmp_path, f"--mechanism {name}"))


def test_json_holds_only_the_mechanisms_named_and_searches_for_nothing(replay):
    found = json.loads(replay("--mechanism llf --limit-kw 8 --demand-charge 31 --json"))
    assert (list(found["results"]), "connection" in found) == (["llf"], False)
    free = found["uncontrolled"]
    assert (free["cost"], free["demand_cost"], free["peak_kw"]) == (17, 20, 20)
    usual = json.loads(replay("--limit-kw 8 --json"))["results"]
    assert list(usual) == ["equal-share", "llf", "quote"]


def test_cars_left_short_by_made_up_bids_are_said_to_be_so(replay, tmp_path):
    assert not any("invented" in text for text in both(replay, tmp_path))
    assert all("bids that were invented" in t for t in both(replay, tmp_path, "--drivers exact"))


def test_building_peak_on_a_day_without_cars_is_in_the_answer(replay, tmp_path):
    kw = [5] * 24 + [35] * 24
    load = [f"2026-03-{2 + n // 24:02}T{n % 24:02}:00Z,{each}" for n, each in enumerate(kw)]
    (tmp_path / "l.csv").write_text("\n".join(["start,load (kW)", *load]))
    for text in both(replay, tmp_path, "--load l.csv"):
        advised = int(re.search(r"A connection of (\d+) kW", text)[1])
        assert f"30.0 kW more. If that fell on a busy day, you would need {advised + 30} kW" in text
