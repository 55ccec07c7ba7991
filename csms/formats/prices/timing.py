"""Find the columns that say when each price holds."""

import re
from dataclasses import dataclass, replace
from datetime import timedelta

from csms.formats.columns import Stamps, stamps_in_title, zone_in_title
from csms.formats.day_parts import clocks_in, number_in
from csms.formats.prices.series import PriceError, ReadOptions
from csms.formats.prices.sheet import Sheet
from csms.formats.prices.stamps import stamp_in
from csms.formats.timestamps import Stamp, halves

TIME = re.compile(
    r"time|dat[aeuo]|start|from|hour|mtu|zeit|heure|period|\b(day|tag|d[ií]a|fecha|hora|ora|doba"
    r"|dag|jour|tijd|tid|aika|he|utc|begin|von|bis|end|to|van|interval|hodina|godzina|uur|stunde)\b|受渡日"
)
HOUR = r"hours?|hr|he|hora|ora|heure|stunde|uur|godzina|hodina|óra|timme|tunti|saat|hourending"
PERIOD = r"periodo?|periode|perioda|interval|sp|mtu|quarter|slot|block|時刻コード"
_PRICED = re.compile(r"pri[cjsx]|preis|wh\b")
_NOT_DELIVERY = r"creat\w*|updat\w*|publi\w*|modified|issued?|intraday|trad(e|ing) date"


@dataclass(frozen=True, slots=True, kw_only=True)
class Timing:
    day: int | None
    """Holds the date, with or without the time. `None` if the date stands above the table."""
    clock: int | None = None
    number: int | None = None
    """Numbers the hours or periods of a day."""
    part: int | None = None
    """Numbers the parts of an hour, or gives the minute."""
    end: int | None = None
    stamps: Stamps | None = None
    """What the titles or the other columns show."""
    others: frozenset[int] = frozenset()
    """Every column that holds a time of any kind."""

    @property
    def columns(self) -> list[int]:
        return [i for i in (self.day, self.clock, self.number, self.part) if i is not None]


def timing_of(sheet: Sheet, options: ReadOptions) -> Timing:
    named, end = sheet.named("time", options), sheet.named("end", options)
    shapes = {i: _shape(sheet, i, named=i in named + end) for i in sheet.columns}
    for column in sheet.named("price", options):
        shapes[column] = None
    others = frozenset(i for i, shape in shapes.items() if shape)
    for column in named + end:
        if not shapes[column]:
            raise PriceError(
                f"{sheet.name([column])} holds no dates, times or hours."
                f" Correct {options.name('columns')}"
            )
    if named:
        shapes = {i: shapes[i] for i in named}
    elif len(aside := set(sheet.called(_NOT_DELIVERY)) & others) < len(others):
        dated = {i for i in others if shapes[i] in ("both", "date")}
        aside -= set(sheet.called("trad(e|ing) date")) if dated <= aside else set()
        shapes = {i: shape for i, shape in shapes.items() if i not in aside}

    def said(column: int) -> Stamps | None:
        return Stamps.END if column in end else stamps_in_title(sheet.header[column])

    def shaped(*kinds: str) -> list[int]:
        """Those that need no time zone come first, and then starts before ends."""
        ranks = {Stamps.START: 0, None: 1, Stamps.END: 2}
        found = [i for i, shape in shapes.items() if shape in kinds]
        return sorted(found, key=lambda i: (not _is_absolute(sheet, i), ranks[said(i)]))

    def end_of(start: int, among: list[int]) -> int | None:
        untitled = not any(sheet.header)
        fitting = [
            i
            for i in among
            if (untitled or said(i) is Stamps.END) and _is_utc(sheet, i) == _is_utc(sheet, start)
        ]
        return next((i for i in end or fitting if i != start), None)

    days, clocks, numbers = shaped("date"), shaped("clock"), shaped("number")
    if both := shaped("both"):
        first = both[0]
        timing = Timing(
            day=first,
            end=end_of(first, both + days + clocks * any(sheet.header)),
            stamps=said(first),
        )
        same = timing.end is not None and sheet.values[first] == sheet.values[timing.end]
        if same or (said(first) is None and _ends_its_range(sheet, both, clocks)):
            timing = replace(timing, end=None, stamps=Stamps.END)
        if days and said(first) is Stamps.END and said(days[0]) is Stamps.START and not clocks:
            timing = Timing(day=days[0], end=first)
    elif clocks and (len(sheet.values[clocks[0]]) > 1 or not numbers):
        clock = clocks[0]
        day = min(days, key=lambda i: _is_utc(sheet, i) != _is_utc(sheet, clock), default=None)
        timing = Timing(day=day, clock=clock, end=end_of(clock, clocks), stamps=said(clock))
    elif numbers and (not days or named or len(sheet.values[days[0]]) < len(sheet.rows)):
        number, part = _numbering(sheet, numbers)
        timing = Timing(day=next(iter(days), None), number=number, part=part, stamps=said(number))
    elif days:
        timing = Timing(day=days[0], end=end_of(days[0], days), stamps=said(days[0]))
    else:
        raise PriceError(
            f"{sheet.place(sheet.rows[0])}: no column holds the time at which each price starts."
            " Add one, with times such as 2026-03-02T14:00+01:00"
        )
    return replace(timing, others=others)


def _shape(sheet: Sheet, column: int, *, named: bool) -> str | None:
    """`both`, `date`, `clock`, `number` or none of them."""
    if not (cells := sheet.sample(column)):
        return None
    title = sheet.titles[column]
    counts = named or (bool(TIME.search(title)) and not _PRICED.search(title))
    stamps = [s for cell in cells if (s := stamp_in(halves(cell)[0], counts=counts)) is not None]
    if 2 * len(stamps) >= len(cells):
        timed = any(s.clock or s.zone for s in stamps) or any(halves(c)[1] for c in cells)
        return "both" if timed and not _only_days(stamps, sheet, column) else "date"
    if 2 * sum(clocks_in(cell) is not None for cell in cells) >= len(cells):
        return "clock"
    numbers = [n for cell in sheet.values[column][:400] if (n := number_in(cell)) is not None]
    if 2 * len(numbers) <= len(sheet.values[column]):
        return None
    seen = {n.number for n in numbers}
    titled = re.search(rf"\b({HOUR}|{PERIOD}|minutes?)\b", title) and not _PRICED.search(title)
    whole_day = max(seen) in (23, 24, 25, 48, 50, 96, 100) and seen >= set(range(1, max(seen)))
    if (
        named
        or titled
        or all(n.is_range for n in numbers)
        or (whole_day and _counts(sheet, column))
    ):
        return "number"
    return None


def _only_days(stamps: list[Stamp], sheet: Sheet, column: int) -> bool:
    """Midnights with an offset, each on many rows beside a column of hours."""
    repeated = 2 * len(sheet.values[column]) <= len(sheet.rows)
    return repeated and not any(s.clock for s in stamps) and bool(sheet.called(f"{HOUR}|{PERIOD}"))


def _counts(sheet: Sheet, column: int) -> bool:
    """Whether it counts the rows of a day, under a title in whatever language."""
    numbers = [n.number for cell in sheet.values[column][:20] if (n := number_in(cell))]
    priced = _PRICED.search(sheet.titles[column])
    return not priced and numbers in (sorted(numbers), sorted(numbers, reverse=True))


def _numbering(sheet: Sheet, numbers: list[int]) -> tuple[int, int | None]:
    """The column that numbers a day's periods, or those for its hours and for their parts."""
    hours = [i for i in numbers if i in sheet.called(HOUR)]
    hours.sort(key=lambda i: stamps_in_title(sheet.header[i]) is Stamps.END)
    rest = [i for i in numbers if i not in hours]
    rest.sort(key=lambda i: (i not in sheet.called(f"{PERIOD}|minutes?"), -len(sheet.values[i])))
    if not hours or not rest:
        return (hours or rest)[0], None
    if len(sheet.values[rest[0]]) > 25:
        return rest[0], None
    return hours[0], rest[0] if 1 < len(sheet.values[rest[0]]) <= 12 else None


def _is_utc(sheet: Sheet, column: int) -> bool:
    return zone_in_title(sheet.header[column]) is not None


def _is_absolute(sheet: Sheet, column: int) -> bool:
    stamp = stamp_in(halves(sheet.values[column][0])[0])
    return _is_utc(sheet, column) or bool(stamp and stamp.zone)


def _ends_its_range(sheet: Sheet, stamps: list[int], clocks: list[int]) -> bool:
    """Whether a column such as `00:00 - 00:15` shows that the time beside it is the end."""

    def agree(stamp_cell: str, range_cell: str) -> bool:
        stamp, pair = stamp_in(stamp_cell, counts=True), clocks_in(range_cell)
        if not (stamp and pair and pair[1]):
            return False
        return not ((stamp.clock or timedelta()) - (pair[1].clock or timedelta())).seconds

    return any(
        all(agree(row.cells[stamp], row.cells[clock]) for row in sheet.rows[:4])
        for stamp in stamps
        for clock in clocks
        if _is_utc(sheet, stamp) == _is_utc(sheet, clock)
    )
