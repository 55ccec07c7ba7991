"""A price table as it was found, with what its columns hold and what the user calls them."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from csms.formats.columns import named_columns
from csms.formats.prices.amounts import is_blank
from csms.formats.prices.series import PriceError, ReadOptions, quoted
from csms.formats.prices.units import words
from csms.formats.tables import Row, Table

ROLES = ("time", "end", "price", "zone", "unit")
_SAMPLE = 60


class Sheet:
    def __init__(self, table: Table, *, noun: str = "line", mark: str | None = None) -> None:
        """`noun` is what a row is called, and `mark` the decimal mark, if it is known."""
        self.table, self.header, self.rows = table, table.header, table.rows
        self.noun, self.mark = noun, mark
        self.columns = range(len(self.header))
        self.titles = [" ".join(words(title[:1000])) for title in self.header]
        self.above = [cell[:1000] for row in table.titles for cell in row.cells[:50] if cell]

    def with_rows(self, rows: list[Row], header: list[str] | None = None) -> "Sheet":
        table = replace(self.table, rows=rows, header=header or self.header)
        return Sheet(table, noun=self.noun, mark=self.mark)

    @cached_property
    def values(self) -> list[list[str]]:
        """What each column holds, once each and without blanks."""
        found = (dict.fromkeys([row.cells[i] for row in self.rows]) for i in self.columns)
        return [[cell for cell in cells if not is_blank(cell)] for cells in found]

    def sample(self, column: int) -> list[str]:
        cells = self.values[column]
        return cells[:_SAMPLE] + cells[_SAMPLE :: len(cells) // _SAMPLE + 1]

    def called(self, pattern: str) -> list[int]:
        """The columns that have these whole words in their title."""
        return [i for i in self.columns if re.search(rf"\b(?:{pattern})\b", self.titles[i])]

    def place(self, row: Row) -> str:
        return f"{self.noun} {row.line}"

    def name(self, columns: Sequence[int]) -> str:
        return " and ".join(
            quoted(self.header[i]) if self.header[i] else f"column {i + 1}" for i in columns
        )

    def named(self, role: str, options: ReadOptions) -> list[int]:
        """The columns that the user gives for a role."""
        if (title := roles_in(options).get(role)) is None:
            return []
        try:
            return named_columns(
                self.table, title, role, is_time=role == "time", option=options.name("columns")
            )
        except ValueError as error:
            raise PriceError(str(error).rstrip(".")) from None


def roles_in(options: ReadOptions) -> dict[str, str]:
    """A title may have commas, so only one that stands before `word=` parts two roles."""
    roles: dict[str, str] = {}
    for part in re.split(r",(?=\s*\w+\s*=)", options.columns) if options.columns else ():
        role, _, title = (text.strip() for text in part.partition("="))
        role = "time" if role.lower() == "start" else role.lower()
        if role not in ROLES or not title or role in roles:
            raise PriceError(
                f"{options.name('columns')}: write {quoted(part)} as role=title, with each role"
                f" once. The roles are {', '.join(ROLES)}"
            )
        roles[role] = title
    return roles
