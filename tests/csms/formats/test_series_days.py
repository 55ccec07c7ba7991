"""Three invented days of load, in shapes that only whole days have."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from csms.formats.series_file import SeriesFileError, load_series

STEP = timedelta(minutes=30)
FIRST = datetime(2026, 5, 19, tzinfo=ZoneInfo("Europe/Berlin"))
STEPS = [(FIRST + n * STEP, FIRST + (n + 1) * STEP, 10.5 + 7 * n % 23) for n in range(144)]


def table(header, row, steps=STEPS):
    return "\n".join([header, *(row(*step) for step in steps)])


def is_midnight(moment):
    return not (moment.hour or moment.minute)


SHAPES = {
    "a status that looks like watts": table(
        ",kW,\nvon,Wert,Status", lambda a, b, kw: f"{a:%F %R},{kw},W"
    ),
    "fractions of a day": table(
        "Date,Time,kW", lambda a, b, kw: f"{a:%F},{(a.hour + a.minute / 60) / 24:.5f},{kw}"
    ),
    "fractions of a day under any title": table(
        "Datum,Nr,Periode ab,kW",
        lambda a, b, kw: f"{a:%F},7,{(a.hour + a.minute / 60) / 24:.9f},{kw}",
    ),
    "a date of revision first": table(
        "Revision date,Date,Time,kW", lambda a, b, kw: f"{a:%F} 23:50,{a:%F},{a:%R},{kw}"
    ),
    "times from 30 to 2400": table(
        "Date,Time,kW", lambda a, b, kw: f"{a:%F},{int(f'{b:%H%M}') or 2400},{kw}"
    ),
    "a date beside its first row": table(
        "Date,Time,kW", lambda a, b, kw: f"{a.date() if is_midnight(a) else ''},{a:%R},{kw}"
    ),
    "a date above its rows, newest first": table(
        "Date et heure;Puissance (W)",
        lambda a, b, kw: f"{a:%d/%m/%Y};\n" * is_midnight(b) + f"{b:%T};{kw * 1000:.0f}",
        STEPS[::-1],
    ),
    "midnight under the day that it ends": table(
        "Date,Time,kW", lambda a, b, kw: f"{a:%F},{b:%R},{kw}"
    ),
    "days across": table(
        "Time (kW),19/05/2026,20/05/2026,21/05/2026",
        lambda a, b, kw: ",".join(
            [f"{a:%R}", *(str(kw) for at, _, kw in STEPS if at.time() == a.time())]
        ),
        STEPS[:48],
    ),
    "a range with a tilde": table("Day,Time,kW", lambda a, b, kw: f"{a:%F},{a:%R}~{b:%R},{kw}"),
    "one column for active and reactive energy": table(
        "Data;Wartosc[kWh/kvar];Rodzaj",
        lambda a, b, kw: f"{a:%F %R};{kw / 2 + 1};pobór\n{a:%F %R};1;oddanie\n{a:%F %R};9;bierna",
    ),
}
WITHOUT_UNIT = {
    "in the title": table("Date,Consumption", lambda a, b, kw: f"{a:%F %R},{kw / 2}"),
    "in the rows": table("Date,Kind,Value", lambda a, b, kw: f"{a:%F %R},Consumption,{kw / 2}"),
    "beside its power": table("Time,Energy A+,P+", lambda a, b, kw: f"{a:%F %R},{kw / 2},{kw}"),
}


def read(folder, text, **options):
    (path := folder / "load.csv").write_text(text, encoding="utf-8")
    series = load_series(path, timezone="Europe/Berlin", **options)
    assert list(zip(series.times, series.ends, strict=True)) == [step[:2] for step in STEPS]
    assert series.kw == pytest.approx([kw for *_, kw in STEPS])
    return series


@pytest.mark.parametrize("name", SHAPES)
def test_each_shape_gives_every_step_and_its_power(tmp_path, name):
    series = read(tmp_path, SHAPES[name])
    assert (series.skipped, series.doubts) == ([], [])


@pytest.mark.parametrize("name", WITHOUT_UNIT)
def test_consumption_without_a_unit_is_energy_and_brings_a_warning(tmp_path, name):
    assert "It was read as kWh" in read(tmp_path, WITHOUT_UNIT[name]).doubts[0]


def test_a_file_without_a_header_is_not_cut_at_its_decimal_commas(tmp_path):
    text = table("", lambda a, b, kw: f"{a:%d.%m.%Y;%R};{kw}".replace(".5", ",5"))
    read(tmp_path, text, unit="kW")


def test_numbered_periods_are_not_taken_for_hours_where_no_day_is_whole(tmp_path):
    def row(a, b, kw):
        return f"{a:%F},{2 * a.hour + a.minute // 30 + 1},{kw / 2}"

    read(tmp_path, table("Date,Interval,kWh", row))
    with pytest.raises(SeriesFileError, match="Export whole days"):
        read(tmp_path, table("Date,Interval,kWh", row, STEPS[:8]))


def test_a_register_that_mostly_stands_still_is_one_all_the_same(tmp_path):
    (path := tmp_path / "load.csv").write_text(
        "time,kWh\n" + "".join(f"{a:%F %R},{8 + n // 30}\n" for n, (a, *_) in enumerate(STEPS))
    )
    assert load_series(path, timezone="Europe/Berlin").energy_kwh == pytest.approx(4)


def test_a_few_readings_of_import_and_export_that_never_fall_are_registers(tmp_path):
    rows = (f"{a:%F %R},32.5,{n / 2 + 3}\n" for n, (a, *_) in enumerate(STEPS[:5]))
    (path := tmp_path / "load.csv").write_text("time,Import kWh,Export kWh\n" + "".join(rows))
    assert load_series(path, timezone="Europe/Berlin").kw == [-1] * 4


def test_the_winter_time_that_a_warning_offers_is_the_sites_own(tmp_path):
    (path := tmp_path / "load.csv").write_text(
        "start,kW\n" + "".join(f"2026-10-04 0{hour}:00,{hour + 1}\n" for hour in range(6))
    )
    assert "UTC+9:30." in load_series(path, timezone="Australia/Adelaide").doubts[0]
