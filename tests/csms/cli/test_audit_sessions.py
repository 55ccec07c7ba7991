"""`csms audit --sessions`."""

import json

import pytest

STAYS = "station,arrival,departure,energy_kwh\n" + "".join(
    f"{bay},2026-03-{day}T08:00:00+01:00,2026-03-{day}T11:00:00+01:00,12\n"
    for day in (10, 11)
    for bay in "ABC"
)


@pytest.mark.fresh_interpreter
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


def test_the_flags_that_a_price_files_refusal_names_are_there(csms, tmp_path):
    stays, prices = tmp_path / "stays.csv", tmp_path / "prices.csv"
    stays.write_text(
        "start,end,kWh\n"
        + "".join(f"2026-03-{day}T08:00Z,2026-03-{day}T11:00Z,9\n" for day in range(13, 25))
    )
    rows = (f"2026-03-{13 + n // 24} {n % 24:02}:00,{80 + n % 7}\n" for n in range(288))
    prices.write_text("time,price\n" + "".join(rows))
    args = ["audit", "--mechanism", "fair", "--tries", 1, "--rounds", 1, "--json"]
    args += ["--sessions", stays, "--limit-kw", 8, "--prices", prices]
    assert "--unit" in csms(*args).stderr
    result = csms(*args, "--unit", "EUR/MWh", "--price-timezone", "UTC")
    assert json.loads(result.stdout)["read_as"]["price_file"]["time zone"] == "UTC, as given"
