"""The sheets of an xlsx workbook as rows of text. openpyxl parses with defusedxml."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from datetime import datetime, time, timedelta

MAX_UNPACKED_BYTES = 100_000_000
MAX_CELLS = 5_000_000

Sheet = tuple[str, list[tuple[int, list[str]]]]


class WorkbookError(ValueError):
    """The message gives the cure."""


def sheets(data: bytes) -> list[Sheet]:
    """Each visible sheet's name and numbered rows. A formula gives its last saved value."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            # zipfile never unpacks more than a member declares.
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > MAX_UNPACKED_BYTES:
            raise WorkbookError(
                f"the workbook unpacks to over {MAX_UNPACKED_BYTES // 10**6} MB. Save it as CSV."
            )
        with warnings.catch_warnings(action="ignore"):  # About styles, which are not read.
            return list(_read(data))
    except WorkbookError:
        raise
    except Exception as error:  # A damaged workbook can raise nearly anything.
        raise WorkbookError(
            'this is not an xlsx workbook that can be read. Save it as .xlsx or "CSV UTF-8".'
        ) from error


def _read(data: bytes) -> Iterator[Sheet]:
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    cells = 0
    for sheet in book.worksheets:
        if sheet.sheet_state != "visible":
            continue
        sheet.reset_dimensions()  # Exporters often state them wrongly.
        rows = []
        for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
            cells += len(values) + 1
            if cells > MAX_CELLS:
                raise WorkbookError(f"the workbook has over {MAX_CELLS} cells. Save it as CSV.")
            if values:
                rows.append((line, [_text(value) for value in values]))
        yield sheet.title, rows


def _text(value: object) -> str:
    if isinstance(value, datetime):  # Stored as a fraction of a day, so a hair off the second.
        return (value + timedelta(milliseconds=500)).isoformat(" ", "seconds")
    if isinstance(value, time):
        value = datetime.combine(datetime.min, value) - datetime.min  # noqa: DTZ901
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, float):
        text = f"{value:.15g}"
        # A fourth decimal, so that 1.234 cannot be taken for a thousand and more.
        return f"{text}0" if text[-4:-3] == "." and "e" not in text else text
    return "" if value is None else str(value)
