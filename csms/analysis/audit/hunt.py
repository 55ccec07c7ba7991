"""One batch of tries: random lies of every kind in a market, then a climb from the best of them."""

import math
import sys
from collections.abc import Mapping, Sequence
from contextlib import redirect_stdout
from dataclasses import dataclass, replace
from random import Random
from typing import Any

from csms.analysis.audit.lies import COMBINED, Liar
from csms.analysis.audit.markets import Family, draw
from csms.analysis.audit.report import LEAST_GAIN, Case, Report
from csms.analysis.audit.rerun import Rerun, cleared, with_report
from csms.analysis.audit.utility import gain
from mechanisms import Car, Market, MarketError

_LEAPS_A_KIND = 2
_STEPS = 6
"""Of the local search, in a row that find nothing better."""
_MOST_STEPS = 20
_LONG_SHARE = 0.12
_MOST_BARREN_MARKETS = 40
"""In a row, in which no lie can be tried, before a batch gives up."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Batch:
    """A piece of work whose result depends on nothing else, wherever and whenever it runs."""

    mechanism: str
    options: Mapping[str, Any]
    families: Sequence[Family]
    kinds: Sequence[str]
    setting: str
    seed: str
    tries: int
    measure: str = "all"


def hunt(batch: Batch) -> Report:
    rng, report = Random(batch.seed), Report()
    barren = 0
    with redirect_stdout(sys.stderr):  # Whatever a mechanism prints is no part of the report.
        while (before := report.tried.total()) < batch.tries and barren < _MOST_BARREN_MARKETS:
            family, long = rng.choice(batch.families), rng.random() < _LONG_SHARE
            market, place = draw(rng, family, batch.setting, batch.options, long=long)
            liar = Liar(rng, market, market.cars[place])
            if liar.kinds(batch.kinds):
                try:
                    _Search(batch, report, liar, place).run()
                except MarketError as error:
                    report.refusal = report.refusal or str(error)
            barren = barren + 1 if report.tried.total() == before else 0
    return report


def confirmed(case: Case, mechanism: str, measure: str = "all") -> Case:
    """The case with its gain worked out afresh, from two whole runs as `csms clear` makes them."""
    lying, truth = case.market, case.truth
    place = [car.id for car in lying.cars].index(truth.id)
    if measure != "all":
        rerun = Rerun(mechanism, with_report(lying, place, truth), place, measure)
        return replace(case, gain=rerun.gain(lying.cars[place]))
    honest = cleared(with_report(lying, place, truth), mechanism).cars[truth.id]
    got = cleared(lying, mechanism).cars[truth.id]
    return replace(case, gain=gain(truth, honest, lying.cars[place], got, lying.slot_hours))


class _Search:
    """The lies of one car in one market."""

    def __init__(self, batch: Batch, report: Report, liar: Liar, place: int) -> None:
        self._batch, self._report, self._liar, self._place = batch, report, liar, place
        self._market: Market = liar.market
        self._rerun = Rerun(batch.mechanism, liar.market, place, batch.measure)
        self._seen = [liar.truth]

    def run(self) -> None:
        liar, rng = self._liar, self._liar.rng
        kinds = liar.kinds(self._batch.kinds)
        ways = [[kind] for kind in kinds] * _LEAPS_A_KIND
        if len(kinds) > 1:
            ways += [rng.sample(kinds, rng.randint(2, min(3, len(kinds)))) for _ in range(3)]
        rng.shuffle(ways)
        found = []
        for way in ways:
            told = liar.tell(way, liar.truth, small=False)
            if told and (gained := self._try(way, told)) > -math.inf:
                found.append((gained, way, told))
        # With no lie that pays, any that costs something is a better start than one that does not.
        paying = [one for one in found if one[0] > LEAST_GAIN]
        felt = [one for one in found if one[0] < -LEAST_GAIN] or found
        if paying:
            self._climb(*max(paying, key=lambda one: one[0]))
        elif felt:
            self._climb(*rng.choice(felt))

    def _climb(self, best: float, way: list[str], start: Car) -> None:
        liar, idle = self._liar, 0
        for _ in range(_MOST_STEPS):
            told = liar.tell([liar.rng.choice(way)], start, small=True)
            gained = self._try(way, told) if told else -math.inf
            idle = 0 if gained > best + LEAST_GAIN else idle + 1
            if told and gained >= best - LEAST_GAIN:
                best, start = max(best, gained), told
            if idle == _STEPS:
                return

    def _try(self, way: Sequence[str], told: Car) -> float:
        """A lie's gain. One that was tried before, is refused or comes too late does not count."""
        batch, report, truth = self._batch, self._report, self._liar.truth
        if told in self._seen or report.tried.total() >= batch.tries:
            return -math.inf
        self._seen.append(told)
        try:
            gained = self._rerun.gain(told)
        except MarketError:
            return -math.inf
        kind = way[0] if len(way) == 1 else COMBINED
        report.tried[batch.setting, kind] += 1
        if gained > LEAST_GAIN:
            report.paid[batch.setting, kind] += 1
            market = with_report(self._market, self._place, told)
            report.note(
                Case(gain=gained, setting=batch.setting, kind=kind, market=market, truth=truth)
            )
        return gained
