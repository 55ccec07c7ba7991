import json
from datetime import datetime
from decimal import Decimal
from itertools import pairwise
from pathlib import Path

import pytest

from csms.formats.prices import MAX_BYTES, PriceError, ReadOptions, read_prices
from csms.formats.timestamps import iso

SAMPLES = Path(__file__).parent / "samples"
A44 = (SAMPLES / "a44.xml").read_text()


def read(text, **options):
    return read_prices(text.encode(), ReadOptions(**options))


def brief(series):
    """Each period's start in UTC, its minutes and its price."""
    return [(iso(s)[11:16], (e - s) / 60, float(price)) for s, e, price in series.periods]


# Count, minutes, first and last start; then the first, last, least, most and sum, as published.
PUBLIC = """
entsoe_old_DE_2024_spring_dst.csv 71 60 2024-03-29T23:00 2024-04-01T21:00 69.3 7.47 -0.01 117.29 3414.43 3
entsoe_old_FR_2019_autumn_dst.csv 73 60 2019-10-25T22:00 2019-10-28T22:00 28.98 37.84 11.58 63.62 2524.45 0
entsoe_new_FI_2025_autumn_dst_15min.csv 196 15 2025-10-24T22:00 2025-10-26T22:45 5.37 4.68 0.47 28.84 1097.37 0
smard_2024_spring_dst.csv 71 60 2024-03-29T23:00 2024-04-01T21:00 69.3 7.47 -0.01 117.29 3414.43 3
smard_2024_quarterhour_sparse.csv 24 60 2024-05-11T22:00 2024-05-12T21:00 65.49 35.61 -135.45 75.74 42.75 9
awattar_AT_2025-05-11_negative.json 24 60 2025-05-10T22:00 2025-05-11T21:00 99.82 90.69 -252.6 117.19 408.82 9
octopus_agile_negative.json 11 30 2020-05-23T00:00 2020-05-23T05:00 0 -5.817 -8.82 0 -59.84 10
ember_NL_2023_negative.csv 48 60 2023-07-01T00:00 2023-07-02T23:00 83.28 43.5 -500 98.8 -841.53 15
clean_NL_2019-10_hourly.csv 840 60 2019-09-30T00:00 2019-11-03T23:00 24.4 26.68 12.57 67.95 31417.04 0
"""  # noqa: E501


@pytest.mark.parametrize("facts", PUBLIC.strip().split("\n"), ids=lambda line: line.split()[0])
def test_public_files_give_their_known_facts(public_data, facts):
    name, count, minutes, first, last, *figures = facts.split()
    options = ReadOptions(zone="DE/LU" if "smard" in name else None)
    series = read_prices((public_data / "prices" / name).read_bytes(), options)
    currency, scale = ("GBP", 100) if "octopus" in name else ("EUR", 1000)
    periods, prices = series.periods, [period.price * scale for period in series.periods]
    assert (series.currency, len(periods)) == (currency, int(count))
    assert {end - start for start, end, _ in periods} == {int(minutes) * 60}
    assert all(a.end == b.start for a, b in pairwise(periods))
    assert (iso(periods[0].start)[:16], iso(periods[-1].start)[:16]) == (first, last)
    found = [prices[0], prices[-1], min(prices), max(prices), round(sum(prices), 2)]
    assert [*found, sum(price < 0 for price in prices)] == list(map(Decimal, figures))


@pytest.mark.parametrize(
    ("name", "known"),
    [
        ("entsoe_old_FR_2019_autumn_dst.csv", {"10-27T00:00": "21.13", "10-27T01:00": "11.58"}),
        ("entsoe_new_FI_2025_autumn_dst_15min.csv", {"10-26T00:00": "3.08", "10-26T01:00": "2.54"}),
        (
            "entsoe_a44_BE_60M_15M_mix.xml",
            {"10-05T22:00": "55.35", "10-06T21:45": "52.33", "10-06T22:00": "34.58"}
            | {"10-07T21:45": "77.18", "10-07T22:00": "64.98", "10-08T21:00": "50"},
        ),
    ],
)
def test_public_files_have_the_right_price_at_their_hard_moments(public_data, name, known):
    series = read_prices((public_data / "prices" / name).read_bytes())
    by_time = {iso(start)[5:16]: price * 1000 for start, _, price in series.periods}
    assert {at: by_time[at] for at in known} == {at: Decimal(p) for at, p in known.items()}
    assert "a44" not in name or len(by_time) == 96 + 96 + 24


@pytest.mark.parametrize(
    ("heading", "currency", "price"),
    [
        ("price_eur_per_mwh", "EUR", "0.0125"),
        ("Preis [ct/kWh]", None, "0.125"),
        ("Unit rate (p/kWh)", "GBP", "0.125"),
        ("prix c€/kWh", "EUR", "0.125"),
        ("pris öre/kWh", None, "0.125"),
        ("price [BAM/MWh]", "BAM", "0.0125"),
        ("Price (Eur/K Wh)", "EUR", "12.5"),
        ("SEK_per_kWh", "SEK", "12.5"),
        ("Region C price (USD/kWh)", "USD", "12.5"),
    ],
)
def test_the_unit_is_read_from_the_heading(heading, currency, price):
    series = read(f"start,{heading}\n2026-03-14T00:00Z,12.50")
    assert (series.currency, series.periods[0].price) == (currency, Decimal(price))


@pytest.mark.parametrize(
    "text",
    [
        "Datum;Uhrzeit;Preis\n14.03.2026;01:00;0,2\n14.03.2026;01:30;-0,1",
        "Day,Hour,Price\n14/03/2026,01:00 - 01:30,0.2\n14/03/2026,01:30 - 02:00,-0.1",
        "time\tprice\n3/14/2026 1:30 AM\t-0.1\n3/14/2026 1:00 AM\t0.2",
        "start,price\n,EUR/kWh\n2026-03-14 01:00,0.2\n2026-03-14 01:30,-0.1",
        'Start date;price\n"Mar 14, 2026 1:00 AM";0.2\n"Mar 14, 2026 1:30 AM";-0.1',
        "Datum;Preis\n14. März 2026 01.00;0,2\n14. März 2026 01.30;-0,1",
        "2026-03-14 01:00;0,2\n2026-03-14 01:30;-0,1",
        "My prices\n\nfrom,to,price\n14 Mar 2026 01:00,,0.2\n14 Mar 2026 01:30,,-0.1\nSource: me",
        '[{"time": 1773446400, "value": 0.2}, {"time": 1773448200000, "value": -0.1}]',
        "Time (UTC+1),price\n2026-03-14 01:00,0.2\n2026-03-14 01:30,\u22120.1\nTotal,0.1",
    ],
)
def test_plain_tables_are_read_however_they_are_written(text):
    series = read(text, timezone="Europe/Berlin", unit="EUR/kWh")
    assert brief(series) == [("00:00", 30, 0.2), ("00:30", 30, -0.1)]
    assert iso(series.periods[0].start).startswith("2026-03-14")


@pytest.mark.parametrize("order", [1, -1])
def test_the_repeated_autumn_hour_is_told_apart_by_the_order_of_the_rows(order):
    rows = [f"2026-10-25 0{hour}:00,{n}" for n, hour in enumerate([1, 2, 2, 3])][::order]
    series = read("\n".join(["start,EUR/kWh", *rows]), timezone="Europe/Paris")
    assert brief(series) == [("23:00", 60, 0), ("00:00", 60, 1), ("01:00", 60, 2), ("02:00", 60, 3)]


def test_a_missing_row_leaves_a_gap_and_a_change_of_step_does_not():
    times = ["00:00", "01:00", "02:00", "02:15", "02:30", "03:00", "03:15"]
    series = read("start,EUR/kWh\n" + "".join(f"2026-03-14T{at}Z,1\n" for at in times))
    assert [minutes for _, minutes, _ in brief(series)] == [60, 60, 15, 15, 15, 15, 15]


def test_prices_at_uneven_times_hold_until_the_next():
    rows = "".join(f"2026-03-14T{at}:00Z,1\n" for at in ("00", "07", "17", "20"))
    assert [m / 60 for _, m, _ in brief(read(f"start,EUR/kWh\n{rows}"))] == [7, 10, 3, 3]


def test_days_that_follow_each_other_settle_the_order_of_day_and_month():
    series = read("start,EUR/kWh\n03/01/2026 23:00,1\n03/02/2026 00:00,2", timezone="UTC")
    assert iso(series.periods[0].start) == "2026-03-01T23:00:00Z"


def test_a_date_with_points_has_its_day_first():
    series = read("start,EUR/kWh\n02.03.2026 00:00,1\n02.03.2026 01:00,2", timezone="UTC")
    assert iso(series.periods[0].start) == "2026-03-02T00:00:00Z"


def test_a_price_of_five_digits_is_not_taken_for_a_count_of_days():
    series = read("HUF/MWh,start\n45000,2026-03-14T00:00Z\n45001,2026-03-14T01:00Z")
    assert brief(series) == [("00:00", 60, 45), ("01:00", 60, 45.001)]


def test_energi_data_service_gives_the_zone_and_currency_asked_for_in_csv_and_json():
    text = (SAMPLES / "energinet.csv").read_text()
    assert brief(read(text, zone="dk1")) == [("00:00", 60, -0.01), ("01:00", 60, 0.2)]
    assert read(text, zone="DK1", currency="DKK").periods[1].price == Decimal("1.492")
    assert read(text.upper(), zone="DK1").periods == read(text, zone="DK1").periods
    record = {"TimeDK": "2026-03-14T01:00:00", "PriceArea": "DK1", "DayAheadPriceEUR": 99.125}
    records = [{"TimeUTC": f"2026-03-14T00:{m}:00", **record} for m in ("15", "00")]
    series = read(json.dumps({"total": 192, "records": records}))
    assert brief(series) == [("00:00", 15, 0.099125), ("00:15", 15, 0.099125)]
    assert "2 of 192" in series.notes[0]


@pytest.mark.parametrize("key", ["multiAreaEntries", "multiIndexEntries"])
def test_nord_pool_gives_one_area_in_its_stated_currency(key):
    text = (SAMPLES / "nordpool.json").read_text().replace("multiAreaEntries", key)
    series = read(text, zone="SE3")
    assert series.currency == "NOK"
    assert brief(series) == [("23:00", 15, 0.41025), ("23:15", 15, -0.003125)]


def test_an_octopus_rate_with_no_end_holds_until_further_notice():
    rate = {"value_exc_vat": 20, "value_inc_vat": 21, "valid_from": "2026-01-01T00:00:00Z"}
    [period] = read(json.dumps({"results": [rate | {"valid_to": None}]})).periods
    assert (period.price, iso(period.end)[:4]) == (Decimal("0.21"), "2100")


def with_second_series(*changes):
    second = A44[A44.index("<TimeSeries>") : A44.index("</Publication")].replace("80.5", "7")
    for old, new in changes:
        second = second.replace(old, new)
    return A44.replace("<TimeSeries>", second + "<TimeSeries>")


SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"
POINT_3 = "<Point><position>3</position><price.amount>-4</price.amount></Point>"


@pytest.mark.parametrize(
    "text",
    [
        A44,
        with_second_series(("<curveType>", f"<{SEQUENCE}>2</{SEQUENCE}><curveType>")),
        with_second_series((">A01<", ">A07<")),
        with_second_series(("PT15M", "PT60M"), (POINT_3, "")),
        with_second_series(("10YNL----------L", "10YBE----------2")),
    ],
    ids=["alone", "sequence 2", "intraday", "hourly", "other zone"],
)
def test_an_a44_document_gives_the_finest_day_ahead_prices_with_omitted_points_repeated(text):
    assert [price for *_, price in brief(read(text, zone="NL"))] == [0.0805, 0.0805, -0.004, -0.004]


def test_xml_is_read_in_the_encoding_that_it_declares():
    text = A44.replace("UTF-8", "windows-1252").replace("<type>", "<!-- é --><type>")
    assert read_prices(text.encode("cp1252")).periods == read(A44).periods


def test_an_omitted_point_is_a_gap_under_curve_type_a01():
    assert [at for at, *_ in brief(read(A44.replace(">A03<", ">A01<")))] == ["23:00", "23:30"]


HEAD = "start,price (EUR/MWh)\n"


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("start,price\n2026-03-14T00:00Z,1", {}, "no unit. Set --unit"),
        (HEAD + "2026-03-14 00:00,1", {}, "line 2: .* Set --timezone"),
        (HEAD + "2026-03-29 02:00,1", {"timezone": "Europe/Rome"}, "line 2: the clocks .* skipped"),
        (HEAD + "02/03/2026 00:00,1", {"timezone": "UTC"}, "either way round"),
        (HEAD + "2026-02-30T00:00Z,1", {}, "line 2: there is no day"),
        (HEAD + "2026-03-14T00:00Z,1\n2026-03-14T00:00Z,2", {}, "line 3: a second price"),
        (HEAD + "2026-03-14T00:00Z,1\n2026-03-14T01:00Z,dear", {}, "line 3: 'dear' is no price"),
        (HEAD + "2026-03-14T00:00Z,1\n,2", {}, "line 3: '' is no date"),
        (HEAD + "2026-03-14T00:00Z,1,5", {}, "line 2: more cells"),
        (HEAD + '2026-03-14T00:00Z,"1,234"', {}, "decimals or thousands"),
        (HEAD + "2026-03-14T00:00Z,1", {"unit": "ct/kWh"}, "another unit"),
        (HEAD + "2026-03-14T00:00Z,1", {"currency": "GBP"}, "in EUR, not GBP"),
        (HEAD, {}, "no prices"),
        (
            "time,FR (EUR/MWh),BE (EUR/MWh)\n2026-03-14T00:00Z,1,2",
            {},
            "--zone to one of 'FR', 'BE'",
        ),
        (A44, {"zone": "FR"}, "'FR' is not one of its zones"),
        (A44.replace("<position>3", "<position>5"), {}, "outside 1 to 4"),
        (A44.replace("<end>2026", "<end>2126"), {}, "more than 500,000"),
        (A44[:400], {}, "not valid XML"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', {}, "entities"),
        ("<!DOCTYPE html><p>Log in", {}, "web page"),
        ('{"detail": "Not found."}', {}, "error reply"),
        ('{"data": [', {}, "line 1, column"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_what_cannot_be_read_for_sure_is_refused_with_its_place_and_cure(text, options, message):
    with pytest.raises(PriceError, match=message):
        read(text, **options)


def test_an_oversized_file_is_refused_unread():
    with pytest.raises(PriceError, match="larger than 32 MiB"):
        read_prices(bytes(MAX_BYTES + 1))


@pytest.mark.fresh_interpreter
def test_the_command_prints_utc_periods_as_json_or_a_table(csms):
    result = json.loads(csms("prices", SAMPLES / "plain.csv", "--json").stdout)
    first = result["prices"][0]
    assert (result["currency"], first["price"]) == ("EUR", 0.214)
    assert datetime.fromisoformat(first["end"]) == datetime.fromisoformat("2026-03-14T00:00Z")
    table = csms("prices", SAMPLES / "plain.csv", "--timezone", "europe/berlin").stdout
    assert "2026-03-14 02:00 CET" in table
    assert "4 prices of 60 minutes" in table


def test_the_command_names_the_file_and_its_zones_when_none_is_chosen(csms):
    result = csms("prices", SAMPLES / "energinet.csv", "--json")
    assert (result.returncode, result.stdout) == (2, "")
    assert (
        "energinet.csv: it holds several zones. Set --zone to one of 'DK1', 'DK2'" in result.stderr
    )
