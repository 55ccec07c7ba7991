"""The manual's own example, installed as another package would be."""

import json
import os
import re
import tomllib
from pathlib import Path

import pytest

PAGE = Path(__file__).parents[2] / "docs/researcher/mechanisms.md"
MANUAL = PAGE.read_text().split("## Write your own")[1]
MARKET = {
    "slot_minutes": 60,
    "slots": 1,
    "limit_kw": 4,
    "price": 0.2,
    "options": {"margin": 0.1},
    "cars": [
        {
            "id": name,
            "arrival": 0,
            "departure": 1,
            "max_kw": 3,
            "values": [{"kwh": 3, "price": price}],
        }
        for name, price in (("low", 0.4), ("high", 0.9))
    ],
}


@pytest.fixture
def run(csms, tmp_path):
    code, table = (
        re.search(f"```{kind}\n(.*?)```", MANUAL, re.DOTALL)[1] for kind in ("python", "toml")
    )
    [(group, entries)] = tomllib.loads(table)["project"]["entry-points"].items()
    entries |= {"broken": "no_such_module:X", "no-class": "json:loads", "edf": "json:loads"}
    info = tmp_path / "site" / "theirs-1.0.dist-info"
    info.mkdir(parents=True)
    (info.parent / "highest_value.py").write_text(code)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: theirs\nVersion: 1.0\n")
    lines = [f"[{group}]", *(f"{name} = {target}" for name, target in entries.items())]
    (info / "entry_points.txt").write_text("\n".join(lines))
    (tmp_path / "market.json").write_text(json.dumps(MARKET))
    return lambda *args: csms(*args, env=os.environ | {"PYTHONPATH": str(info.parent)})


def test_another_package_can_add_a_mechanism(run):
    result = run("clear", "market.json", "--mechanism", "highest-value", "--json")
    assert json.loads(result.stdout)["cars"] == {
        "low": {"kwh": [1], "payment": 0.3},
        "high": {"kwh": [3], "payment": 0.9},
    }


def test_it_runs_live_too(run):
    result = run("demo", "--headless", "--mechanism", "highest-value", "--json")
    summary = json.loads(result.stdout)
    assert (summary["overloads"], summary["ledger_balanced"]) == (0, True)
    assert summary["payments"] > 0
    assert "alert" not in result.stderr


@pytest.mark.parametrize(
    ("name", "cause"), [("broken", "no_such_module"), ("no-class", "subclass")]
)
def test_a_faulty_one_is_named_and_harms_no_other(run, name, cause):
    result = run("clear", "market.json", "--mechanism", name)
    assert result.returncode == 2
    assert cause in result.stderr
    assert run("clear", "market.json", "--mechanism", "edf").returncode == 0
