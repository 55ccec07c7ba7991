import io
import json
import sys
from datetime import UTC, datetime, timedelta
from itertools import combinations

import pytest
from openpyxl import Workbook

from csms.demo.history import assign_bays, scenario_from
from csms.formats.session_file import SessionFileError, load_sessions, parse_columns

HEADER = "station,arrival,departure,energy_kwh\n"
FIRST = "A,2026-03-10T08:00:00+01:00,2026-03-10T12:00:00+01:00,9.5\n"
SECOND = "Bé,2026-03-10T09:00:00+01:00,2026-03-10T17:30:00+01:00,20\n"
GOOD = HEADER + FIRST + SECOND
HOUR = timedelta(hours=1)


@pytest.fixture
def load(tmp_path):
    def load(content, columns=None, **options):
        path = tmp_path / "sessions.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_sessions(path, columns=columns and parse_columns(columns), **options)

    return load


def utc(*parts):
    return datetime(*parts, tzinfo=UTC)


@pytest.mark.parametrize(
    "content",
    [
        GOOD,
        GOOD.encode("utf-8-sig"),
        GOOD.encode("cp1252"),
        GOOD.replace("\n", ",x\n").encode().replace(b"9.5,x", b"9.5,\xeb"),
        HEADER.replace("_kwh", "") + ",,,[kWh]\n" + FIRST + SECOND,
        GOOD.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        "sep=;\n" + GOOD.replace(",", ";").replace("9.5", "9,5"),
        GOOD.replace(",", " , ").replace("T", " "),
        GOOD.replace("9.5", '"9,5"').replace("-03-", "/3/"),
        GOOD.replace("energy_kwh", '"Energy (kWh)"').replace("station", "STATION"),
        GOOD.replace("energy_kwh", "energy").replace("9.5", "9.5 kWh"),
        GOOD.replace("\n", ",note\n"),
        "Export of March\n\n" + HEADER + "\n" + SECOND + ",,,\n" + HEADER + FIRST.strip(),
    ],
)
def test_ordinary_ways_to_save_a_table_give_the_same_stays(load, content):
    file = load(content)
    assert file.skipped == []
    assert [(s.station, s.arrival, s.energy_kwh) for s in file.stays] == [
        ("A", utc(2026, 3, 10, 7), 9.5),
        ("Bé", utc(2026, 3, 10, 8), 20),
    ]


@pytest.mark.parametrize(
    "content",
    [
        "Ladepunkt;Startzeit;Endzeit;Energie [Wh]\nA;13.03.2026 22:00;14.03.2026 01:30;9.500",
        "Ladesäule;Datum;Beginn;Ende;Geladene Energie (kWh)\nA;13.03.26;22:00 Uhr;01:30 Uhr;9,5",
        "Station;Ladebeginn;Ladedauer;Lademenge\nA;Fr., 13. März 2026 22:00;3:30:00;9,5",
        "Borne;Date de début;Heure de début;Durée (min);Énergie (kWh)\nA;13/03/2026;22h00;210;9,5",
        "Point de charge;Arrivée;Départ;Consommation\nA;13 mars 2026 22:00;14 mars 2026 1:30;9 500",
        "EVSE ID,Start Date,Start Time,End Date,End Time,kWh\nA,3/13/26,10:00 PM,3/14/26,1:30 AM,9.5",
        'Charger,Plug in time,Charging start,Duration,Energy\nA,"Mar 13, 2026 22:00",x,3h 30m,9500',
        "chargeBoxId,startTimestamp,stopTimestamp,energyWh\nA,1773435600,1773448200000,9500",
        "Station,Start (UTC),End (UTC),kWh\nA,2026-03-13 21:00,2026-03-14 00:30,9.5",
        "Station,Start,Time Zone,End,kWh\nA,2026-03-13 14:00,PDT,2026-03-13 17:30,9.5",
        "Station,Start,End,kWh\nA,46094.9166667,46095.0625,9.5",
    ],
)
def test_titles_and_times_are_recognised_in_three_languages(load, content):
    (stay,) = load(content, timezone="Europe/Berlin").stays
    assert (stay.station, stay.arrival, stay.energy_kwh) == ("A", utc(2026, 3, 13, 21), 9.5)
    assert (stay.arrival.hour, stay.departure - stay.arrival) == (22, 3.5 * HOUR)


def test_other_titles_are_named_with_their_unit_or_by_number(load):
    content = "Rapport\nPaal;Päivä;Alku;Loppu;Geladen, netto\nA;2026-03-10;08:00;12:00;450\n"
    with pytest.raises(SessionFileError, match="--columns arrival=TITLE"):
        load(content)
    (stay,) = load(
        content, "arrival=päivä+Alku,departure=Loppu,energy=Geladen, netto:Wh,station=1"
    ).stays
    assert (stay.station, stay.departure, stay.energy_kwh) == ("A", utc(2026, 3, 10, 12), 0.45)


def test_a_workbook_is_read_from_the_sheet_that_has_the_stays(load):
    book, data = Workbook(), io.BytesIO()
    book.active.append(["Report of March"])
    sheet = book.create_sheet("Sessions")
    start = datetime.fromisoformat("2026-03-04 08:15")
    sheet.append(["Station", "Start date", "Start time", "Duration", "Energy (kWh)"])
    sheet.append([17, start.date(), start.time(), 26 * HOUR, 1.234])
    sheet.append(["Total", None, None, None, 1.234])
    book.save(data)
    file = load(data.getvalue())
    (stay,) = file.stays
    assert (stay.station, stay.departure, stay.energy_kwh) == ("17", utc(2026, 3, 5, 10, 15), 1.234)
    assert [(row.line, row.reason) for row in file.skipped] == [(3, "a total")]


def test_acn_data_is_read_as_json_and_as_that_json_saved_to_csv(load):
    record = {
        "connectionTime": "Tue, 10 Mar 2026 15:00:00 GMT",
        "disconnectTime": "Tue, 10 Mar 2026 23:00:00 GMT",
        "doneChargingTime": "Tue, 10 Mar 2026 18:00:00 GMT",
        "kWhDelivered": 7.932,
        "spaceID": "P-1",
        "stationID": "1-2-3",
        "timezone": "America/Los_Angeles",
        "userInputs": [{"kWhRequested": 20, "requestedDeparture": "Tue, 10 Mar 2026 22:00:00 GMT"}],
    }
    reply = json.dumps({"_items": [record], "_links": {"next": {"href": "sessions?page=2"}}})
    saved = ",".join(record) + "\n" + ",".join(f'"{value}"' for value in record.values())
    for content in (reply, saved):
        (stay,) = load(content).stays
        assert (stay.station, stay.energy_kwh, stay.requested_kwh) == ("1-2-3", 7.932, 20)
        assert stay.arrival.isoformat() == "2026-03-10T08:00:00-07:00"
        assert stay.stated_departure == utc(2026, 3, 10, 22)
    assert "one page" in " ".join(load(reply).assumptions)
    with pytest.raises(SessionFileError, match="cut short"):
        load(reply[:-20])


def test_times_without_an_offset_are_utc_unless_a_zone_is_given_and_that_is_said(load):
    file = load(GOOD.replace("+01:00", ""))
    assert file.stays[0].arrival == utc(2026, 3, 10, 8)
    assert "read as UTC" in file.assumptions[0]
    assert load(GOOD.replace("+01:00", "", 1), timezone="Europe/Paris") == load(GOOD)


@pytest.mark.parametrize(
    ("times", "hours", "note"),
    [
        ("2026-03-29 01:00,2026-03-29 04:00,", 2, ""),
        ("2026-03-29 02:30,2026-03-29 04:00,", 0.5, "clocks skip"),
        ("2026-10-25 01:00,2026-10-25 04:00,", 4, ""),
        ("2026-10-25 02:45,2026-10-25 02:15,", 0.5, ""),
        ("2026-10-25 02:00,2026-10-25 04:00,", 3, "clocks repeat"),
        ("2026-10-25 02:00,2026-10-25 04:00,2:00", 2, ""),
        ("2026-10-25 01:00,,3:00", 3, "ended by the duration"),
    ],
)
def test_a_stay_across_a_clock_change_has_its_true_length(load, times, hours, note):
    file = load(f"station,start,end,duration,kwh\nA,{times},1", timezone="Europe/Berlin")
    assert file.stays[0].departure - file.stays[0].arrival == hours * HOUR
    assert len(file.assumptions) == bool(note) and note in "".join(file.assumptions)


def dated(*days):
    return HEADER + "".join(f"S{i},{d} 08:00,{d} 09:00,1\n" for i, d in enumerate(days))


def test_an_ambiguous_day_and_month_needs_the_option(load):
    with pytest.raises(SessionFileError, match=r"line 2: .*3 April 2026 or 4 March.*--date-order"):
        load(dated("03/04/2026", "05/04/2026"))
    assert load(dated("03/04/2026"), date_order="mdy").stays[0].arrival == utc(2026, 3, 4, 8)


@pytest.mark.parametrize(
    "content",
    [
        dated("03/04/2026", "13/04/2026"),
        dated("04/03/2026", "04/13/2026"),
        HEADER + "A,03/04/2026 08:00,04/04/2026 07:00,1",
        dated(*(f"0{day}/0{month}/2026" for month in (4, 5) for day in range(3, 8))),
    ],
)
def test_a_late_day_a_night_or_the_order_of_rows_settles_day_and_month(load, content):
    assert load(content).stays[0].arrival == utc(2026, 4, 3, 8)


@pytest.mark.parametrize(("figure", "kwh", "unit"), [("9.5", 9.5, "kWh"), ("9500", 9.5, "Wh")])
def test_the_only_possible_unit_is_taken_and_named(load, figure, kwh, unit):
    file = load(HEADER.replace("_kwh", "") + FIRST.replace("9.5", figure))
    assert file.stays[0].energy_kwh == kwh
    assert f"read as {unit}," in file.assumptions[0]


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("9.5", "", "no energy"),
        ("9.5", "NA", "no energy"),
        ("9.5", "inf", "unreadable energy"),
        ("9.5", "9,5", "too many cells"),
        ("9.5", "-1", "negative energy"),
        ("9.5", "9500", "too much energy"),
        ("2026-03-10T08:00:00+01:00", "", "no arrival"),
        ("2026-03-10T12:00:00+01:00", "", "no end"),
        ("03-10T08", "02-30T08", "unreadable time"),
        ("T08:00:00+01:00", "", "unreadable time"),
        ("T12", "T07", "no time plugged in"),
        ("2026-03-10T12", "2062-03-10T12", "too long"),
        (FIRST, SECOND, "a duplicate"),
        (FIRST, "Total,,,20", "a total"),
    ],
)
def test_a_row_that_cannot_be_used_is_counted_with_its_line_and_reason(load, old, new, reason):
    file = load(HEADER + SECOND + FIRST.replace(old, new))
    assert [stay.line for stay in file.stays] == [2]
    assert [(row.line, row.reason) for row in file.skipped] == [(3, reason)]
    assert file.skipped_summary()[0].startswith(f"1 row skipped, {reason} (line 3)")


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        (HEADER, {}, "no stays"),
        (GOOD.replace("departure", "x"), {}, "line 1: no column is known as the departure"),
        (
            GOOD.replace("kwh", "kwh,kWh").replace("9.5", "9.5,3"),
            {},
            "line 1: two columns could be the energy",
        ),
        (GOOD.replace("_kwh", "").replace("9.5", "450"), {}, "line 1: .* kWh or Wh"),
        ("start,duration,kwh\n2026-03-10 08:00,90,1", {}, "line 1: 'duration' has no unit"),
        (GOOD.replace("A,", '"A,'), {}, "line 2: check its quotes"),
        (HEADER + FIRST + SECOND.replace("+01:00", ""), {}, "line 3: a time has no UTC offset"),
        (dated("13/04/2026", "04/14/2026"), {}, "line 3: .* another order than .* line 2"),
        (HEADER + "A,x,y,1\n" * 8, {}, r"(?s)line 2:.*line 6:.*and 3 more"),
        (GOOD, {"columns": "energy=Strom"}, "no column is named 'Strom'"),
        (GOOD, {"timezone": "Mars"}, "not a time zone"),
        (GOOD, {"date_order": "us"}, "dmy, mdy, ymd"),
    ],
)
def test_a_file_that_leaves_its_meaning_open_is_refused_with_the_cure(
    load, content, options, message
):
    with pytest.raises(SessionFileError, match=message):
        load(content, **options)


def test_stays_that_overlap_or_have_no_station_get_as_few_further_bays_as_will_do(load):
    rows = [("A", 8, 12), ("A", 9, 11), ("", 9, 10), ("", 10, 14), ("", 11, 12), ("A", 12, 13)]
    file = load(
        HEADER + "".join(f"{s},2026-03-10 {a}:00,2026-03-10 {b}:00,1\n" for s, a, b in rows)
    )
    bays = dict(zip((stay.line for stay in file.stays), assign_bays(file.stays), strict=True))
    assert [bays[line] for line in range(2, 8)] == ["A", "A.2", "BAY-01", "BAY-01", "BAY-02", "A"]
    assert "1 stay at a station that was still in use" in file.assumptions[-1]


def test_ten_times_the_rows_takes_ten_times_the_calls(load):
    def calls(count):
        times = [utc(2026, 1, 1) + n * HOUR for n in range(count)]
        content = HEADER + "".join(f"A,{t:%d/%m/%Y %H:%M},{t + 9 * HOUR},1\n" for t in times)
        events, before = [], sys.getprofile()
        sys.setprofile(lambda *_: events.append(None))
        try:
            assign_bays(load(content, timezone="UTC").stays)
        finally:
            sys.setprofile(before)
        return len(events)

    assert calls(3000) < 11 * calls(300)


@pytest.mark.parametrize(
    ("name", "rows", "kwh", "idle", "skipped"),
    [
        ("acn_caltech_2019-10", 930, 8257.375, 0, []),
        ("acn_jpl_2019-10", 1672, 24617.818, 0, []),
        ("jpl_week", 344, 5374.508, 0, []),
        ("boulder", 300, 2063.795, 18, []),
        ("dundee_2018", 300, 3095.025, 5, ["no time plugged in", "no end", "no end"]),
        ("sap_labs_france", 300, 6931.466, 0, []),
        ("norway_apartments", 300, 3434.060, 0, []),
    ],
)
def test_each_public_export_gives_its_rows_and_energy(public_data, name, rows, kwh, idle, skipped):
    file = load_sessions(public_data / "sessions" / f"{name}.csv")
    assert (file.rows, [row.reason for row in file.skipped]) == (rows, skipped)
    lost = sum(row.energy_kwh or 0 for row in file.skipped)
    assert lost < 0.01
    assert sum(stay.energy_kwh for stay in file.stays) + lost == pytest.approx(kwh, abs=5e-4)
    assert sum(stay.energy_kwh == 0 for stay in file.stays) == idle
    played = scenario_from(file.stays, name=name, limit_kw=50).stays
    assert not any(
        a.charger == b.charger and b.arrival < a.leaves for a, b in combinations(played, 2)
    )


@pytest.mark.parametrize(
    ("site", "stations", "requested", "claimed", "first", "last"),
    [
        ("caltech", 49, 15631.096, 750, (10, 1, 14, 30), (11, 1, 3, 21)),
        ("jpl", 52, 43358.091, 1621, (10, 1, 11, 49), (11, 1, 4, 54)),
    ],
)
def test_acn_tables_give_a_request_only_where_a_driver_made_one(
    public_data, site, stations, requested, claimed, first, last
):
    stays = load_sessions(public_data / "sessions" / f"acn_{site}_2019-10.csv").stays
    assert len({stay.station for stay in stays}) == stations
    assert sum(stay.requested_kwh is not None for stay in stays) == claimed
    assert sum(stay.stated_departure is not None for stay in stays) == claimed
    asked = sum(stay.requested_kwh or stay.energy_kwh for stay in stays)
    assert asked == pytest.approx(requested, abs=5e-4)
    ends = [stay.arrival.replace(second=0) for stay in (stays[0], stays[-1])]
    assert ends == [utc(2019, *first), utc(2019, *last)]


STATING = "User ID;arrival;departure;energy_kwh;max_kw;stated_departure;stated_kwh;stated_values\n"
STAY = "2026-03-10T08:00Z;2026-03-10T12:00Z;9,5"


def test_the_optional_columns_give_the_driver_the_cars_limit_and_what_was_stated(load):
    file = load(f"{STATING}u7;{STAY};3,68;2026-03-10T10:00Z;12;0,6 0.25\n;{STAY};;;;\n")
    full, bare = file.stays
    assert (full.driver, full.max_kw, full.energy_kwh) == ("u7", 3.68, 9.5)
    assert (full.stated_departure, full.requested_kwh) == (utc(2026, 3, 10, 10), 12)
    assert [(block.kwh, block.price) for block in full.stated_values] == [(6, 0.6), (6, 0.25)]
    assert (bare.driver, bare.max_kw, bare.requested_kwh, bare.stated_values) == (*[None] * 3, ())


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ("0;;;", "max_kw is not a number"),
        ("7400;;;", "max_kw is not a number"),
        (";;12;0.2 0.6", "in falling order"),
        (";;12;0.6 cheap", "in falling order"),
        (";;12;-1", "in falling order"),
        (";;;0.6", "no stated energy"),
    ],
)
def test_a_stay_is_kept_without_an_optional_figure_that_is_unusable_and_that_is_said(
    load, cells, words
):
    file = load(f"{STATING}u7;{STAY};{cells}\n")
    assert (file.stays[0].max_kw, file.stays[0].stated_values) == (None, ())
    assert any(words in note and "line 2" in note for note in file.assumptions)


def test_the_public_garage_has_its_drivers_and_their_cars_limits(public_data):
    stays = load_sessions(public_data / "sessions" / "norway_garage.csv").stays
    assert (len(stays), len({stay.driver for stay in stays})) == (3389, 76)
    assert [stay.max_kw for stay in stays[:2]] == [7.36, 3.68]
