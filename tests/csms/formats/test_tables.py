import io
import zipfile
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from csms.formats import workbook
from csms.formats.numbers import decimal_mark, number
from csms.formats.tables import TableError, read_table
from csms.formats.timestamps import read_duration, read_stamp


def read(data, **options):
    return read_table(data, lambda cells: "id" in cells, **options)


def test_rows_keep_their_lines_past_titles_blanks_and_quoted_line_breaks():
    table = read(b'Cards, all\n\nid;name\n1;"a\nb"\n;\nid;name\n2\nTotal;2\nTotal;2026-03-10\n')
    assert (table.header_line, table.header, table.separator) == (3, ["id", "name"], ";")
    assert table.rows == [(4, ["1", "a\nb"]), (8, ["2", ""]), (10, ["Total", "2026-03-10"])]
    assert (table.titles, table.totals) == ([(1, ["Cards, all"])], [(9, ["Total", "2"])])


def test_a_legacy_code_page_is_read_only_on_request_and_then_noted():
    data = "id\nZoë".encode("cp1252")
    with pytest.raises(TableError, match=r"line 2: .* UTF-8"):
        read(data)
    table = read(data, legacy=True)
    assert table.rows == [(2, ["Zoë"])] and "Windows-1252" in table.notes[0]


def test_too_many_rows_and_a_damaged_or_swollen_workbook_are_refused(monkeypatch):
    with pytest.raises(TableError, match="line 4: more than 2 rows"):
        read(b"id\n1\n2\n3\n", max_rows=2)
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", " " * 2_000_000)
    with pytest.raises(TableError, match="not an xlsx workbook"):
        read(data.getvalue())
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 1_000_000)
    with pytest.raises(TableError, match="unpacks to over 1 MB"):
        read(data.getvalue())


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,234", "0,5"], [1.234, 0.5]),
        (["1,234", "0.5"], [1234, 0.5]),
        (["2,898E+01", "1,234"], [28.98, 1.234]),
        (["1.234", "1.234.567"], [1234, 1234567]),
        (["1\u202f234,5", "\u22122"], [1234.5, -2]),
        (["(0.4)", "2.5-"], [-0.4, -2.5]),
        (["1'234.5", "1e3"], [1234.5, 1000]),
    ],
)
def test_the_whole_column_says_which_mark_is_decimal(cells, values):
    assert [number(cell, decimal_mark(cells)) for cell in cells] == values


def test_a_column_that_could_be_thousands_throughout_has_no_mark():
    assert decimal_mark(["1,234", "12", ""]) is None


@pytest.mark.parametrize(
    ("cell", "moment"),
    [
        ("14.03.2026 13.30", "2026-03-14T13:30:00"),
        ("14.03.26 13", "2026-03-14T13:00:00"),
        ("Mar 14, 2026 1 PM", "2026-03-14T13:00:00"),
        ("2026-03-14T13-05", "2026-03-14T13:00:00-05:00"),
        ("2026-03-14 13:30 CET +01:00", "2026-03-14T13:30:00+01:00"),
        ("14. 3. 26", "2026-03-14T00:00:00"),
    ],
)
def test_a_time_after_a_date_needs_no_colon(cell, moment):
    assert read_stamp(cell).at("dmy").isoformat() == moment


@given(st.text("0123456789-/.:, TZ+hpme", max_size=30) | st.text(max_size=10))
def test_any_cell_gives_a_value_or_a_value_error(cell):
    with suppress(ValueError):
        stamp = read_stamp(cell)
        assert all(1971 <= stamp.at(order).year <= 2200 for order in stamp.dates)
    with suppress(ValueError):
        assert read_duration(cell).days >= 0
    with suppress(ValueError):
        assert abs(number(cell)) < float("inf")
