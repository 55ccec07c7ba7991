"""The shapes that back offices export, each with the same four invented stays."""

import json
import re
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from csms.formats.session_file import SessionFileError, load_sessions, parse_columns

BERLIN = ZoneInfo("Europe/Berlin")
STAYS = [
    (datetime(2026, 4, 13 + n, *start, tzinfo=BERLIN), timedelta(hours=hours), kwh)
    for n, (start, hours, kwh) in enumerate(
        [((7, 30), 8.5, 12.25), ((22, 15), 9, 40.5), ((12, 0), 2.25, 6.0), ((9, 45), 5, 18.75)]
    )
]
RIGHT = [(start, start + length, kwh) for start, length, kwh in STAYS]


def rows(template, stays=STAYS, meter=4000.0):
    """a and b are the times, A and B the same in UTC, and m and M the meter's readings in kWh."""
    for n, (a, length, kwh) in enumerate(stays):
        b, hours = a + length, length / timedelta(hours=1)
        yield template.format(
            **{"n": n, "a": a, "b": b, "A": a.astimezone(UTC), "B": b.astimezone(UTC)},
            **{"c": a + length / 3, "kwh": kwh, "wh": round(kwh * 1000), "mwh": kwh / 1000},
            **{"h": hours, "min": round(hours * 60), "s": round(hours * 3600), "idle": hours - 1},
            **{
                "m": meter,
                "M": meter + kwh,
                "w": round(meter * 1e3),
                "W": round((meter + kwh) * 1e3),
            },
            **{"hm": str(length)},
            **{"ua": round(a.timestamp()), "ub": round(b.timestamp())},
            **{"ha": a.hour + a.minute / 60, "hb": b.hour + b.minute / 60},
            **{"fa": (a.hour + a.minute / 60) / 24, "fb": (b.hour + b.minute / 60) / 24},
        )
        meter += kwh


def table(header, template, **options):
    full = re.sub(r"\{([abcAB])\}", r"{\1:%Y-%m-%d %H:%M}", template)
    return "\n".join([header, *rows(full, **options)])


def figures(file):
    assert file.skipped == []
    return [(stay.arrival, stay.departure, round(stay.energy_kwh, 6)) for stay in file.stays]


@pytest.fixture
def load(tmp_path):
    def load(content, columns=None, timezone="Europe/Berlin", **options):
        path = tmp_path / "sessions.csv"
        path.write_text(content if isinstance(content, str) else json.dumps(content))
        named = columns and parse_columns(columns)
        return load_sessions(path, columns=named, timezone=timezone, **options)

    return load


def follow(load, content, message):
    """Each reading that a message's options lead to."""
    cures = [{"unit": unit} for unit in re.findall(r"--session-unit (\w+)", message)]
    cures += [{"columns": one} for one in re.findall(r"duration=:\w+", message)]
    return [figures(load(content, **cure)) for cure in cures]


LONG = "Energy that the charger delivered to the vehicle during the whole stay [Wh]"
SHAPES = {
    "unit in a long title": (f"Start,End,{LONG},Battery (kWh)", "{a},{b},{wh},77"),
    "unit in a column": ("Start,End,Volume,Unit", "{a},{b},{mwh},MWh"),
    "unit on a line above": ("Unit: MWh\nStart,End,Energy", "{a},{b},{mwh}"),
    "a total's unit above": ("Total (MWh),0.08\nStart,End,Energy", "{a},{b},{kwh}"),
    "unit in the cells": ("Start,End,QuantityBase,Rate", "{a},{b},{kwh} kWh,0.4/kWh"),
    "both units": ("Start,End,Energy (Wh),Energy (kWh)", "{a},{b},{wh},{kwh}"),
    "empty columns": ("Plug in,Start,End,,kWh,Energy,", ",{a},{b},,,{kwh},"),
    "JavaScript": (
        "Start,End,kWh",
        "{a:%a %b %d %Y %T GMT%z (CEST)},{b:%a %b %d %Y %T GMT%z},{kwh}",
    ),
    "date and hour": ("BeginDate,BeginHour,EndDate,EndHour,kWh", "{a:%D,%R},{b:%D,%R},{kwh}"),
    "hours with decimals": ("Date,Start,End,kWh", "{a:%F},{ha},{hb},{kwh}"),
    "hours with a point": ("Dato,Fra,Til,kWh", "{a:%F},{a:%H.%M},{b:%H.%M},{kwh}"),
    "hours without a colon": ("Date,Start,End,kWh", "{a:%F},{a:%H%M},{b:%H%M},{kwh}"),
    "fractions of a day": (
        "Start date,Start time,End date,End time,kWh",
        "{a:%F},{fa},{b:%F},{fb},{kwh}",
    ),
    "hour and minute": (
        "Start date,Start hour,Start minute,Duration (h),kWh",
        "{a:%F,%H,%M},{h},{kwh}",
    ),
    "hours beside times": (
        "created,ended,startTime,endTime,kwhTotal",
        "{a},{b},{a:%H},{b:%H},{kwh}",
    ),
    "created beside the start": (
        "Created,Start date,Start time,End,kWh",
        "{c},{a:%F,%R},{b},{kwh}",
    ),
    "a range": ("Zeitraum;Verbrauch (kWh)", "{a:%d.%m.%Y %R} - {b:%R};{kwh}"),
    "a range beside a date": ("Date,Time,kWh", "{a:%F},{a:%R} - {b:%R},{kwh}"),
    "UTC beside local": ("Start,Start (UTC),End,End (UTC),kWh", "{a},{A},{b},{B},{kwh}"),
    "Unix beside local": (
        "Beginn,Ende,Zeitstempel Beginn,Zeitstempel Ende,kWh",
        "{a},{b},{ua},{ub},{kwh}",
    ),
    "a zone's name": ("Start (Etc/UTC),End (Etc/UTC),kWh", "{A},{B},{kwh}"),
    "seconds with no unit": ("Start,Duration,kWh", "{a},{s},{kwh}"),
    "an end and a duration": ("End,Duration (min),kWh", "{b},{min},{kwh}"),
    "charging and idle": ("Start,Charging time (h),Idle time (h),kWh", "{a},1,{idle},{kwh}"),
    "end of charging": ("Start,Charging end,Session end,kWh", "{a},{c},{b},{kwh}"),
    "end of charging and unplugging": ("Start,End,Unplugged,kWh", "{a},{c},{b},{kwh}"),
    "time plugged in": ("Start,Charge end,Connected time (h),kWh", "{a},{c},{h},{kwh}"),
    "registers in Wh": ("start_timestamp,start_value,stop_timestamp,stop_value", "{a},{w},{b},{W}"),
    "registers in kWh": ("Beginn,Ende,Zählerstand Anfang,Zählerstand Ende", "{a},{b},{m},{M}"),
    "registers with thousands": ("Start;End;Start (Wh);End (Wh)", "{a};{b};{w:,};{W:,}"),
    "registers beside an odometer": (
        "Start,End,Odometer start,Odometer end,kWh",
        "{a},{b},{w},{W},{kwh}",
    ),
    "a register called energy": ("Start,End,Meter start,Energy (Wh)", "{a},{b},{w},{W}"),
    "an energy of nothing": ("Start,End,meterStart,meterStop,kWh", "{a},{b},{w},{W},0"),
    "connected time as a length": (
        "Start date,Start time,Connected time,kWh",
        "{a:%F,%R},{hm},{kwh}",
    ),
    "a plain date beside the end": ("Date,End,Charging time (h),kWh", "{a},{b},1,{kwh}"),
    "registers from nothing": ("Start,End,start_value,stop_value", "{a},{b},0,{wh}"),
    "kW for kWh": ("Start,End,Energy (kW)", "{a},{b},{kwh}"),
    "Dutch": ("Laadpaal;Starttijd;Eindtijd;Verbruik (kWh)", "A;{a};{b};{kwh}"),
    "unknown titles": ("Koniec;Początek;Pobrano (kWh);Cena (zł/kWh)", "{b};{a};{kwh};1.2"),
    "unknown registers": ("Start;End;Stan przed (kWh);Stan po (kWh)", "{a};{b};{m};{M}"),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_each_shape_gives_the_same_stays(load, shape):
    assert figures(load(table(*SHAPES[shape]))) == RIGHT


@pytest.mark.parametrize("named", ["stop_value", "start_value", "stop_value:Wh"])
def test_a_register_that_is_named_as_the_energy_is_still_subtracted(load, named):
    file = load(table(*SHAPES["registers in Wh"]), f"energy={named}")
    assert figures(file) == RIGHT
    assert "their difference" in file.assumptions[0]


def test_a_register_under_an_unknown_title_is_known_by_the_one_that_it_continues(load):
    content = table("Start,End,X,Y", "{a},{b},{m},{M}", meter=3.0)
    assert figures(load(content, "energy=Y")) == RIGHT
    assert figures(load(content, "meter_start=X,meter_stop=Y")) == RIGHT


@pytest.mark.parametrize(
    ("title", "columns"),
    [("Meter stop", None), ("Zählerstand (kWh)", None), ("stop_value", "energy=3"), ("kWh", None)],
)
def test_a_register_alone_is_refused_and_no_cure_names_it_as_the_energy(load, title, columns):
    stays = [(a + timedelta(days=4 * n), *rest) for n in range(3) for a, *rest in STAYS]
    with pytest.raises(SessionFileError, match="a meter's reading") as refusal:
        load(table(f"Start,End,{title}", "{a},{b},{M}", stays=stays, meter=100.0), columns)
    assert "energy=" not in str(refusal.value)


def test_the_readings_of_several_meters_in_one_column_are_not_taken_for_energy(load):
    readings = zip(rows("{a},{b}"), [420_000, 130_500, 435_000, 150_000], strict=True)
    body = "".join(f"\n{times},{wh}" for times, wh in readings)
    with pytest.raises(SessionFileError, match="a meter's reading"):
        load(f"Start,End,stop_value{body}", "energy=stop_value")
    assert "If it is a meter's reading" in load(f"Start,End,X{body}", "energy=X").assumptions[0]


def test_energies_that_happen_to_rise_are_not_subtracted_from_another_column(load):
    energies = zip(rows("{a},{b},1"), [300, 700, 21_000, 60_000], strict=True)
    file = load("Start,End,Fee,Wh" + "".join(f"\n{row},{wh}" for row, wh in energies))
    assert ([stay.energy_kwh for stay in file.stays], file.skipped) == ([0.3, 0.7, 21, 60], [])


def test_readings_that_the_user_names_count_before_a_column_called_energy(load):
    content = table("Start,End,X,Y,Energy (kWh)", "{a},{b},{m},{M},1")
    assert figures(load(content, "meter_start=X,meter_stop=Y")) == RIGHT


def test_a_lifetime_total_that_is_named_gives_way_to_the_readings(load):
    content = table("Start,End,Meter start,Meter stop,Lifetime (kWh)", "{a},{b},{w},{W},{M}")
    assert figures(load(content, "energy=5")) == RIGHT


def test_a_meter_that_starts_from_nothing_in_each_stay_gives_the_energy(load):
    assert figures(load(table("Start,End,Meter total (kWh)", "{a},{b},{kwh}"))) == RIGHT


def test_a_meter_that_was_exchanged_or_not_yet_read_costs_only_its_row(load):
    extra = "\n2026-04-20 08:00,9000,2026-04-20 09:00,12\n2026-04-21 08:00,12,2026-04-21 09:00,"
    file = load(table(*SHAPES["registers in Wh"]) + extra)
    assert [row.reason for row in file.skipped] == ["negative energy", "no energy"]
    assert [stay.energy_kwh for stay in file.stays] == [kwh for *_, kwh in STAYS]


def test_readings_and_the_start_of_charging_stand_in_for_empty_cells(load):
    content = table("Plugged in,Started,End,kWh,Meter start,Meter end", "{a},{a},{b},{kwh},{w},{W}")
    assert (
        figures(load(content.replace(",6.0,", ",,").replace("\n2026-04-13 07:30", "\n"))) == RIGHT
    )


@pytest.mark.parametrize("header", ["Start,End,Energy (kWh)", "Start,End,Energy (Wh)"])
def test_a_title_that_its_figures_contradict_is_refused_with_the_right_unit(load, header):
    content = table(header, "{a},{b},{wh}" if "kWh" in header else "{a},{b},{kwh}")
    with pytest.raises(SessionFileError, match="do not fit cars") as refusal:
        load(content)
    assert follow(load, content, str(refusal.value)) == [RIGHT]


def test_a_duration_with_no_unit_is_offered_only_units_that_fit(load):
    content = table("Start,Duration,kWh", "{a},{h},{kwh}")
    with pytest.raises(SessionFileError, match=r"duration=:h or duration=:min\.") as refusal:
        load(content)
    assert follow(load, content, str(refusal.value))[0] == RIGHT


def test_a_power_is_not_taken_for_the_energy(load):
    with pytest.raises(SessionFileError, match="unit of energy"):
        load(table("Start,End,Peak (kW)", "{a},{b},11"), "energy=3")


def test_a_file_that_does_not_say_how_long_cars_stayed_is_told_so(load):
    with pytest.raises(SessionFileError, match="export one that does") as refusal:
        load(table("Start,kWh", "{a},{kwh}"))
    assert "departure=" not in str(refusal.value)


def test_a_lone_time_may_mark_the_end(load):
    content = table("Timestamp,Duration (min),kWh", "{b},{min},{kwh}")
    assert "--session-stamps end" in load(content).assumptions[0]
    assert figures(load(content, stamps="end")) == RIGHT
    with pytest.raises(SessionFileError, match="Leave out --session-stamps"):
        load(table(*SHAPES["Dutch"]), stamps="end")


def test_a_file_may_keep_another_clock_than_the_site(load):
    file = load(table("Start,End,kWh", "{A},{B},{kwh}"), file_timezone="UTC")
    assert figures(file) == RIGHT
    assert (file.stays[0].arrival.hour, file.reading()["timezone"]) == (7, "UTC")


def test_local_time_beside_utc_gives_the_sites_offset(load):
    file = load(table(*SHAPES["UTC beside local"]), timezone=None)
    assert file.stays[0].arrival.isoformat() == "2026-04-13T07:30:00+02:00"


def test_days_and_months_that_a_spreadsheet_swapped_are_put_back(load):
    nights = [
        (datetime(2026, 4, d, 22, tzinfo=BERLIN), timedelta(hours=9), 5.0) for d in range(8, 16)
    ]
    content = table("Start,End,kWh", "{a},{b},{kwh}", stays=nights)
    right = [(start, start + length, kwh) for start, length, kwh in nights]
    swapped = re.sub(r"2026-04-(0\d|1[012])", r"2026-\1-04", content)
    assert figures(load(content)) == figures(load(swapped)) == right
    assert load(swapped, date_order="ymd").skipped


def test_the_time_spent_charging_is_not_passed_off_as_the_stay(load):
    file = load(table("Start,Charging time (h),kWh", "{a},{h},{kwh}"))
    assert "not with the unplugging" in file.assumptions[0]


def test_a_duration_tells_on_which_day_an_end_without_a_date_falls(load):
    (stay,) = load("Date,Start,End,Duration,kWh\n2026-04-13,22:00,01:30,51:30:00,9").stays
    assert stay.departure == datetime(2026, 4, 16, 1, 30, tzinfo=BERLIN)


def test_small_steps_of_a_meter_in_whole_numbers_need_their_unit(load):
    content = "Start,End,meterStart,meterStop\n2026-04-13 08:00,2026-04-13 08:02,5000,5150"
    with pytest.raises(SessionFileError, match="could be kWh or Wh"):
        load(content)
    assert load(content, unit="Wh").stays[0].energy_kwh == 0.15


def test_the_energy_may_be_the_one_fee_that_is_billed_in_kwh(load):
    parking = {"usageBase": 55, "uom": "min"}
    stays = [
        {
            "start": str(a),
            "end": str(b),
            "fees": [parking, {"usageBase": kwh, "uom": "kwh", "due": 4}],
        }
        for a, b, kwh in RIGHT
    ]
    assert figures(load({"data": stays})) == RIGHT


def records():
    return [
        {
            "start_date_time": a.isoformat(),
            "end_date_time": b.isoformat(),
            "cdr_location": {"evse_id": "E1", "connector_id": "2"},
            "charging_periods": [{"start_date_time": a.isoformat(), "volume": 1}] * 9,
            "total_energy_cost": {"excl_vat": 3},
            "total_energy": kwh,
        }
        for a, b, kwh in RIGHT
    ]


@pytest.mark.parametrize(
    "document",
    [
        records(),
        {"status_code": 1000, "data": records()},
        {"result": {"columns": [{"key": "start"}] * 20, "items": records()}},
        {"data": [{"type": "session", "attributes": one} for one in records()]},
        [{"sessions": records()[:1]}, {"sessions": records()[1:]}],
        "\n".join(map(json.dumps, records())),
    ],
)
def test_the_sessions_in_json_are_read_and_not_the_longer_lists_inside_them(load, document):
    assert figures(load(document)) == RIGHT


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ({"count": 0, "data": []}, "no stays"),
        (dict.fromkeys(map(str, range(1001)), 1), "over 1000"),
    ],
)
def test_json_with_no_sessions_or_too_many_fields_is_refused(load, document, message):
    with pytest.raises(SessionFileError, match=message):
        load(document)


def test_sessions_listed_under_their_charger_take_its_name(load):
    stays = [{"start": str(a), "end": str(b), "kWh": kwh} for a, b, kwh in RIGHT]
    file = load([{"charger": "A", "sessions": stays[:1]}, {"charger": "B", "sessions": stays[1:]}])
    assert (figures(file), [stay.station for stay in file.stays]) == (RIGHT, list("ABBB"))


def test_a_chargers_log_of_starts_and_stops_is_paired_by_socket(load):
    event = "tx{}2: id 0x{{n}}, socket 1, {{{}:%F %T}} {{{}:.3f}}kWh 04AB 3 N"
    lines = f"{event.format('start', 'a', 'm')}\nmv: socket 1\n{event.format('stop', 'b', 'M')}"
    assert figures(load("\n".join(rows(lines)))) == RIGHT


def test_a_correction_in_this_servers_own_export_changes_its_stay(load):
    from csms.web.reports import LineOut

    def entry(session, kind, kwh):
        start, end, _ = RIGHT[session]
        cells = {"session": session, "kind": kind, "charger": "A", "energy_kwh": kwh, "at": end}
        cells |= {"started_at": start, "ended_at": end, "exported_kwh": 0}
        return ",".join(str(cells.get(name, "")) for name in LineOut.model_fields)

    entries = [entry(n, "settlement", kwh + (n == 1)) for n, (*_, kwh) in enumerate(RIGHT)]
    entries += [entry(1, "adjustment", -1), entry(2, "export", 0)]
    assert figures(load("\n".join([",".join(LineOut.model_fields), *entries]))) == RIGHT


def test_the_reading_shows_columns_unit_clock_and_first_stays(load):
    file = load(table(*SHAPES["registers in Wh"]))
    assert file.reading()["columns"]["meter_stop"] == "stop_value"
    assert file.reading_lines()[1:4] == [
        "Energy is meter_stop - meter_start, in Wh, judged by its figures. Time zone: Europe/Berlin.",
        "4 of 4 rows used, with 77.5 kWh.",
        "Line 2: 13 Apr 2026 07:30 +02:00 to 13 Apr 2026 16:00 +02:00, 12.25 kWh.",
    ]
