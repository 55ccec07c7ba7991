"""Remember which ledger entries are on no document, so that drafts need not search five years."""

import asyncio
from array import array
from bisect import bisect_right
from collections.abc import Sequence
from functools import partial

from csms.services.records import Records
from csms.store import invoices, uninvoiced

_SEARCHED, _WINDOW = 20_000, 2000
"""Entries in one query, which is as long as a charger's write may have to wait."""


class OpenEntries:
    """Neither an entry nor its place on a document ever changes, so nothing can open again."""

    def __init__(self, records: Records) -> None:
        self._records = records
        self._turn = asyncio.Lock()
        self._ids = array("q")
        self._since = 0.0
        self._searched = 0
        """The ledger has been searched up to this entry."""
        self._serial = 0
        """What is on documents up to this one has been taken out."""

    async def windows(self, since: float, through: int) -> list[Sequence[int]]:
        """The ids of those booked from `since` on, up to the entry `through`, a few at a time."""
        async with self._turn:
            if since != self._since:
                self._ids, self._since, self._searched = array("q"), since, 0
            if (serial := await self._records.read(invoices.last_serial)) != self._serial:
                left = array("q")
                for window in _windows(self._ids):
                    left.extend(
                        await self._records.read(partial(uninvoiced.still_open, ids=window))
                    )
                self._ids, self._serial = left, serial
            while self._searched < through:
                last = min(through, self._searched + _SEARCHED)
                find = partial(uninvoiced.open_ids, after=self._searched, through=last, since=since)
                self._ids.extend(await self._records.read(find))
                self._searched = last
            return _windows(self._ids[: bisect_right(self._ids, through)])


def _windows(ids: Sequence[int]) -> list[Sequence[int]]:
    return [ids[first : first + _WINDOW] for first in range(0, len(ids), _WINDOW)]
