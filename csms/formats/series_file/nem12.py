"""NEM12, the Australian market's file of interval readings, as a table."""

from dataclasses import replace

from csms.formats.tables import MAX_ROWS, Row, Table, TableError

_DIRECTIONS = {"E": "import", "B": "export"}
# The market keeps Brisbane's time all year.
_HEADER = ["meter", "channel", "date", "start (UTC+10)", "duration", "value", "unit"]


def is_first_record(cells: list[str]) -> bool:
    return [cell.upper() for cell in cells[:2]] == ["100", "NEM12"] or _is_channel(cells)


def _is_channel(cells: list[str]) -> bool:
    minutes = len(cells) >= 9 and cells[8].lstrip("0") in ("1", "5", "10", "15", "30", "60")
    return minutes and cells[0] == "200" and cells[7].isalpha()


def is_nem12(table: Table) -> bool:
    return is_first_record(table.header)


def as_table(table: Table) -> Table:
    """A 200 record names a channel, and each 300 record under it holds one of its days."""
    rows: list[Row] = []
    meter = channel = unit = ""
    minutes = 0
    for line, cells in sorted(
        [*table.titles, *table.repeats, Row(table.header_line, table.header), *table.rows]
    ):
        if cells[0] == "200":
            if not _is_channel(cells):
                raise TableError(f"line {line}: this NEM12 record gives no interval length.")
            meter, suffix, unit, minutes = cells[1], cells[4], cells[7], int(cells[8])
            direction = _DIRECTIONS.get(suffix[:1].upper())
            channel = f"{direction} T{suffix[1:]}" if direction else ""
        elif cells[0] == "300" and channel:
            count = 1440 // minutes
            if len(cells) < count + 2:
                raise TableError(f"line {line}: it has fewer than a day's {count} values.")
            missing = cells[count + 2 : count + 3] == ["N"]
            for index, value in enumerate(cells[2 : count + 2]):
                clock = "{:02}:{:02}".format(*divmod(index * minutes, 60))
                figure = "" if missing else value
                rows.append(
                    Row(line, [meter, channel, cells[1], clock, str(minutes), figure, unit])
                )
            if len(rows) > MAX_ROWS:
                raise TableError(f"line {line}: more than {MAX_ROWS} values. Split the file.")
    return replace(table, header=list(_HEADER), rows=rows, titles=[], widths={})
