from collections import defaultdict
from datetime import UTC, datetime, timedelta

import pytest

from csms.formats.series_file import SeriesFileError, load_series

GOOD = "time,power (kW)\n2026-03-13 08:00,10\n2026-03-13 08:30,20.5\n2026-03-13 09:00,-1\n"
START = datetime(2026, 3, 13, 8, tzinfo=UTC)
HOUR = timedelta(hours=1)


@pytest.fixture
def load(tmp_path):
    def load(content, **options):
        (tmp_path / "load.csv").write_text(content, "utf-8")
        return load_series(tmp_path / "load.csv", **options)

    return load


@pytest.mark.parametrize(
    "content",
    [
        GOOD,
        GOOD.replace(" (kW)", ""),
        "DateTime,RealPower,ReactivePower\n3/13/2026 9:00,-1,3\n3/13/2026 8:30,20.5,3\n"
        "3/13/2026 8:00,10,3",
        "Lastgang\nDatum;Uhrzeit;Leistung [W]\n13.03.26;08:00;10000\n13.03.26;08:30;20500\n"
        "13.03.26;09:00;-1000",
        "Fin;Énergie (kWh)\n13/03/2026 08:30;5\n13/03/2026 09:00;10,25\n13/03/2026 09:30;-0,5",
    ],
)
def test_ordinary_ways_to_write_a_series_give_the_same_power(load, content):
    series = load(content)
    assert (series.times[0], series.step, series.kw) == (START, HOUR / 2, [10, 20.5, -1])
    assert series.energy_kwh == 14.75


def test_a_mean_weighs_each_step_and_is_none_where_the_file_has_nothing(load):
    series = load(GOOD + "2026-03-13 09:30,\n2026-03-13 12:00,4\n")
    assert series.mean_kw(START + HOUR / 4, START + HOUR) == pytest.approx(17)
    assert series.mean_kw(START + 2 * HOUR, START + 3 * HOUR) is None
    assert series.mean_kw(START - HOUR, START) is None
    assert [(row.line, row.reason) for row in series.skipped] == [(5, "no value")]
    assert "1 gap" in series.assumptions[-1]


@pytest.mark.parametrize("direction", [1, -1])
def test_the_hour_that_clocks_repeat_follows_the_order_of_the_rows(load, direction):
    rows = [f"2026-10-25 0{hour}:00,{kw}\n" for kw, hour in enumerate([1, 2, 2, 3])]
    series = load("time,kW\n" + "".join(rows[::direction]), timezone="Europe/Berlin")
    assert (series.kw, series.times[-1] - series.times[0]) == ([0, 1, 2, 3], 3 * HOUR)


def test_a_midnight_settles_day_and_month(load):
    assert load("time,kW\n03/04/2026 23:00,1\n04/04/2026 00:00,2").times[0].month == 4


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (GOOD.replace(" (kW)", "").replace("20.5", "2050"), "line 1: 'power' has no unit"),
        (GOOD.replace("2026-03-13", "03/04/2026"), "line 2: .* --date-order dmy or mdy"),
        (
            GOOD.replace("\n", ",7\n").replace("(kW),7", "(kW),hall (kW)"),
            "line 1: .* which column",
        ),
        (GOOD.replace("20.5", '"1,250"'), "line 3: .* decimals or thousands"),
        (GOOD.partition("\n")[2], "line 1: 'column 2' has no unit"),
        ("time,kW\n2026-03-13 08:00,1", "at least two rows"),
        ("time,kWh\n" + "".join(f"2026-03-13 0{n}:00,2{n}\n" for n in range(5)), "register"),
    ],
)
def test_a_series_that_leaves_its_meaning_open_is_refused_with_the_cure(load, content, message):
    with pytest.raises(SeriesFileError, match=message):
        load(content)


@pytest.mark.parametrize(
    ("name", "least", "most", "kwh", "hour"),
    [
        ("pv_hopkins_parking", -0.605, 251.913, 45044.7, 12),
        ("load_hopkins_building", 36.325, 62.87, 36427.5, 20),
    ],
)
def test_each_public_series_gives_its_range_and_energy(public_data, name, least, most, kwh, hour):
    path = public_data / "site" / f"ucsd_{name}_2019-10.csv"
    series = load_series(path, timezone="America/Los_Angeles")
    assert (len(series.kw), series.step, series.skipped) == (2976, HOUR / 4, [])
    assert (min(series.kw), max(series.kw), round(series.energy_kwh, 1)) == (least, most, kwh)
    by_hour = defaultdict(float)
    for time, kw in zip(series.times, series.kw, strict=True):
        by_hour[time.hour] += kw
    assert max(by_hour, key=by_hour.get) == hour
