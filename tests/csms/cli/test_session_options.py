"""The options for reading a session export, through the commands that take one."""

import json

import pytest
import typer

from csms.cli.session_options import SessionOptions, sessions_from

REPLAY = ("--mechanism", "llf", "--limit-kw", 50)
ENDS = "station,timestamp,duration (min),energy\n" + "".join(
    f"{bay},2026-03-17 11:00,180,450\n" for bay in "AB"
)
OPTIONS = ("--session-unit", "Wh", "--session-stamps", "end", "--session-timezone", "UTC")
FIRST = "Line 2: 17 Mar 2026 09:00 +01:00 to 17 Mar 2026 12:00 +01:00, 0.45 kWh."
COMMANDS = {
    "replay": ("replay", *REPLAY),
    "audit": ("audit", *REPLAY, "--tries", 1, "--rounds", 1, "--lie", "values", "--sessions"),
    "demo": ("demo", "--headless", "--sessions"),
}


@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_takes_the_options_and_shows_how_it_read_the_file(csms, tmp_path, command):
    (path := tmp_path / "stays.csv").write_text(ENDS)
    result = csms(*COMMANDS[command], path, *OPTIONS, "--timezone", "Europe/Oslo")
    assert FIRST in " ".join((result.stdout + result.stderr).split())


@pytest.mark.parametrize("name", ["unit", "stamps", "timezone"])
def test_a_wrong_value_is_refused_under_its_options_name(tmp_path, capsys, name):
    with pytest.raises(typer.Exit):
        sessions_from(tmp_path / "stays.csv", None, None, None, SessionOptions(**{name: "x"}))
    assert f"--session-{name}: 'x' is not" in capsys.readouterr().err


def test_each_shape_of_a_real_export_gives_its_right_values(csms, public_data):
    folder = public_data / "shapes"
    cases = [c for c in json.loads((folder / "index.json").read_text()) if c["file"][:2] == "s_"]
    assert cases
    for case in cases:
        args = [folder / arg if arg == case["file"] else arg for arg in case["args"].split()]
        found = json.loads(csms(*args).stdout)
        assert {key: found[key] for key in case["right"]} == case["right"], case["shape"]
