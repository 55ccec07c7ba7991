"""`csms study`, run as a user runs it."""

import csv
import json
import os
import signal
import subprocess
import sys
from contextlib import suppress

import pytest
from typer.testing import CliRunner

from csms.analysis.studies.catalogue import PAPERS
from csms.cli.main import app

HEADER = "station,arrival,departure,energy_kwh\n"


@pytest.mark.parametrize("name", PAPERS)
def test_each_study_gives_rows_a_csv_file_and_a_plot_for_every_experiment(csms, tmp_path, name):
    done = csms("study", name, "--trials", 1, "--out", "found", "--json")
    assert done.returncode == 0, done.stderr
    experiments = json.loads(done.stdout)["experiments"]
    assert len(experiments) >= 2
    for one in experiments:
        assert (one["study"], one["trials"]) == (name, 1)
        assert one["name"] in done.stderr
        assert (tmp_path / one["plot"]).read_bytes().startswith(b"\x89PNG")
        rows = list(csv.DictReader((tmp_path / one["csv"]).read_text("utf-8").splitlines()))
        assert [float(row["mean"]) for row in rows] == [row["mean"] for row in one["rows"]] != []
    assert "Warning" not in done.stderr


def test_past_stays_take_the_place_of_invented_ones_and_tables_print_in_any_locale(csms, tmp_path):
    (tmp_path / "stays.csv").write_text(HEADER + "A,2026-03-10 09:00,2026-03-10 11:00,7\n")
    plain = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = csms("study", "mva", "--trials", 2, "--jobs", 1, "--sessions", "stays.csv", env=plain)
    assert done.returncode == 0, done.stderr
    assert "700.0 +- 0.0" in done.stdout  # All 100 drivers are this one, at 7 kW.
    assert (tmp_path / "study-results" / "mva" / "classes.png").is_file()


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        ([], list(PAPERS)),
        (["mvaa"], ["unknown study 'mvaa'", "Did you mean 'mva'", *PAPERS]),
        (["mva", "--trials", 0], ["--trials"]),
        (["mva", "--jobs", 0], ["--jobs"]),
        (["mva", "--seed", -1], ["--seed"]),
        (["mva", "--out", "bad.csv"], ["--out", "Name a folder"]),
        (["v2g", "--sessions", "idle.csv"], ["--sessions", "draws its own cars"]),
        (["mva", "--sessions", "absent.csv"], ["absent.csv", "Check the path"]),
        (["mva", "--sessions", "bad.csv"], ["bad.csv: line 2", "arrival"]),
        (["mva", "--sessions", "idle.csv"], ["idle.csv", "energy_kwh is 0"]),
    ],
)
def test_a_mistake_exits_2_with_its_cure_and_writes_nothing(csms, tmp_path, arguments, told):
    (tmp_path / "bad.csv").write_text(HEADER + "A,noon,2026-03-10 11:00,7\n")
    (tmp_path / "idle.csv").write_text(HEADER + "A,2026-03-10 09:00,2026-03-10 11:00,0\n")
    done = csms("study", *arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert all(words in done.stderr for words in told), done.stderr
    assert "Traceback" not in done.stderr
    assert not (tmp_path / "study-results").exists()


@pytest.mark.skipif(sys.platform == "win32", reason="it has no process groups")
@pytest.mark.parametrize(("trials", "after_lines"), [(2000, 1), (3, 2)])
def test_ctrl_c_ends_every_worker_without_a_traceback(tmp_path, trials, after_lines):
    """While the workers load, and while they work. The pipe closes only when the last has gone."""
    command = [sys.executable, "-m", "csms", "study", "mva", "--trials", str(trials), "--jobs", "2"]
    with subprocess.Popen(
        [*command, "--json"],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        for _ in range(after_lines):
            assert "runs" in process.stderr.readline()
        os.killpg(process.pid, signal.SIGINT)
        printed, told = process.communicate(timeout=120)
    assert (process.returncode, printed) == (130, "")
    assert told.startswith("Interrupted.") and told.count("\n") == 1, told
    assert len(list(tmp_path.rglob("*.csv"))) == after_lines - 1


def test_a_ctrl_c_that_a_loading_library_swallows_still_ends_the_study(tmp_path, monkeypatch):
    def swallowing(seed, trials):
        with suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        return list(range(trials))

    monkeypatch.setattr("csms.analysis.studies.runner.trial_seeds", swallowing)
    words = ["study", "mva", "--trials", "1", "--jobs", "1", "--out", str(tmp_path)]
    assert CliRunner().invoke(app, words).exit_code == 130
    assert list(tmp_path.rglob("*.csv")) == []
