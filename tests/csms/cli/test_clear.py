"""`csms clear`, as a user runs it."""

import json
import os

import pytest

CAR = {
    "id": "a",
    "arrival": 0,
    "departure": 5,
    "max_kw": 3,
    "values": [{"kwh": 6, "price": 0.60}, {"kwh": 3, "price": 0.25}],
}
MARKET = {"slot_minutes": 60, "slots": 24, "limit_kw": 10, "price": 0.15, "cars": [CAR]}


def test_json_gives_one_result_for_each_line(csms, tmp_path):
    lines = [json.dumps(MARKET), "", json.dumps({**MARKET, "price": 0.3})]
    (tmp_path / "m.jsonl").write_text("\r\n".join(lines), encoding="utf-16")
    done = csms("clear", "m.jsonl", "--mechanism", "marginal-cost", "--json")
    cheap, dear = map(json.loads, done.stdout.splitlines())
    assert (cheap["mechanism"], cheap["welfare"]) == ("marginal-cost", 3.0)
    assert cheap["cars"] == {"a": {"kwh": [3, 3, 3, 0, 0], "payment": 1.35}}
    assert dear["cars"] == {"a": {"kwh": [3, 3, 0, 0, 0], "payment": 1.8}}


def test_the_table_shows_each_car_and_cannot_steer_the_terminal(csms, tmp_path):
    (tmp_path / "m.json").write_text(json.dumps({**MARKET, "cars": [{**CAR, "id": "[b]\x1b[2J"}]}))
    done = csms("clear", "m.json", "--mechanism", "marginal-cost")
    rows = [line.split() for line in done.stdout.splitlines()]
    assert [r"[b]\x1b[2J", "0-4", "9.00", "9.00", "4.35", "1.35"] in rows
    assert "welfare 3.00" in done.stdout


@pytest.mark.parametrize(("flags", "shown"), [(["--json"], '"Zoë"'), ([], r"Zo\xeb")])
def test_an_id_outside_the_locales_alphabet_is_still_printed(csms, tmp_path, flags, shown):
    (tmp_path / "m.json").write_text(json.dumps({**MARKET, "cars": [{**CAR, "id": "Zoë"}]}))
    ascii_only = {**os.environ, "PYTHONIOENCODING": "ascii"}
    done = csms("clear", "m.json", "--mechanism", "edf", *flags, env=ascii_only, encoding="utf-8")
    assert shown in done.stdout


@pytest.mark.parametrize(
    ("second", "mechanism", "expected"),
    [
        ({"cars": [{**CAR, "departure": 0}]}, "edf", "m.jsonl: line 2: car 'a': departure"),
        ({"options": {"alpha": -1}}, "marginal-cost", "m.jsonl: line 2: options.alpha"),
        ({}, "marginal", "Did you mean 'marginal-cost'"),
        (None, "edf", "m.jsonl: No such file"),
    ],
)
def test_a_mistake_exits_2_before_any_result(csms, tmp_path, second, mechanism, expected):
    if second is not None:
        (tmp_path / "m.jsonl").write_text(f"{json.dumps(MARKET)}\n{json.dumps(MARKET | second)}")
    done = csms("clear", "m.jsonl", "--mechanism", mechanism, "--json")
    assert (done.returncode, done.stdout) == (2, "")
    assert expected in done.stderr
    assert "Traceback" not in done.stderr
