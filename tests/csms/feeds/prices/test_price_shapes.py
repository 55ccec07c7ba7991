"""The kinds of table that markets publish, with invented figures."""

import io
import json
import re
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import openpyxl
import pytest

from csms.formats.prices import PriceError, ReadOptions, read_prices
from csms.formats.prices.series import NoPrices

EUR = "price (EUR/MWh)"
BERLIN = {"timezone": "Europe/Berlin"}


def read(text, **options):
    return read_prices(text if isinstance(text, bytes) else text.encode(), ReadOptions(**options))


def facts(series):
    return [(start, end - start, float(price * 1000)) for start, end, price in series.periods]


def run(first, minutes, count):
    """Prices of 1, 2, 3 and so on for a MWh, without a gap."""
    start = datetime.fromisoformat(first).timestamp()
    return [(start + 60 * minutes * n, 60 * minutes, n + 1) for n in range(count)]


def lines(head, row, labels):
    return "\n".join([head, *(row.format(label, n) for n, label in enumerate(labels, 1))])


THREE_HOURS = {
    "an end in the title": f"Time to,{EUR}\n14.03.2026 01:00,1\n14.03.2026 02:00,2\n14.03.2026 03:00,3",
    "hour numbers": f"Datum;Stunde;{EUR}\n14.03.2026;1;1\n14.03.2026;2;2\n14.03.2026;3;3",
    "hours from 0": f"Day,Hour,{EUR}\n20260314,0,1\n20260314,1,2\n20260314,2,3",
    "a date only once": f",Hours,{EUR}\n14-03-2026,00\xa0-\xa001,1\n,01 - 02,2\n,02 - 03,3",
    "a range in a cell": lines(
        f"Zeit,{EUR}", "14.03.2026 {},{}", ["00:00-01:00", "01:00-02:00", "02:00-03:00"]
    ),
    "from and to": f"Tag;von;bis;{EUR}\n14.3.26;0:00;1:00;1\n14.3.26;1:00;2:00;2\n14.3.26;2:00;3:00;3",
    "only to": f"Tag;bis;{EUR}\n14.3.26;1:00;1\n14.3.26;2:00;2\n14.3.26;3:00;3",
    "year, month and day": lines(f"Year,Month,Day,Hour,{EUR}", "2026,3,14,{},{}", [0, 1, 2]),
    "UTC beside a wrong local time": lines(
        f"local,end (UTC),{EUR}", "2026-03-14 09:00,2026-03-14 0{}:00,{}", [0, 1, 2]
    ),
    "a range beside its end": lines(
        f"dtime,period,{EUR}",
        "2026-03-14 {},{}",
        [f"0{h + 1}:00,0{h}:00 - 0{h + 1}:00" for h in range(3)],
    ),
    "rounded day counts": f"Time,{EUR}\n46095,1\n46095.04,2\n46095.083,3",
    "JavaScript dates": lines(
        f"time,{EUR}", "Sat Mar 14 2026 0{}:00:00 GMT+0100 (Central European Time),{}", range(3)
    ),
    "no titles, and a time of day too": lines(
        "EUR/MWh\n", "2026-03-14T0{0}:00+01:00,0{0}:00,x,{1}", range(3)
    ),
    "a unit in words": lines("Date,Hour,EuroPerMegawattHour", "2026-03-14,{},{}", [1, 2, 3]),
    "created for a day": lines(
        f"Created 2026-03-13 for 2026-03-14\nHour,{EUR}", "{},{}", [1, 2, 3]
    ),
    "the date above": f"Printed 13.03.2026\nDelivery 14.03.2026\n\nHour,{EUR}\n1,1\n2,2\n3,3\nBase,2",
    "the unit above": lines(
        "Spot prices in EUR/MWh\nVolume in kWh\ntime,spot", "2026-03-14 0{}:00,{}", range(3)
    ),
    "the unit over its title": lines(
        ",ct/kWh,EUR/MWh\ntime,fee,price", "2026-03-14 0{}:00,9,{}", range(3)
    ),
    "the unit in a column": lines("time,value,what", "2026-03-14 0{}:00,{},EUR/MWh", range(3)),
    "a long title": lines(
        f'time,"{"Day-ahead price, " * 20}without the 2 ct/kWh levy (EUR/MWh)"',
        "2026-03-14 0{}:00,{}",
        range(3),
    ),
    "empty and extra columns": lines(
        f",time,,volume (MWh),{EUR},old price (EUR/MWh),note,",
        "{0},2026-03-14 0{0}:00,,70,{1},,x{0},",
        range(3),
    ),
    "hours across": "Unit: EUR/MWh\nDay,H1,H2,H3,H4,H5,Base\n2026-03-14,1,2,3,,,2",
    "clock times across": "EUR/MWh\nDay,00:00,01:00,02:00,03:00,04:00\n2026-03-14,1,2,3,,",
    "days across": "EUR/MWh\n,14.03.2026,15.03.2026\n00-01,1,\n01-02,2,\n02-03,3,",
    "parallel lists": json.dumps(
        {"unit": "EUR/MWh", "t": [1773442800, 1773446400, 1773450000], "price": [1, 2, 3]}
    ),
    "lists for today and tomorrow": json.dumps(
        {
            "unit": "EUR/MWh",
            "today": [{"at": "2026-03-13T23:00Z", "value": 1}],
            "tomorrow": [{"at": f"2026-03-14T0{h}:00Z", "value": h + 2} for h in (0, 1)],
        }
    ),
    "itemised records": json.dumps(
        {
            "x": [
                {"from": f"2026-03-14T0{h}:00", EUR: h + 1, "fees": [{"sum": 8}, {"sum": 9}]}
                for h in range(3)
            ]
        }
    ),
    "XML records": lines(
        "<Set><Unit>EUR/MWh</Unit>",
        "<P><Data>20260314</Data><Ora>{}</Ora><Prezzo>{},00</Prezzo></P>",
        [1, 2, 3],
    )
    + "</Set>",
}


@pytest.mark.parametrize("kind", THREE_HOURS)
def test_each_kind_of_table_gives_the_same_three_hours(kind):
    series = read(THREE_HOURS[kind], **BERLIN)
    assert (facts(series), series.currency) == (run("2026-03-13T23:00Z", 60, 3), "EUR")


SPRING, AUTUMN = "2026-03-08", "2026-11-01"
HOURS = list(range(1, 25))


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize(
    ("day", "labels"),
    [
        (SPRING, HOURS[:23]),
        (SPRING, [1, *HOURS[2:]]),
        (SPRING, [1, 2, *HOURS[3:]]),
        (SPRING, [f"{h:02}:00" for h in (1, *HOURS[2:])]),
        (SPRING, [f"{h:02}:00" for h in (1, 2, *HOURS[3:])]),
        (AUTUMN, [*HOURS, 25]),
        (AUTUMN, [1, 2, *HOURS[1:]]),
        (AUTUMN, ["01", "02", "02X", *HOURS[2:]]),
        (AUTUMN, [f"{h:02}:00" for h in (1, 2, *HOURS[1:])]),
        (AUTUMN, [f"{h:02}:00" for h in (1, *HOURS)]),
    ],
)
def test_days_of_23_and_25_hours_are_read_however_their_hours_are_labelled(day, labels, direction):
    head, *rows = lines(f"Date,Hour Ending,{EUR}", day + ",{},{}", labels).split("\n")
    series = read("\n".join([head, *rows[::direction]]), timezone="America/Chicago")
    assert facts(series) == run(f"{day}T00:00-0{6 if day == SPRING else 5}:00", 60, len(labels))


@pytest.mark.parametrize("minutes", [60, 30, 15])
@pytest.mark.parametrize("day", ["2026-03-28", "2026-10-24"])
@pytest.mark.parametrize("kind", ["period", "end"])
def test_three_days_around_a_clock_change_follow_each_other_without_a_gap(kind, day, minutes):
    zone, rows = ZoneInfo("Europe/Berlin"), []
    first = datetime.fromisoformat(day).replace(tzinfo=zone)
    moment, step, number = first.astimezone(UTC), timedelta(minutes=minutes), 0
    while (local := moment.astimezone(zone)).date() < date.fromisoformat(day) + timedelta(3):
        number = number + 1 if local.hour or local.minute else 1
        moment += step
        ending = f"{moment.astimezone(zone):%F %R},"
        rows.append(f"{local:%F},{number}" if kind == "period" else ending)
    head = "date,period" if kind == "period" else "interval end,"
    series = read(lines(f"{head},{EUR}", "{},{}", rows), **BERLIN)
    assert facts(series) == run(first.isoformat(), minutes, len(rows))


def test_hours_across_have_two_columns_for_the_hour_that_autumn_repeats():
    head = ",".join(f"Hour {h}" for h in (1, 2, "3A", "3B", *HOURS[3:]))
    usual = [1, 2, 3, "", *range(4, 25)]
    days = [("25/10/2026", range(25, 50)), ("24/10/2026", usual)]
    rows = [f"{day},{','.join(map(str, prices))},7" for day, prices in days]
    text = "\n".join(["# Prices - EUR/MWh", f"Delivery day,{head},Baseload", *rows])
    assert facts(read(text, **BERLIN)) == run("2026-10-23T22:00Z", 60, 49)


def test_a_column_of_time_zones_gives_each_row_its_offset():
    labels = ["01:00;CEST", "02:00;CEST", "02:00;CET"]
    text = lines(f"Datum;von;Zeitzone von;{EUR}", "25.10.2026;{};{}", labels)
    assert facts(read(text)) == run("2026-10-24T23:00Z", 60, 3)


def test_a_title_that_names_no_money_may_be_in_cents():
    text = "start,perKwh\n2026-03-14T00:00Z,24"
    assert "Check the unit" in read(text).notes[-1]
    assert facts(read(text, unit="ct/kWh"))[0][2] == 240


def test_quarters_within_numbered_hours_are_read():
    labels = [f"{hour},{quarter}" for hour in (1, 2) for quarter in (1, 2, 3, 4)]
    text = lines(f"Date,Delivery Hour,Delivery Interval,{EUR}", "2026-03-14,{},{}", labels)
    assert facts(read(text, **BERLIN)) == run("2026-03-13T23:00Z", 15, 8)


def test_quarter_hours_whose_day_closes_with_its_own_midnight_are_ends():
    times = [datetime(2026, 3, 14, tzinfo=UTC) + timedelta(minutes=15 * n) for n in range(1, 97)]
    series = read(lines(f"time,{EUR}", "{},{}", [f"2026-03-14 {t:%R}" for t in times]), **BERLIN)
    assert facts(series) == run("2026-03-13T23:00Z", 15, 96)
    assert "is the end" in series.read_as["stamps"]


@pytest.mark.parametrize(("minutes", "count"), [(15, 96), (60, 24)])
def test_a_feed_that_begins_a_step_after_midnight_keeps_its_times_and_notes_the_doubt(
    minutes, count
):
    midnight, step = datetime.fromisoformat("2026-03-14T00:00+01:00"), timedelta(minutes=minutes)
    text = lines(f"time,{EUR}", "{:%F %R},{}", [midnight + step * (n + 1) for n in range(count)])
    series = read(text, **BERLIN)
    assert facts(series) == run((midnight + step).isoformat(), minutes, count)
    assert "set --stamps to end" in series.notes[0]
    assert facts(read(text, stamps="end", **BERLIN)) == run(midnight.isoformat(), minutes, count)


@pytest.mark.parametrize(
    "head", ["Time Stamp,LBMP ($/MWHr)", f"Time zone: (UTC+01:00) Amsterdam\ntime,{EUR}"]
)
def test_the_time_zone_that_is_given_counts_before_a_markets_custom_and_a_remark(head):
    series = read(lines(head, "2026-07-14 0{}:00,{}", [2, 3, 4]), **BERLIN)
    assert facts(series) == run("2026-07-14T00:00Z", 60, 3)
    assert "remove --timezone" in series.notes[0]


def test_a_markets_numbered_hours_keep_its_clock_whatever_is_given():
    text, zone, first, minutes = MARKETS["OMIE"]
    assert facts(read(text, zone=zone, timezone="Europe/Lisbon")) == run(first, minutes, 3)


@pytest.mark.parametrize("day", ["03/04/2026", "4/3/2026"])
def test_one_day_of_a_market_is_the_one_after_its_issue_however_it_was_saved(day):
    text = (
        f"OMIE - Mercado de electricidad;Fecha Emisión :02/04/2026 - 13:20;;{day};\n\n"
        ";1;2;3;4;5\nPrecio marginal (EUR/MWh);1,00;2,00;3,00;4,00;5,00"
    )
    assert facts(read(text)) == run("2026-04-02T22:00Z", 60, 5)


@pytest.mark.parametrize(
    "text",
    [
        lines(f"Time (Dutch),{EUR}", "2026-03-14 0{}:00,{}", [0, 1, 2]),
        lines(f"Dato,{EUR}", "2026-03-14 Kl. {},{}", ["00-01", "01-02", "02-03"]),
        lines(f"Date,Time,{EUR}", "46095,{},{}", [0, 0.041667, 0.083333]),
    ],
)
def test_local_hours_are_read_however_they_are_spelled(text):
    assert facts(read(text, **BERLIN)) == run("2026-03-13T23:00Z", 60, 3)


MARKETS = {
    "MISO": (
        "Day Ahead Market\n07/04/2026\n\n,,,All Hours-Ending are Eastern Standard Time (EST)\n"
        "Node,Type,Value,HE 1,HE 2,HE 3,HE 4,HE 5\n"
        + "".join(
            f"{n},Hub,{v},{'1,2,3' if n + v == 'BLMP' else '9,9,9'},,\n"
            for n in "AB"
            for v in ("MCC", "LMP")
        ),
        "B",
        "2026-07-04T05:00Z",
        60,
    ),
    "ISO-NE": (
        lines(
            "C,Report\nC,Report for: 07/04/2026 - 07/04/2026\n"
            "H,Date,Hour Ending,Location ID,Location Name,"
            "Locational Marginal Price,Energy Component\nH,Date,HE,String,String,Number,Number",
            "D,07/04/2026,0{0},40,A,{1},8\nD,07/04/2026,0{0},41,B,9,8",
            [1, 2, 3],
        )
        + "\nT,6 lines",
        "40",
        "2026-07-04T04:00Z",
        60,
    ),
    "AESO": (
        lines(
            'Pool Price\n\n""\n\nDate (HE),Price ($),30Ravg ($),AIL Demand (MW)',
            "11/01/2026 {},{},8,9000",
            ["01", "02", "02*"],
        ),
        None,
        "2026-11-01T06:00Z",
        60,
    ),
    "CAISO": (
        "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,OPR_DT,OPR_HR,NODE,LMP_TYPE,XML_DATA_ITEM,POS,MW\n"
        + "".join(
            f"2026-07-04T1{h}:00:00-00:00,2026-07-04T1{h + 1}:00:00-00:00,"
            f"2026-07-04,{h + 4},N,{kind},{kind}_PRC,0,{price}\n"
            for h in (2, 0, 1)
            for kind, price in (("MCC", 9), ("LMP", h + 1))
        ),
        None,
        "2026-07-04T10:00Z",
        60,
    ),
    "AEMO": (
        lines(
            "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP",
            "SA1,2026/01/04 00:{:02}:00,900,{}",
            [5, 10, 15],
        ),
        "SA1",
        "2026-01-03T14:00Z",
        5,
    ),
    "OMIE": (
        lines("MARGINALPDBC;", "2026;07;04;{};9;{};", [1, 2, 3]) + "\n2026;07;04;24;;;\n*",
        "ES",
        "2026-07-03T22:00Z",
        60,
    ),
    "OPCOM": (
        lines(
            "PIP pentru ziua de livrare: 04/07/2026\n\n"
            ",Pret mediu [lei/MWh],Volum [MWh],Rezolutie\nBase (1-24),8,9,PT15M\n\n"
            "Zona de tranzactionare,Interval,Pret de Inchidere [lei/MWh],Volum [MW],Rezolutie",
            "Romania,{},{},900,PT15M",
            [1, 2, 3],
        ),
        None,
        "2026-07-03T22:00Z",
        15,
    ),
    "PSE": (
        json.dumps(
            {
                "value": [
                    {
                        "dtime": f"2026-07-04 02:{m + 15}:00",
                        "period": f"02:{m:02} - 02:{m + 15}",
                        "rce_pln": n,
                        "dtime_utc": f"2026-07-04 00:{m + 15}:00",
                        "period_utc": f"00:{m:02} - 00:{m + 15}",
                        "business_date": "2026-07-04",
                        "publication_ts_utc": "2026-07-03 11:42:15.651",
                    }
                    for n, m in enumerate((0, 15, 30), 1)
                ]
            }
        ),
        None,
        "2026-07-04T00:00Z",
        15,
    ),
    "Elexon": (
        lines(
            "SettlementDate,SettlementPeriod,DataProvider,Price,Volume",
            "2026-07-04,{0},A,{1},8\n2026-07-04,{0},B,0,0",
            [1, 2, 3],
        ),
        "A",
        "2026-07-03T23:00Z",
        30,
    ),
    "JEPX": (
        lines(
            "受渡日,時刻コード,約定総量(kWh),エリアプライス東京(円/kWh),エリアプライス関西(円/kWh)",
            "2026/07/04,{},900,0.00{},9",
            [1, 2, 3],
        ).encode("cp932"),
        "東京",
        "2026-07-03T15:00Z",
        30,
    ),
    "Tibber": (
        json.dumps(
            {
                "data": {
                    "viewer": {
                        "homes": [
                            {
                                "priceInfo": {
                                    "tomorrow": [],
                                    "today": [
                                        {
                                            "total": h / 1000,
                                            "energy": 9,
                                            "tax": 8,
                                            "startsAt": f"2026-07-04T0{h}:00:00.000+02:00",
                                            "level": "LOW" * h,
                                        }
                                        for h in (1, 2, 3)
                                    ],
                                }
                            }
                        ]
                    }
                }
            }
        ),
        None,
        "2026-07-03T23:00Z",
        60,
    ),
}


@pytest.mark.parametrize("name", MARKETS)
def test_a_market_is_read_by_its_own_clock_whatever_the_sites(name):
    text, zone, first, minutes = MARKETS[name]
    series = read(text, zone=zone, site_timezone="Europe/Lisbon")
    assert (series.format, facts(series)) == (name, run(first, minutes, 3))


TWO_BY_TWO = lines(
    "time,name,buy (EUR/MWh),sell (EUR/MWh)",
    "2026-03-14 0{0}:00,N,{1},8\n2026-03-14 0{0}:00,S,9,9",
    range(3),
)
WHOLE_DAY = [f"2026-03-{14 + h // 24} {h % 24:02}:00" for h in HOURS]


@pytest.mark.parametrize(
    ("text", "answers", "first", "count"),
    [
        (TWO_BY_TWO, ["Europe/Amsterdam", "'N'", "'N+buy'"], "2026-03-13T23:00Z", 3),
        (
            lines(f"day (UTC),hour,{EUR}", "03/04/2026,{},{}", [7, 8]),
            ["mdy", "end"],
            "2026-03-04T06:00Z",
            2,
        ),
        (
            lines(f"day (UTC),hour,{EUR}", "03/04/2026,{},{}", [7, 8]),
            ["dmy", "start"],
            "2026-04-03T07:00Z",
            2,
        ),
        (lines("time,price", "{}Z,{}", WHOLE_DAY), ["EUR/MWh"], "2026-03-14T01:00Z", 24),
        (
            lines(f"day,hour,{EUR}", "2026-03-29,{},{}", HOURS),
            ["Europe/Amsterdam", "Etc/GMT-1"],
            "2026-03-28T23:00Z",
            24,
        ),
    ],
    ids=["row and column", "month first", "day first", "unit", "winter time"],
)
def test_following_the_cures_that_are_offered_gives_the_right_prices(text, answers, first, count):
    options = {}
    for _ in answers:
        with pytest.raises(PriceError) as refusal:
            read(text, **options)
        flag, offer = re.search(r"[Ss]et --([\w-]+) to (.*)", str(refusal.value)).groups()
        answer = [answer for answer in answers if answer in offer][-1]
        options[flag.replace("-", "_")] = answer.strip("'")
    assert facts(read(text, **options)) == run(first, 60, count)


def test_the_units_that_are_offered_allow_for_crowns():
    text = "time,NO1\n2026-03-14T00:00Z,1.46"
    with pytest.raises(PriceError, match=r"NOK/kWh if 1\.46 means 1\.46 for a kWh"):
        read(text)
    assert facts(read(text, unit="NOK/kWh"))[0][2] == 1460


def test_only_units_that_give_a_likely_price_are_offered():
    with pytest.raises(PriceError, match=r"to EUR/MWh if 151\.5 means 0\.1515 for a kWh\. "):
        read("time,price\n2026-03-14T00:00Z,151.5")
    assert "Check the unit" in read("time,price\n2026-03-14T00:00Z,151.5", unit="EUR/kWh").notes[-1]


def test_columns_can_be_named_by_title_or_number_and_the_reading_is_shown():
    text = lines(
        'a,b,c,"d, net",e,f',
        "2026-03-14,{0},x,{1},8,EUR/MWh\n2026-03-14,{0},y,9,8,EUR/MWh",
        [1, 2, 3],
    )
    series = read(
        text, columns="time=a+b,price=d, net,zone=3,unit=f", zone="x", stamps="end", **BERLIN
    )
    assert facts(series) == run("2026-03-13T23:00Z", 60, 3)
    assert series.read_as["prices"] == "'d, net'"
    assert series.read_as["times"] == "'a' and 'b'"
    assert series.read_as["time zone"] == "Europe/Berlin, as given"


def test_a_workbook_with_dates_at_midnight_and_hour_numbers_is_read():
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in [["Day", "Hour", EUR], *([date(2026, 3, 14), hour, hour] for hour in (1, 2, 3))]:
        book.active.append(row)
    book.save(file)
    assert facts(read(file.getvalue(), **BERLIN)) == run("2026-03-13T23:00Z", 60, 3)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (lines(f"day,period,{EUR}", "2026-03-14,{},{}", [1, 2, 3]), {}, "numbers no whole day"),
        (lines(f"day,hour,{EUR}", "2026-03-14,{},{}", [24, 25]), {}, "line 3: .* has 24 hours"),
        (lines(f"day,hour,{EUR}", "2026-10-25,{},{}", HOURS[:9]), {}, "has 25 hours .* for 9"),
        ("SETTLEMENTDATE,RRP\n4/1/2026 0:05,1", {}, "Set --date-order"),
        (f"hour,{EUR}\n1,1\n2,2", {}, "no date stands above"),
        (f"1.3.2026 or 2.3.2026\nhour,{EUR}\n1,1\n2,2", {}, "several dates"),
        (THREE_HOURS["from and to"], {"stamps": "end"}, "both the start and the end"),
        (TWO_BY_TWO, {"zone": "N+hire"}, "'hire' is not one of .* 'N\\+buy', 'N\\+sell'"),
        (TWO_BY_TWO, {"columns": "cost=buy"}, "The roles are time, end, price"),
        (TWO_BY_TWO, {"columns": "price=x", "beside_sessions": True}, "--price-columns gives"),
        (TWO_BY_TWO, {"stamps": "middle", "prefix": "[prices] "}, "] stamps: write start or end"),
        ("<a>" * 5000 + "</a>" * 5000, {}, "no list of prices"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_what_could_be_misread_is_refused(text, options, message):
    with pytest.raises(PriceError, match=message):
        read(text, **BERLIN, **options)


@pytest.mark.parametrize("text", ["[]", '{"data": []}', '{"a": {"today": [], "tomorrow": []}}'])
def test_an_empty_reply_means_that_nothing_is_published_yet(text):
    with pytest.raises(NoPrices):
        read(text)
