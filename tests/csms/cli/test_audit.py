"""`csms audit`, as a user runs it."""

import json

import pytest
from pytest import approx


def worth(values, kwh):
    total = 0
    for block in values:
        total += block["price"] * max(0, min(kwh, block["kwh"]))
        kwh -= block["kwh"]
    return total


def test_the_worst_case_gives_the_same_gain_in_csms_clear(csms, tmp_path):
    found = json.loads(csms("audit", "--mechanism", "greedy", "--tries", 300, "--json").stdout)
    lying, truth = found["worst_case"], found["true_report"]
    honest = {**lying, "cars": [truth if c["id"] == found["liar"] else c for c in lying["cars"]]}
    (tmp_path / "both.jsonl").write_text(f"{json.dumps(honest)}\n{json.dumps(lying)}")
    lines = csms("clear", "both.jsonl", "--mechanism", "greedy", "--json").stdout.splitlines()
    before, after = (
        worth(truth["values"], sum(got["kwh"])) - got["payment"]
        for got in (json.loads(line)["cars"][found["liar"]] for line in lines)
    )
    assert found["tried"] == 300
    assert after - before == approx(found["largest_gain"], abs=1e-6)
    assert (
        found["gains"][found["setting"]][found["lie"]]["largest_gain"] == found["largest_gain"] > 0
    )


def test_the_table_keeps_to_the_chosen_lies_and_ends_in_a_market_file(csms, tmp_path):
    only = ("--lie", "early-departure", "--setting", "limited")
    table, market = csms("audit", "--mechanism", "edf", "--tries", 100, *only).stdout.split(
        "clear:"
    )
    rows = [line.split()[:3] for line in table.splitlines() if line.startswith(("limited", "unl"))]
    assert rows == [["limited", "early-departure", "100"]]
    (tmp_path / "worst.json").write_text(market)
    assert csms("clear", "worst.json", "--mechanism", "edf").returncode == 0


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (["--mechanism", "gredy"], "Did you mean 'greedy'"),
        (["--mechanism", "edf", "--lie", "value"], "unknown kind of lie 'value'"),
        (["--mechanism", "edf", "--setting", "tight"], "Choose from: unlimited, limited"),
        (["--mechanism", "edf", "--lie", "wear-cost", "--tries", 1], "no driver can lie about"),
        (["--mechanism", "edf", "--tries", 0], "--tries"),
    ],
)
def test_a_mistake_exits_2_and_names_its_cause(csms, flags, expected):
    done = csms("audit", *flags, "--json")
    assert (done.returncode, done.stdout) == (2, "")
    assert expected in done.stderr
    assert "Traceback" not in done.stderr
