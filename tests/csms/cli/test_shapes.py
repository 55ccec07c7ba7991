"""Small files in the shapes of real exports, through the real command, against their right values."""

import json
import os
from datetime import datetime, timedelta
from pathlib import Path

import pytest

from csms.formats.series_file import load_series

SHAPES = Path(os.environ.get("CSMS_TEST_DATA", "absent")).resolve() / "shapes"
INDEX = SHAPES / "index.json"
CASES = json.loads(INDEX.read_text("utf-8")) if INDEX.is_file() else []
ABSENT = pytest.mark.skip(reason="shapes/index.json is absent; set CSMS_TEST_DATA to its parent")
moment = datetime.fromisoformat


def cases(prefix):
    found = [
        pytest.param(case, id=case["file"]) for case in CASES if case["file"].startswith(prefix)
    ]
    return found or [pytest.param(None, marks=ABSENT)]


def run(csms, case, *more):
    words = [SHAPES / word if (SHAPES / word).is_file() else word for word in case["args"].split()]
    return csms(*words, *more)


def result(done):
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize("case", cases("s_"))
def test_each_session_export_gives_its_stays_and_energy(csms, case):
    done = run(csms, case)
    if "or" in case and done.returncode == 2:
        assert "register" in done.stderr
        return
    found = result(done)
    for key, right in case["right"].items():
        if isinstance(right, str):
            assert moment(found[key]) == moment(right)
        else:
            assert found[key] == pytest.approx(right)


@pytest.mark.parametrize("case", cases("p_"))
def test_each_price_export_gives_its_prices_at_their_times(csms, case):
    periods, right = result(run(csms, case))["prices"], case["right"]
    first, step = moment(right["first_start"]), timedelta(minutes=right["step_minutes"])
    assert [float(period["price"]) for period in periods] == pytest.approx(right["prices"])
    assert [(moment(period["start"]), moment(period["end"])) for period in periods] == [
        (first + n * step, first + (n + 1) * step) for n in range(len(periods))
    ]


@pytest.mark.parametrize("case", cases("l_"))
def test_each_load_export_gives_its_power_at_its_times(csms, case):
    done, right, unit = run(csms, case), case["right"], None
    if "or" in case and done.returncode == 2:
        assert "--load-unit kWh" in done.stderr
        done, unit = run(csms, case, "--load-unit", "kWh"), "kWh"
    assert result(done)["results"]["llf"]["peak_kw"] == pytest.approx(right["peak_kw"], abs=0.01)
    series = load_series(SHAPES / case["file"], timezone="Europe/Berlin", unit=unit)
    assert series.times[0] == moment(right["series_starts"])
    assert series.kw == pytest.approx(right["series_kw"])
