"""One invented hour or two of load, written in each of the shapes that exports have."""

import io
import json
import re
import shlex
from datetime import UTC, datetime, timedelta, timezone
from itertools import accumulate
from zoneinfo import ZoneInfo

import pytest
from openpyxl import Workbook

from csms.formats.columns import Stamps
from csms.formats.series_file import SeriesFileError, load_series, parse_columns

BERLIN = ZoneInfo("Europe/Berlin")
STEP = timedelta(minutes=15)
KW = [18.0, 44.0, 31.0, 12.0, 26.0, 38.0, 9.0, 21.0]
START = datetime(2026, 5, 19, 9, tzinfo=BERLIN)
DAY = [10.0 + (7 * n) % 23 for n in range(96)]
MIDNIGHT = START.replace(hour=0)


def rows(header, row, kws=KW, start=START, footer=""):
    """`row` is a format with a and b for the step's ends, u for a in UTC, and the figures."""
    lines = []
    for n, (kw, total) in enumerate(zip(kws, accumulate(kws), strict=True)):
        a = start + n * STEP
        fields = {"a": a, "b": a + STEP, "u": a.astimezone(UTC), "unix": int(a.timestamp())}
        fields |= {"last": a + STEP - timedelta(minutes=1), "n": n + 1}
        fields |= {"kw": kw, "w": int(kw * 1000), "kwh": kw / 4, "wh": int(kw * 250)}
        fields |= {"comma": str(kw / 4).replace(".", ","), "after": 7000 + total / 4}
        lines.append(row.format(**fields, third=kw / 4, half=kw / 2, more=kw + 5))
    return "\n".join([header, *lines, footer])


def records(**fields):
    starts = [(START + n * STEP).isoformat() for n in range(len(KW))]
    return [{"from": at, "value": kw / 4, **fields} for at, kw in zip(starts, KW, strict=True)]


@pytest.fixture
def load(tmp_path):
    def load(content, **options):
        path = tmp_path / "load.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_series(path, **{"timezone": BERLIN} | options)

    return load


def check(series, kws=KW, start=START, step=STEP):
    assert series.kw == pytest.approx(kws)
    first = start.astimezone(UTC)
    assert series.times == [first + n * step for n in range(len(kws))]
    assert series.ends == [first + (n + 1) * step for n in range(len(kws))]


ISO = "{a:%Y-%m-%d %H:%M}"
TABLES = {
    "a unit at the end of a long title": rows(
        f"Datum;Zeit von;Zeit bis;Garage {'7' * 250} - Verbrauch [kWh]",
        "{a:%d.%m.%Y};{a:%H:%M};{b:%H:%M};{comma}",
    ),
    "a unit in a column": rows("Beginn;Wert;Einheit;Ersatzwert;", ISO + ";{comma};KWH;;"),
    "a unit on a line above": rows(
        "Contract (kW),80\nUOM,Wh\nStart,Usage,Cost", ISO + ",{wh},0.31"
    ),
    "a unit under its label, and times at which a meter is read": rows(
        "Compteur;Date de debut;Unite\n12;19/05/2026;W\nHorodate;Valeur", "{b:%Y-%m-%dT%H:%M%z};{w}"
    ),
    "a row of units": rows("Datum,Bezug,Spannung\n[dd.MM.yyyy],[Wh],[V]", ISO + ",{wh},231"),
    "units in the cells": rows("Time,Main", ISO + ",{kw} kW"),
    "a legend below": rows("time,P,T2m", "{u:%Y%m%d:%H%M},{w},14.5", footer="\nP: output (W)"),
    "ends": rows("Interval end,kW", "{b:%Y-%m-%d %H:%M},{kw}"),
    "ends a minute short": rows(
        "DATE,START TIME,END TIME,USAGE (kWh)", "{a:%m/%d/%Y},{a:%H:%M},{last:%H:%M},{kwh}"
    ),
    "a range": rows("Zeit;kWh", "{a:%d.%m.%Y %H:%M} - {b:%H:%M};{comma}"),
    "a range without spaces": rows("Zeit;kWh", "{a:%d.%m.%Y %H:%M}-{b:%H:%M};{comma}"),
    "UTC beside local time": rows("time,local_time,kW", "{u:%Y-%m-%d %H:%M}," + ISO + ",{kw}"),
    "JavaScript's dates": rows("at,kW", "{a:%a %b %d %Y %H:%M:%S GMT%z} (Summer Time),{kw}"),
    "Unix time": rows("timestamp,power_w", "{unix},{w}"),
    "a column for each part of the date": rows(
        "Year,Month,Day,Hour,Minute,kW", "{a:%Y},{a.month},{a.day},{a.hour},{a.minute},{kw}"
    ),
    "a register": rows("time,Import kWh\n2026-05-19 09:00,7000", "{b:%Y-%m-%d %H:%M},{after}"),
    "a register for each tariff": rows(
        "time,Import T1 kWh,Import T2 kWh,Export T1 kWh,L1 max W\n2026-05-19 09:00,7000,512.5,3,90",
        "{b:%Y-%m-%d %H:%M},{after},512.5,3,{w}",
    ),
    "energy beside its register, which shows that times are ends": rows(
        "Zeit;Zählerstand (kWh);Verbrauch (kWh)", "{b:%d.%m.%Y %H:%M};{after};{kwh}"
    ),
    "a register in rows that are dated by their start": rows(
        "start,unit,state\n2026-05-19 08:45,kWh,7000", ISO + ",kWh,{after}"
    ),
    "power beside a register, under a row of units": rows(
        ";Total yield;Power\n;Counter;Analog\ndd.MM.yyyy HH:mm;kWh;kW",
        "{b:%d.%m.%Y %H:%M};{after};{kw}",
    ),
    "import beside export": rows("start,Import (kW),Export (kW)", ISO + ",{more},5"),
    "the building's own use beside both": rows(
        "start,Consumed (kW),Imported (kW),Exported (kW),Produced (kW)", ISO + ",{kw},1,2,3"
    ),
    "phases": rows("start,L1 (kW),L2 (kW),L3 (kW)", ISO + ",{third},{third},{half}"),
    "phases beside their total": rows("start,L1 kW,L2 kW,Total kW,kvar", ISO + ",1,2,{kw},3"),
    "power beside the same as energy": rows("start,kW,kWh", ISO + ",{kw},{kwh}"),
    "channels in rows": rows(
        "Serial,Value,Read Type,End Time",
        "31,{more},Import (kW),{b:%d-%m-%Y %H:%M}\n31,5,Export (kW),{b:%d-%m-%Y %H:%M}",
    ),
    "gas in other rows": rows("Start,Usage,Unit", ISO + ",{kwh},kWh\n" + ISO + ",77,m3"),
    "days beside quarter hours": rows(
        "kWh;;;kWh;;\nDATE_FROM;DATE_TO;VALUE;DATE_FROM;DATE_TO;VALUE",
        "{n:02}.05.2026 00:00;{n:02}.05.2026 23:59;400,5;"
        "{a:%d.%m.%Y %H:%M};{last:%d.%m.%Y %H:%M};{comma}",
    ),
    "a day's total among its steps": rows(
        "Begin,End,kWh\n2026-05-19 00:00,2026-05-20 00:00,900", ISO + ",{b:%Y-%m-%d %H:%M},{kwh}"
    ),
    "whole times across": "entity_id,type,unit,{}\nsensor.main,grid_consumption,kWh,{}".format(
        ",".join((START + n * STEP).isoformat() for n in range(8)),
        ",".join(str(kw / 4) for kw in KW),
    ),
    "times across": "Day;{}\n19/05/2026;{}".format(
        ";".join(f"{START + n * STEP:%H:%M} (kW)" for n in range(8)), ";".join(map(str, KW))
    ),
}
DOCUMENTS = {
    "a nested list": json.dumps({"reply": {"unit": "kWh", "tags": [{}] * 20, "rows": records()}}),
    "a list for each meter": json.dumps(
        {
            "unit": "kWh",
            "meters": [
                {"type": "Consumption", "values": records()},
                {"type": "Production", "values": records(value=1)},
            ],
        }
    ),
    "details within entries": json.dumps(records(unit="kWh", phases=[{"volts": 230}] * 3)),
    "parallel lists": json.dumps({"time": [one["from"] for one in records()], "power_kw": KW}),
    "Green Button": rows(
        '<feed xmlns="http://www.w3.org/2005/Atom"><entry><content><ReadingType xmlns="urn:e">'
        "<powerOfTenMultiplier>-3</powerOfTenMultiplier><uom>72</uom></ReadingType></content>"
        '</entry><entry><content><IntervalBlock xmlns="urn:e">',
        "<IntervalReading><timePeriod><duration>900</duration><start>{unix}</start></timePeriod>"
        "<value>{wh}000</value></IntervalReading>",
        footer="</IntervalBlock></content></entry></feed>",
    ),
}


@pytest.mark.parametrize("name", TABLES | DOCUMENTS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_each_shape_gives_the_same_power_at_the_same_times(load, name, encoding):
    text = (TABLES | DOCUMENTS)[name].replace("\n", "\r\n")
    series = load(text.encode(encoding))
    check(series)
    assert series.doubts == []


def test_a_workbook_with_real_dates_and_a_title_reads_like_text(load):
    book, saved = Workbook(), io.BytesIO()
    book.active.append(["Lastgang in kWh"])
    book.active.append(["Datum", "Uhrzeit", "Bezug"])
    for n, kw in enumerate(KW):
        book.active.append([START.date(), (START + n * STEP).time(), kw / 4])
    book.save(saved)
    check(load(saved.getvalue()))


def test_times_from_a_step_after_midnight_to_midnight_are_ends(load):
    check(load(rows("Zeit,kWh", "{b:%d.%m.%Y %H:%M},{kwh}", DAY, MIDNIGHT)), DAY, MIDNIGHT)


def test_days_with_the_ends_of_their_steps_across_run_to_midnight(load):
    ends = ",".join(f"{MIDNIGHT + n * STEP:%H:%M}" for n in range(1, 97))
    day = ",".join(str(kw / 4) for kw in DAY)
    text = f"Meter,Date,Unit,Total,{ends}\n8,2026-05-19,kWh,1,{day}\n8,2026-05-20,kWh,1,{day}"
    check(load(text), DAY * 2, MIDNIGHT)


@pytest.mark.parametrize("first", ["100,NEM12,202605200000,A,B\n", ""])
def test_nem12_gives_import_less_export_in_the_markets_time(load, first):
    def channel(suffix, unit, kws):
        day = ",".join(str(kw / 4) for kw in kws)
        return f"200,N1,E1B1Q1,1,{suffix},,7,{unit},15,\n300,20260519,{day},A,,,,\n"

    text = channel("E1", "KWH", [kw + 2 for kw in DAY]) + channel("B1", "KWH", [2] * 96)
    series = load(first + text + channel("Q1", "KVARH", DAY) + "900")
    check(series, DAY, MIDNIGHT.replace(tzinfo=timezone(timedelta(hours=10))))


@pytest.mark.parametrize(("day", "hours"), [((2026, 3, 29), 23), ((2026, 10, 25), 25)])
@pytest.mark.parametrize("shape", ["start", "end", "end by the old clock", "range", "number"])
def test_a_day_on_which_clocks_change_keeps_each_of_its_steps(load, day, hours, shape):
    start, kws = datetime(*day, tzinfo=BERLIN), (DAY * 2)[: 4 * hours]
    lines = []
    for n, kw in enumerate(kws):
        a, b = ((start.astimezone(UTC) + k * STEP).astimezone(BERLIN) for k in (n, n + 1))
        when = {
            "start": f"{a:%F %R}",
            "end": f"{b:%F %R}",
            "end by the old clock": f"{a + STEP:%F %R}",
            "range": f"{a:%F %R} - {b:%F %R}",
            "number": f"{a:%F},{n + 1}",
        }
        lines.append(f"{when[shape]},{kw / 4}")
    series = load("\n".join(["date,period,kWh" if shape == "number" else "time,kWh", *lines]))
    check(series, kws, start)
    assert series.skipped == []


def test_hours_numbered_from_one_begin_at_midnight(load):
    lines = [f"ES1;19/05/2026;{n + 1};{kw:.0f},0;R" for n, kw in enumerate(DAY[:24])]
    series = load("\n".join(["CUPS;Fecha;Hora;Consumo_kWh;Metodo", *lines]))
    check(series, DAY[:24], MIDNIGHT, 4 * STEP)


def test_energy_is_divided_by_its_own_step_where_the_step_changes(load):
    hours = "\n".join(f"2026-05-19 0{hour}:00,30" for hour in range(9))
    assert load(rows(f"start,kWh\n{hours}", ISO + ",{kwh}")).kw == [30] * 9 + KW


def test_an_hourly_column_among_quarter_hours_is_of_whole_hours(load):
    lines = [f"{MIDNIGHT + n * STEP:%F %R},{'-' if n % 4 else 20},5" for n in range(32)]
    text = "\n".join(["start,Hourly kWh,Usage kWh", *lines])
    assert set(load(text).kw) == set(load(text, columns={"power": "2"}).kw) == {20}


def test_a_logged_power_holds_until_it_next_changes(load):
    changes = [
        ("00:00", 4000),
        ("00:07", "unavailable"),
        ("03:07", 9000),
        ("50:30", 0),
        ("51:11", 1),
    ]
    lines = [f"sensor.main_power,{w},2026-05-19T07:{at}Z" for at, w in changes]
    series = load("\n".join(["entity_id,state,last_changed", *lines]), unit="W")
    assert series.mean_kw(START + STEP, START + 3 * STEP) == 9
    assert series.mean_kw(START + STEP / 15, START + STEP / 5) is None


@pytest.mark.parametrize(
    ("fault", "reason"), [("dropout", "the register dips"), ("new meter", "the register falls")]
)
def test_a_register_that_drops_out_or_starts_again_gives_no_false_peak(load, fault, reason):
    readings = [9000 + 2.5 * n for n in range(40)]
    readings[20:] = [0, *readings[21:]] if fault == "dropout" else [2.5 * n for n in range(20)]
    lines = [f"{START + n * STEP:%F %R},{kwh}" for n, kwh in enumerate(readings)]
    series = load("\n".join(["time,kWh", *lines]))
    assert (set(series.kw), [row.reason for row in series.skipped]) == ({10}, [reason])


def test_a_step_for_which_one_tariffs_register_is_missing_is_not_known(load):
    series = load(TABLES["a register for each tariff"].replace(",7000,", ",,"))
    check(series, KW[1:], START + STEP)


def follow(cure):
    flag, value = shlex.split(cure)
    return {"columns": parse_columns(value)} if flag == "--load-columns" else {"unit": value}


TWO_METERS = rows("start,meter,kW", ISO + ",north,{kw}\n" + ISO + ",south,{half}")
HALVES = rows("start,Hall (kW),Shop (kW)", ISO + ",{third},{half}", [kw * 4 / 3 for kw in KW])


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        (rows("Date,Consumption", ISO + ",{wh}"), "--load-unit Wh"),
        (rows("Date,Load", ISO + ",{kwh}"), "--load-unit kWh"),
        (rows("Limit (kW),80\nDate,Value", ISO + ",{kwh}"), "--load-unit kWh"),
        (rows("", ISO + ",{w}"), "--load-unit W"),
        (TWO_METERS, "--load-columns meter=north"),
        (
            rows("start,meter,kW", ISO + ",M1,{half}\n" + ISO + ",M2,{half}"),
            "--load-columns meter=all",
        ),
        (
            rows("start,kW", ISO + ",{kw}") + rows("start,kW", ISO + ",3"),
            "--load-columns 'meter=from line 2'",
        ),
        (rows("start,Hall (kW),Shop (kW)", ISO + ",3,{kw}"), "--load-columns 'power=Shop (kW)'"),
        (HALVES, "--load-columns 'power=Hall (kW)+Shop (kW)'"),
    ],
)
def test_what_a_file_leaves_open_is_asked_and_the_answer_gives_the_right_power(load, text, cure):
    with pytest.raises(SeriesFileError, match=re.escape(cure)):
        load(text)
    check(load(text, **follow(cure)))


def test_a_few_rising_figures_are_read_as_the_user_says(load):
    text = "start,kWh\n" + "\n".join(f"{START + n * STEP:%F %R},{20 + n}" for n in range(4))
    with pytest.raises(SeriesFileError, match=r"register=kWh.*energy=kWh"):
        load(text)
    assert load(text, columns={"register": "kWh"}).kw == [4, 4, 4]
    assert load(text, columns={"energy": "kWh"}).kw == [80, 84, 88, 92]


def test_the_time_convention_is_shown_and_can_be_given(load):
    text = rows("time,kW", "{b:%F %R},{kw}")
    assert "give --load-stamps end" in load(text).read_as["stamps"]
    check(load(text, stamps=Stamps.END))


def test_figures_in_an_hour_that_clocks_skip_point_to_another_zone(load):
    winter = timezone(timedelta(hours=1))
    start = datetime(2026, 3, 29, 1, 30, tzinfo=winter)
    text = rows("start,kW", ISO + ",{kw}", start=start)
    assert "--load-timezone" in load(text).doubts[0]
    check(load(text, file_timezone=winter), start=start)


def test_a_column_that_is_left_out_for_its_gaps_is_named(load):
    text = rows("start,Hall (kW),Shop (kW)", ISO + ",{kw},").replace("44.0,", "44.0,6")
    assert "'Shop (kW)' has gaps" in load(text).doubts[0]


def test_an_inverters_empty_cells_are_no_output(load):
    text = rows("start,Yield (Wh)", ISO + ",{wh}").replace(",4500", ",")
    check(load(text, solar=True), [0, *KW[1:]])


def test_solar_output_is_the_generation_beside_other_columns(load):
    text = rows("start,Consumption (W),Production (W),Export (W)", ISO + ",900,{w},100")
    check(load(text, solar=True))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (rows("start,kWh", ISO + ",{kwh}"), {"unit": "kW"}, "Leave out --load-unit"),
        (rows("start,Usage,Unit", ISO + ",{kw},m3"), {}, "no column holds figures of power"),
        (TWO_METERS, {"columns": {"meter": "east"}}, "'north', 'south'"),
        (TWO_METERS, {"columns": {"power": "Watts"}}, "which --load-columns gives"),
        (TABLES["a range"], {"stamps": Stamps.END}, "Leave out --load-stamps"),
        ("Month,Day,Hour,AC (W)\n1,1,0,0\n1,1,1,5", {}, "with their year"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', {}, "not XML that can be read"),
        ('{"error": "no such meter"}', {}, "no list"),
    ],
)
def test_what_cannot_give_the_right_power_is_refused(load, text, options, message):
    with pytest.raises(SeriesFileError, match=message):
        load(text, **options)


def test_steps_too_long_to_show_a_peak_are_warned_of(load):
    series = load("Date,kWh\n2026-05-19,480\n2026-05-20,240\n2026-05-21,360")
    assert series.kw == [20, 10, 15]
    assert "hide the peaks" in series.doubts[0]
