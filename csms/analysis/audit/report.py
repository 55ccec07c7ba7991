"""What an audit has found."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

from csms.analysis.audit.lies import COMBINED, KINDS
from csms.analysis.audit.markets import SETTINGS
from mechanisms import Car, Market, market_to_dict

LEAST_GAIN = 1e-6
"""Anything smaller is a solver's rounding, and counts as none."""

Cell = tuple[str, str]
"""A setting and a kind of lie."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Case:
    """A lie that pays."""

    gain: float
    setting: str
    kind: str
    market: Market
    """With the lie in it."""
    truth: Car


@dataclass(slots=True, kw_only=True)
class Report:
    markets: tuple[str, ...] = ()
    """What the cars of its markets stated."""
    tried: Counter[Cell] = field(default_factory=Counter)
    paid: Counter[Cell] = field(default_factory=Counter)
    best: dict[Cell, Case] = field(default_factory=dict)
    refusal: str | None = None
    """The first reason that the mechanism gave for refusing a market."""

    def note(self, case: Case) -> None:
        cell = case.setting, case.kind
        if cell not in self.best or case.gain > self.best[cell].gain:
            self.best[cell] = case

    def add(self, other: "Report") -> None:
        self.tried += other.tried
        self.paid += other.paid
        self.refusal = self.refusal or other.refusal
        for case in other.best.values():
            self.note(case)

    @property
    def cells(self) -> list[Cell]:
        """Those that were tried, in a fixed order."""
        return [(s, kind) for s in SETTINGS for kind in (*KINDS, COMBINED) if self.tried[s, kind]]

    def gain_in(self, cell: Cell) -> float:
        return round(self.best[cell].gain, 9) if cell in self.best else 0.0

    @property
    def worst(self) -> Case | None:
        """The lie that paid most; of equals, the simplest."""
        cells = sorted(self.cells, key=lambda cell: (-self.gain_in(cell), cell[1] == COMBINED))
        return self.best.get(cells[0]) if cells else None

    def to_dict(self) -> dict[str, Any]:
        """Plain data. `worst_case` is a market file, and `true_report` a car of one."""
        worst = self.worst
        gains: dict[str, dict[str, Any]] = {}
        for cell in self.cells:
            gains.setdefault(cell[0], {})[cell[1]] = {
                "tried": self.tried[cell],
                "paid": self.paid[cell],
                "largest_gain": self.gain_in(cell),
            }
        true_market = worst and market_to_dict(replace(worst.market, cars=(worst.truth,)))
        return {
            "markets": list(self.markets),
            "tried": self.tried.total(),
            "largest_gain": max(map(self.gain_in, self.cells), default=0.0),
            "gains": gains,
            "setting": worst and worst.setting,
            "lie": worst and worst.kind,
            "liar": worst and worst.truth.id,
            "true_report": true_market and true_market["cars"][0],
            "worst_case": worst and market_to_dict(worst.market),
        }
