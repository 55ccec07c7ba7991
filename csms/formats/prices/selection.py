"""Keep the rows of one series, in a table that has several zones, nodes or kinds of price."""

from collections.abc import Collection, Sequence

from csms.formats.prices.amounts import is_number
from csms.formats.prices.series import ReadOptions
from csms.formats.prices.sheet import Sheet
from csms.formats.prices.zones import Choice

_ZONE = (
    "area|zone|zona|country|region|regionid|bzn|gebotszone|payment|node|pnode|location|geo"
    "|settlement point(?! price)"
)
_NO_SERIES = "time ?zone|zeitzone|tz|dst ?(flag)?|repeated|sequence|unit|currency"
_WHOLE_PRICE = "LMP"
"""Nodal markets list it beside its parts."""


def labels_of(sheet: Sheet, times: Collection[int]) -> list[int]:
    """The columns of names and codes."""
    codes = sheet.called("id|ptid")
    return [
        i
        for i in sheet.columns
        if i not in times
        and sheet.values[i]
        and (i in codes or not any(map(is_number, sheet.sample(i))))
    ]


def one_series(
    sheet: Sheet,
    when: Sequence[int],
    labels: Sequence[int],
    choice: Choice,
    options: ReadOptions,
    notes: list[str],
) -> Sheet:
    """`when` are the columns that together give a row's time."""
    named = sheet.named("zone", options)
    labels = [i for i in labels if i not in sheet.called(_NO_SERIES)]
    zones = named or [i for i in sheet.called(_ZONE) if i in labels]
    left = list(dict.fromkeys([*named, *labels]))
    while (column := _parting(sheet, when, left, zones, choice, named)) is not None:
        left.remove(column)
        names = sheet.values[column]
        if _WHOLE_PRICE in names and not choice.find(names):
            name = _WHOLE_PRICE
            notes.append(f"Of {sheet.name([column])}, only {name}, the whole price, is read.")
        else:
            name = choice.among(names)
        # A row without a name is every zone's, but only where that is a column of zones.
        shared = "" if column in zones else name
        sheet = sheet.with_rows([row for row in sheet.rows if row.cells[column] in (name, shared)])
    for column in left:
        if len(names := sheet.values[column]) == 1:
            choice.offer(names[0], is_zone=column in zones and not is_number(names[0]))
    return sheet


def _parting(
    sheet: Sheet,
    when: Sequence[int],
    labels: Sequence[int],
    zones: Sequence[int],
    choice: Choice,
    named: Sequence[int],
) -> int | None:
    """The column that best tells the remaining series apart."""
    varied = [i for i in labels if len(sheet.values[i]) > 1]
    if not varied or varied[0] in named:
        return next(iter(varied), None)
    times = [tuple(row.cells[i] for i in when) for row in sheet.rows]
    distinct = len(set(times))
    shared = 3 * distinct <= 2 * len(times)
    parted = {
        i: len({(time, row.cells[i]) for time, row in zip(times, sheet.rows, strict=True)})
        for i in varied
        if shared or i in zones
    }
    return max(
        (i for i in parted if i in zones or 2 * parted[i] >= 3 * distinct),
        key=lambda i: (
            (
                bool(choice.find(sheet.values[i])),
                _WHOLE_PRICE not in sheet.values[i],
                i in zones,
                parted[i],
                not is_number(sheet.values[i][0]),
            )
            if not _is_part(sheet, i, varied)
            else (False,) * 5
        ),
        default=None,
    )


def _is_part(sheet: Sheet, column: int, varied: Sequence[int]) -> bool:
    """Whether it only spells out what another column calls LMP and its parts."""
    names = sheet.values[column]
    return (
        _WHOLE_PRICE not in names
        and len(names) < 10
        and any(
            _WHOLE_PRICE in sheet.values[i]
            and len({(row.cells[i], row.cells[column]) for row in sheet.rows}) == len(names)
            for i in varied
        )
    )
