from datetime import UTC, datetime

import pytest

from simulators.session_file import SessionFileError, read_sessions

HEADER = "station,arrival,departure,energy_kwh\n"
FIRST = "A,2026-03-10T08:00:00+01:00,2026-03-10T12:00:00+01:00,9.5\n"
SECOND = "Bé,2026-03-10T09:00:00+01:00,2026-03-10T17:30:00+01:00,20\n"
GOOD = HEADER + FIRST + SECOND


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "sessions.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_sessions(path)

    return read


@pytest.mark.parametrize(
    "content",
    [
        GOOD,
        GOOD.encode("utf-8-sig"),
        GOOD.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        GOOD.replace(",", ";").replace("9.5", "9,5"),
        GOOD.replace(",", " , ").replace("T", " "),
        GOOD.replace("9.5", '"9,5"').replace("-03-", "/3/"),
        GOOD.replace("energy_kwh", '"Energy (kWh)"').replace("station", "STATION"),
        GOOD.replace("\n", ",note\n"),
        "Export of March\n\n" + HEADER + "\n" + SECOND + ",,,\n" + HEADER + FIRST.strip(),
    ],
)
def test_ordinary_ways_to_save_a_table_give_the_same_stays(read, content):
    assert [(s.station, s.arrival, s.energy_kwh) for s in read(content)] == [
        ("A", datetime(2026, 3, 10, 7, tzinfo=UTC), 9.5),
        ("Bé", datetime(2026, 3, 10, 8, tzinfo=UTC), 20),
    ]


def test_times_without_an_offset_are_taken_as_they_stand(read):
    assert read(GOOD.replace("+01:00", ""))[0].arrival == datetime(2026, 3, 10, 8, tzinfo=UTC)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (HEADER, "no stays"),
        (GOOD.replace("departure", "end"), "line 1: no column is named departure"),
        (GOOD.replace("kwh", "kwh,station"), "line 1: two columns"),
        (GOOD.encode("cp1252"), "line 3: .* UTF-8"),
        (GOOD.replace("9.5", ""), "line 2: it gives no energy_kwh"),
        (GOOD.replace("9.5", "9,5"), "line 2: it has 5 cells"),
        (GOOD.replace("9.5", "-1"), "line 2: energy_kwh '-1'"),
        (GOOD.replace("9.5", "nan"), "line 2: energy_kwh 'nan'"),
        (GOOD.replace("9.5", "9500"), "line 2: .* Wh"),
        (GOOD.replace("A,", '"A,'), "line 2: .* quotation marks"),
        (GOOD.replace("2026-03-10T09", "10/03/2026 09"), "line 3: arrival .* year first"),
        (GOOD.replace("03-10T09", "02-30T09"), "line 3: arrival .* not a valid"),
        (GOOD.replace("T12", "T07"), "line 2: departure is not after"),
        (GOOD.replace("2026-03-10T12", "2062-03-10T12"), "line 2: .* 31 days"),
        (HEADER + FIRST + SECOND.replace("2026", "2062"), "line 3: .* 400 days"),
        (HEADER + FIRST + SECOND.replace("+01:00", ""), "line 3: a time has no UTC offset"),
        (GOOD.replace("Bé", "A"), "line 3: .* before the one on line 2 has left"),
    ],
)
def test_a_file_with_a_row_that_cannot_be_used_is_refused_with_the_line(read, content, message):
    with pytest.raises(SessionFileError, match=message):
        read(content)


def test_the_first_problems_are_listed_and_the_rest_counted(read):
    with pytest.raises(SessionFileError, match=r"(?s)line 2:.*line 6:.*and 3 more"):
        read(HEADER + "A,x,y,1\n" * 8)
