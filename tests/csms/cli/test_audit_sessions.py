"""`csms audit --sessions`."""

import json

import pytest

STAYS = "station,arrival,departure,energy_kwh\n" + "".join(
    f"{bay},2026-03-{day}T08:00:00+01:00,2026-03-{day}T11:00:00+01:00,12\n"
    for day in (10, 11)
    for bay in "ABC"
)


def test_guarantees_unbooked_power_and_standing_lies_are_reported_apart(csms, tmp_path):
    (tmp_path / "stays.csv").write_text(STAYS)
    args = ["audit", "--mechanism", "fair", "--tries", 5, "--lie", "values", "--rounds", 1]
    args += ["--sessions", tmp_path / "stays.csv", "--limit-kw", 8, "--silent-percent", 50]
    found = json.loads(csms(*args, "--json").stdout)
    assert found["tried"] == found["guarantee"]["tried"] == found["unbooked"]["tried"] == 5
    standing = found["standing"]
    assert standing["mean_gain"] == max(rule["mean_gain"] for rule in standing["rules"].values())
    text = csms(*args).stdout
    assert "No lie got a guarantee cheaper" in text and standing["best_lie"] in text


@pytest.mark.parametrize(
    ("args", "cure"),
    [
        (["--limit-kw", 50], "Add --sessions"),
        (["--sessions", "stays.csv"], "--limit-kw 50"),
        (["--sessions", "stays.csv", "--limit-kw", "nan"], "out of range"),
    ],
)
def test_a_replay_needs_a_file_and_a_limit(csms, args, cure):
    result = csms("audit", "--mechanism", "fair", *args)
    assert result.returncode == 2 and cure in result.stderr
