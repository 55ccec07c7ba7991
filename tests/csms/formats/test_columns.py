from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from csms.formats.columns import zone_in_title
from csms.formats.local_time import instants_in_order
from csms.formats.prices import read_prices
from csms.formats.series_file import load_series
from csms.formats.session_file import load_sessions


@pytest.mark.parametrize(
    ("title", "hours"),
    [
        ("Start (UTC)", 0),
        ("startutctime", 0),
        ("ToUTC", 0),
        ("Time GMT-7", -7),
        ("Time (UTC+05:30)", 5.5),
        ("Plug out (CET)", None),
        ("PlugOutCET", None),
    ],
)
def test_a_title_may_give_its_columns_offset(title, hours):
    zone = zone_in_title(title)
    assert (zone and zone.utcoffset(None) / timedelta(hours=1)) == hours


def test_prices_series_and_sessions_read_an_offset_in_a_title_alike(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text(
        "Start (UTC+05:30),hours,price (EUR/kWh),kWh\n"
        "2026-03-10 08:00,1:00,0.20,5\n2026-03-10 09:00,1:00,0.30,4\n"
    )
    named = {"arrival": "1", "duration": "hours", "energy": "kWh"}
    start = datetime(2026, 3, 10, 2, 30, tzinfo=UTC)
    assert load_sessions(path, columns=named).stays[0].arrival == start
    assert load_series(path, columns={"power": "kWh"}).times[0] == start
    path.write_text("Start (UTC+05:30),price (EUR/kWh)\n2026-03-10 08:00,0.20\n")
    assert read_prices(path.read_bytes()).periods[0].start == start.timestamp()


@pytest.mark.parametrize("direction", [1, -1])
def test_rows_through_both_clock_changes_get_their_instants_in_either_order(direction):
    texts = ["2026-03-29 02:30", *(f"2026-10-25 0{hour}:00" for hour in (1, 2, 2, 3))]
    written = list(map(datetime.fromisoformat, texts))
    first = datetime(2026, 10, 24, 23, tzinfo=UTC)
    expected = [None, *(first + timedelta(hours=n) for n in range(4))]
    found = instants_in_order(written[::direction], ZoneInfo("Europe/Berlin"))
    assert found == expected[::direction]
