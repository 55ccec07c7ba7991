import json
from html.parser import HTMLParser

import pytest

SESSIONS = """station,arrival,departure,energy_kwh
<script>A</script>,2026-03-02T08:00:00+01:00,2026-03-02T10:00:00+01:00,20
<b>B</b>,2026-03-02T08:00:00+01:00,2026-03-02T10:00:00+01:00,20
C,2026-03-02T08:00:00+01:00,2026-03-02T10:00:00+01:00,
"""
USUAL = ("--mechanism", "fcfs,uncontrolled", "--charger-kw", 10, "--min-amps", 0)


@pytest.fixture
def replay(csms, tmp_path):
    (tmp_path / "s&t.csv").write_text(SESSIONS)
    (tmp_path / "old.csv").write_text("time,power (kW)\n2020-01-01 08:00,5\n2020-01-01 09:00,5\n")
    return lambda *args: csms("replay", "s&t.csv", *USUAL, *args)


@pytest.mark.fresh_interpreter
def test_json_holds_the_figures_the_skipped_rows_and_the_assumptions(replay):
    found = json.loads(replay("--limit-kw", "15,30", "--json").stdout)
    assert (found["sessions"], found["skipped"], found["demand_kwh"]) == (2, 1, 40)
    assert [row["line"] for row in found["skipped_rows"]] == [4]
    fcfs = found["results"]["fcfs"]
    assert [fcfs[k] for k in ("delivered_kwh", "peak_kw", "cost", "unserved")] == [30, 15, 7.5, 1]
    assert found["results"]["uncontrolled"]["peak_kw"] == 20
    assert [row["results"]["fcfs"]["unserved"] for row in found["sweep"]] == [0, 1]
    assert {"prices", "values", "timezone"} <= found["assumed"].keys()
    assert "charger_kw" not in found["assumed"]


def test_price_and_load_files_line_up_with_the_sessions(replay, tmp_path):
    (tmp_path / "p.csv").write_text(
        "start,price (EUR/MWh)\n2026-03-02T07:00Z,100\n2026-03-02T08:00Z,300\n"
    )
    (tmp_path / "l.csv").write_text("time,power (kW)\n2026-03-02 07:00,1\n2026-03-02 08:00,9\n")
    done = replay("--limit-kw", 15, "--prices", "p.csv", "--load", "l.csv", "--json")
    found = json.loads(done.stdout)
    assert (found["currency"], found["coverage"]) == ("EUR", {"prices": 1, "load": 0.5})
    assert found["results"]["fcfs"]["cost"] == pytest.approx(6 * 0.1 + 10 * 0.3)
    assert "l.csv" in found["warnings"][0]
    assert "covers only 50%" in done.stderr


def test_sweep_prints_its_answer_and_writes_a_report_that_loads_nothing(replay, tmp_path):
    done = replay("--sweep", "--limit-kw", 8, "--report", "r.html")
    assert "fcfs: 20 kW, with 0 short" in done.stdout
    tags, attributes, text = set(), set(), []

    class Page(HTMLParser):
        def handle_starttag(self, tag, attrs):
            tags.add(tag)
            attributes.update(name for name, _ in attrs)

        def handle_data(self, data):
            text.append(data)

    Page().feed((tmp_path / "r.html").read_text(encoding="utf-8"))
    assert "polyline" in tags
    assert not tags & {"script", "link", "img"}
    assert not attributes & {"src", "href"}
    assert {"<script>A</script>", "<b>B</b>", "Replay of s&t.csv", "20 kW"} <= set(text)


@pytest.mark.parametrize(
    ("args", "words"),
    [
        ((), "--sweep"),
        (("--limit-kw", "lots"), "--limit-kw"),
        (("--limit-kw", "nan"), "--limit-kw"),
        (("--sweep", "--slot", "5"), "--slot"),
        (("--sweep", "--mechanism", "lff"), "'llf'"),
        (("--sweep", "--min-amps", 40), "--min-amps"),
        (("--sweep", "--timezone", "Mars/Base"), "Mars/Base"),
        (("--sweep", "--prices", "absent.csv"), "absent.csv"),
        (("--sweep", "--load", "old.csv"), "covers none"),
        (("--sweep", "--report", "s&t.csv"), "would be lost"),
    ],
)
def test_mistake_exits_2_and_names_its_cause(replay, args, words):
    done = replay(*args, "--json")
    assert (done.returncode, done.stdout) == (2, "")
    assert words in done.stderr
    assert "Traceback" not in done.stderr


def test_a_car_takes_no_more_than_its_own_limit(csms, tmp_path):
    (tmp_path / "s.csv").write_text(
        "arrival,departure,energy_kwh,max_kw\n2026-03-02T08:00Z,2026-03-02T10:00Z,20,3.68\n"
    )
    options = ("--limit-kw", 50, "--charger-kw", 11, "--mechanism", "equal-share", "--json")
    found = json.loads(csms("replay", "s.csv", *options, "--drivers", "silent").stdout)
    assert found["results"]["equal-share"]["delivered_kwh"] == pytest.approx(7.36, abs=0.01)
    assert "max_kw" in csms("replay", "s.csv", *options, "--min-amps", 20).stderr
