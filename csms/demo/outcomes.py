"""How each stay ended: the energy that the simulated car gained, beside the server's bill."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import Any

from simulators.scenario import Stay


@dataclass(frozen=True, slots=True, kw_only=True)
class CarOutcome:
    line: int | None
    """In the session file. None in an invented scenario."""
    charger: str
    tag: str
    kwh: float
    payment: float


def car_outcomes(
    delivered_kwh: Mapping[Stay, float], sessions: Iterable[Mapping[str, Any]]
) -> list[CarOutcome]:
    """In the file's order, or else by arrival. `sessions` are as the API lists them.

    A stay has several sessions if its charger restarted, and pays for them all.
    """
    at_charger = defaultdict(list)
    for stay in delivered_kwh:
        at_charger[stay.charger].append(stay)
    paid = dict.fromkeys(delivered_kwh, Decimal(0))
    for session in sessions:
        paid[_stay_of(session, at_charger[session["charger"]])] += Decimal(
            str(session["payment"] or 0)
        )
    return [
        CarOutcome(
            line=stay.line,
            charger=stay.charger,
            tag=stay.tag,
            kwh=round(delivered_kwh[stay], 4),
            payment=float(paid[stay]),
        )
        for stay in sorted(delivered_kwh, key=lambda s: (s.line or 0, s.arrival, s.charger))
    ]


def _stay_of(session: Mapping[str, Any], stays: list[Stay]) -> Stay:
    """By the card and the connector before the time, since a charger's clock may be wrong."""
    start, end = (
        datetime.fromisoformat(stamp).timestamp()
        for stamp in (session["started_at"], session["ended_at"] or session["started_at"])
    )
    middle = (start + end) / 2
    return min(
        stays,
        key=lambda stay: (
            stay.tag != session["tag"],
            stay.connector != session["connector"],
            max(stay.arrival - middle, middle - stay.leaves),
        ),
    )
