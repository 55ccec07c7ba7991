"""`csms demo`: the real server against the simulated car park."""

import io
import json
from dataclasses import replace

import pytest
from rich.console import Console

from csms.demo.history import scenario_from
from csms.demo.run import run_demo
from csms.demo.view import LiveView
from csms.formats.session_file import read_sessions
from mechanisms import registry
from simulators.depot import depot_night

LIVE = [name for name in registry.names() if not registry.lookup(name).hindsight]
STAYS = """station,arrival,departure,energy_kwh
A,2026-03-10T08:00:00+01:00,2026-03-10T14:00:00+01:00,9.5
B,2026-03-10T08:10:00+01:00,2026-03-10T15:00:00+01:00,12
C,2026-03-10T08:20:00+01:00,2026-03-10T08:50:00+01:00,0
"""


@pytest.fixture
def stays(tmp_path):
    path = tmp_path / "stays.csv"
    path.write_text(STAYS)
    return path


def played(csms, *args):
    """The summary of a run, which must be safe, well-formed and fully booked."""
    result = csms("demo", "--headless", "--json", *args)
    assert result.returncode == 0, result.stderr
    summary = json.loads(result.stdout)
    assert summary["notes"] == []
    assert summary["overloads"] == summary["violations"] == summary["profiles_rejected"] == 0
    assert summary["peak_kw"] <= summary["limit_kw"] < summary["uncontrolled_peak_kw"]
    assert summary["sessions"] == summary["stays"]
    assert summary["ocpp_versions"] == ["1.6", "2.0.1", *([] if "--sessions" in args else ["2.1"])]
    assert summary["ledger_balanced"] and summary["ledger_total"] == summary["payments"] > 0
    # Registers count whole Wh.
    assert summary["billed_kwh"] == pytest.approx(summary["energy_kwh"], abs=summary["stays"] / 1e3)
    assert summary["credited_kwh"] == pytest.approx(
        summary["exported_kwh"], abs=summary["stays"] / 1e3
    )
    assert summary["below_floor"] == 0
    return summary


def assert_fair_keeps_every_promise(summary):
    assert summary["mechanism"] == "fair"
    assert summary["promises_broken"] == 0
    assert summary["promises_kept"] > summary["promises_declined"]


@pytest.mark.fresh_interpreter
def test_the_default_day_stays_within_the_fuse_and_is_the_same_every_time(csms):
    summary = played(csms)
    assert summary["peak_amps"] <= 80
    assert summary["profiles_sent"] > summary["sessions"]
    assert_fair_keeps_every_promise(summary)
    assert played(csms, "--seed", 0) == summary


@pytest.mark.parametrize("mechanism", ["equal-share", "uncontrolled"])
def test_a_tight_limit_holds_whatever_the_mechanism_asks_for(csms, mechanism):
    summary = played(csms, "--mechanism", mechanism, "--limit-kw", 20, "--seed", 1)
    assert summary["limit_kw"] == 20
    assert summary["energy_kwh"] < summary["demand_kwh"]


def test_v2g_exports_over_every_version_and_returns_each_car_with_its_charge(csms):
    summary = played(csms, "--mechanism", "v2g-policy")
    assert summary["scenario"] == "Depot night"
    assert list(summary["exported_kwh_by_version"]) == ["1.6", "2.0.1", "2.1"]
    assert min(summary["exported_kwh_by_version"].values()) > 1
    assert 0 < summary["peak_export_kw"] <= 60
    assert summary["stayed_and_charged"] == summary["stayed"] == 11
    assert summary["alerts"] == 0


@pytest.mark.parametrize("mechanism", LIVE)
def test_every_live_mechanism_runs_a_short_evening_safely_and_never_fails(mechanism, capfd):
    night = depot_night(limit_kw=20)
    end = night.start + 3 * 3600
    stays = tuple(
        replace(stay, arrival=night.start + 600 * number, departure=end, leaves=end)
        for number, stay in enumerate(night.stays[:4], 1)
    )
    used = tuple(spec for spec in night.chargers if any(s.charger == spec.id for s in stays))
    summary = run_demo(replace(night, chargers=used, stays=stays), mechanism)
    assert (summary.overloads, summary.sessions, summary.notes) == (0, 4, [])
    assert summary.ledger_balanced and summary.energy_kwh > 10
    assert capfd.readouterr().err == ""  # Each alert is logged, so also a fall-back to equal share.


def test_with_faults_the_chargers_that_obey_stay_within_the_fuse(csms, stays):
    result = csms("demo", "--json", "--sessions", stays, "--faults", "drops,reboots,clocks")
    summary = json.loads(result.stdout)
    assert set(summary["faults"]) == {"drops", "reboots", "clocks"}
    assert sum(summary["faults"].values()) > 0 == summary["overloads_among_obedient"]
    assert summary["ledger_balanced"]


def test_stays_from_a_file_get_their_energy_and_pay_the_tariff(csms, stays):
    summary = played(csms, "--sessions", stays, "--limit-kw", 7, "--mechanism", "equal-share")
    assert summary["energy_kwh"] == pytest.approx(21.5, abs=0.01)
    assert summary["payments"] == pytest.approx(summary["cost"], abs=0.02)


def test_an_export_without_stations_plays_and_its_skipped_rows_are_reported(csms, tmp_path):
    (tmp_path / "export.csv").write_text(
        "Beginn;Ende;Zähler\n"
        "03.04.2026 08:00;03.04.2026 09:00;2500\n"
        "03.04.2026 08:10;03.04.2026 09:00;1500\n"
        "03.04.2026 08:20;;\n",
        "cp1252",
    )
    options = ["--columns", "energy=Zähler:Wh", "--timezone", "Europe/Berlin", "--limit-kw", 14]
    result = csms("demo", "--json", "--sessions", "export.csv", "--date-order", "dmy", *options)
    summary = json.loads(result.stdout)
    assert (summary["sessions"], summary["energy_kwh"]) == (2, pytest.approx(4, abs=0.01))
    assert "2 of 3 rows" in result.stderr and "no end (line 4)" in result.stderr


def test_the_public_week_plays_safely_under_marginal_cost(csms, public_data):
    week = public_data / "sessions" / "jpl_week.csv"
    summary = played(csms, "--sessions", week, "--limit-kw", 75, "--mechanism", "marginal-cost")
    assert summary["sessions"] == 344


def test_equal_share_delivers_four_fifths_of_the_public_weeks_demand(csms, public_data):
    week = public_data / "sessions" / "jpl_week.csv"
    summary = played(csms, "--sessions", week, "--limit-kw", 75, "--mechanism", "equal-share")
    assert summary["sessions"] == 344
    assert summary["energy_kwh"] >= 0.8 * 5374.508


def test_without_a_terminal_the_demo_prints_its_summary_alone(csms, stays):
    result = csms("demo", "--sessions", stays)
    assert result.returncode == 0
    for words in ("3 of 3 stays", "the ledger agrees", "without control", "0 overloads"):
        assert words in result.stdout
    assert "\x1b" not in result.stdout


@pytest.mark.parametrize("size", [(80, 24), (40, 14), (160, 50)])
def test_the_live_view_fits_the_terminal_and_leaves_the_outcome_alone(stays, size):
    scenario = scenario_from(read_sessions(stays), name="[red]stays", limit_kw=7)
    console = Console(file=io.StringIO(), width=size[0], height=size[1])
    view, frames = LiveView(console, scenario, "equal-share", speed=14_400), []
    render = view.render

    def keep_frame(park, **options):
        picture = render(park, **options)
        frames.append(["".join(s.text for s in line) for line in console.render_lines(picture)])
        return picture

    view.render = keep_frame
    watched = run_demo(scenario, "equal-share", speed=1e6, watch=view.watch)
    assert watched == run_demo(scenario, "equal-share")
    assert all(len(frame) < size[1] for frame in frames)
    busy = "\n".join(frames[2])
    assert "[red]stays" in busy and "of 7 kW" in busy and "/12kWh" in busy


@pytest.mark.parametrize(
    ("args", "words"),
    [
        (["--mechanism", "equalshare"], "Did you mean 'equal-share'"),
        (["--mechanism", "optimal"], "must know the future"),
        (["--limit-kw", "0"], "--limit-kw"),
        (["--scenario", "harbour"], "Choose from: workplace, depot"),
        (["--scenario", "depot", "--sessions", "bad.csv"], "Give only one"),
        (["--faults", "gremlins"], "--faults"),
        (["--speed", "nan"], "--speed"),
        (["--sessions", "absent.csv"], "absent.csv: No such file"),
        (["--sessions", "bad.csv"], "bad.csv: line 1: no column is known as the energy"),
        (["--sessions", "bad.csv", "--columns", "power=x"], "--columns: 'power' is not a field"),
        (["--sessions", "bad.csv", "--timezone", "Mars"], "--timezone: 'Mars'"),
        (["--date-order", "dmy"], "Give --sessions too"),
    ],
)
def test_a_mistake_is_named_without_a_traceback(csms, tmp_path, args, words):
    (tmp_path / "bad.csv").write_text(STAYS.replace("energy_kwh", "lots"))
    result = csms("demo", "--json", *args)
    assert (result.returncode, result.stdout) == (2, "")
    assert words in result.stderr and "Traceback" not in result.stderr


def test_the_default_mechanism_keeps_every_promise_on_another_day_too(csms):
    assert_fair_keeps_every_promise(played(csms, "--seed", 1))


@pytest.mark.parametrize("seed", [0, 1])
def test_quote_keeps_every_promise_over_the_wire(csms, seed):
    summary = played(csms, "--seed", seed, "--mechanism", "quote")
    assert summary["promises_broken"] == 0
    assert summary["promises_kept"] > 15
