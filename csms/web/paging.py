"""Lists come newest first, a page at a time. A page's `next` is the next page's `cursor`."""

from collections.abc import Sequence
from typing import Annotated, Generic, TypeVar

from fastapi import Query
from pydantic import BaseModel

from csms.services.fields import Numbered

MAX_PAGE = 1000

Limit = Annotated[int, Query(ge=1, description=f"Items on a page; at most {MAX_PAGE} are given.")]
Cursor = Annotated[int | None, Query(ge=0, lt=2**63, description="The `next` of the page before.")]

Item = TypeVar("Item")
Row = TypeVar("Row", bound=Numbered)


class Page(BaseModel, Generic[Item]):
    items: list[Item]
    next: str | None = None


def rows_for(limit: int) -> int:
    """One more than a page holds, to learn whether another follows."""
    return min(limit, MAX_PAGE) + 1


def page(items: Sequence[Row], limit: int) -> Page[Row]:
    size = min(limit, MAX_PAGE)
    return Page(
        items=list(items[:size]), next=str(items[size - 1].id) if len(items) > size else None
    )
