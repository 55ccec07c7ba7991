"""The mean gain of a standing lie: one rule that a driver applies to every stay, over real days.

A history is replayed once with a sample of its drivers truthful, and once for each rule with those
drivers following it. Each stay's gain is the difference, by its true values.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from random import Random
from statistics import fmean
from typing import Any

from csms.analysis.audit.rules import RULES, SILENCE, TRUTH, Rule, stating
from csms.analysis.replay.case import Case
from csms.analysis.replay.chargers import WholeAmps, until_full
from csms.analysis.replay.drivers import RealDrivers
from csms.analysis.replay.timeline import DAY_SECONDS, OUTLOOK_DAYS
from csms.formats.session_file import Drivers
from mechanisms import MarketError, clear, registry
from mechanisms.offline import Site
from mechanisms.protocol import Terms

ONE_LIAR_IN = 10
"""So many stays share one liar in a replay. More liars would save time, but meet each other."""

Gains = Mapping[date, Sequence[float]]
"""Each sampled stay's gain, by the day on which it began."""


@dataclass(frozen=True, slots=True, kw_only=True)
class StandingLies:
    gains: Mapping[str, Gains]
    """By rule."""
    truthful_surplus: float
    """The mean of the same stays' value less payment, with the truth told."""

    def to_dict(self) -> dict[str, Any]:
        rules = {name: _estimate(gains) for name, gains in self.gains.items()}
        best = max(rules, key=lambda name: rules[name]["mean_gain"] or 0.0)
        held_out = self._held_out()
        return {
            "stays": sum(map(len, self.gains[best].values())),
            "days": len(self.gains[best]),
            "truthful_surplus": round(self.truthful_surplus, 6),
            "best_lie": best,
            **rules[best],
            "held_out": _estimate(held_out) if held_out else None,
            "rules": rules,
        }

    def _held_out(self) -> Gains:
        """Each day under the rule that did best on the others: the best of many is partly luck."""
        days = next(iter(self.gains.values()))

        def best_without(day: date) -> Gains:
            return max(
                self.gains.values(),
                key=lambda gains: sum(sum(gains[other]) for other in days if other != day),
            )

        return {day: best_without(day)[day] for day in days} if len(days) > 1 else {}


def standing_lies(
    case: Case,
    mechanism: str,
    limit_kw: float,
    *,
    rounds: int,
    silent_share: float = 0.0,
    seed: int = 0,
    rules: Mapping[str, Rule] = RULES,
    on_replay: Callable[[], object] = lambda: None,
) -> StandingLies:
    """Each round samples other stays. Of the drivers outside the sample, a share says nothing."""
    if registry.lookup(mechanism).hindsight:
        raise MarketError(f"{mechanism} knows the future, so no driver can keep a stay from it.")
    rng = Random(seed)
    usual = [SILENCE if rng.random() < silent_share else TRUTH for _ in case.cars]
    # Stays are in order of arrival, so one liar from each run of them spreads the liars out.
    places = [place for place, car in enumerate(case.cars) if car.values]
    runs = [places[at : at + ONE_LIAR_IN] for at in range(0, len(places), ONE_LIAR_IN)]
    for run in runs:
        rng.shuffle(run)
    replayed: dict[tuple[Rule, ...], list[float]] = {}

    def surpluses(liars: set[int], rule: Rule) -> list[float]:
        said = tuple(rule if place in liars else own for place, own in enumerate(usual))
        if said not in replayed:
            replayed[said] = _surpluses(case, said, mechanism, limit_kw)
        on_replay()
        return replayed[said]

    gains: dict[str, dict[date, list[float]]] = {name: defaultdict(list) for name in rules}
    truthful = []
    for turn in range(min(rounds, len(runs[0]))):
        liars = {run[turn] for run in runs if turn < len(run)}
        honest = surpluses(liars, TRUTH)
        truthful += [honest[place] for place in liars]
        for name, rule in rules.items():
            lying = surpluses(liars, rule)
            for place in sorted(liars):
                day = case.timeline.local(case.visits[place].arrival).date()
                gains[name][day].append(lying[place] - honest[place])
    return StandingLies(gains=gains, truthful_surplus=fmean(truthful))


def _surpluses(case: Case, said: Sequence[Rule], name: str, limit_kw: float) -> list[float]:
    """Each stay's true value less its payment, at a site that hears only what is said."""
    mechanism, timeline = registry.create(name), case.timeline
    visits = [stating(case, place, rule) for place, rule in enumerate(said)]
    drivers = RealDrivers(replace(case, visits=visits, drivers=Drivers.STATED), type(mechanism))
    site = Site(
        week_hours=timeline.week_hours,
        outlook_slots=timeline.slots_in(OUTLOOK_DAYS * DAY_SECONDS),
        idle_every=timeline.slots_in(3600),
        chargers=WholeAmps(case.min_amps) if case.min_amps else until_full,
        bays=int(timeline.parked().max()),
        live=True,
        unpriced=Terms(),
        reports=drivers.report,
        past_stays=drivers.past_stays,
    )
    got = clear(case.market(limit_kw), mechanism, site).cars
    return [car.value_of(sum(got[car.id].kwh)) - got[car.id].payment for car in case.cars]


def _estimate(gains: Gains) -> dict[str, float | None]:
    """The stays of one day share its crowd, so the standard error counts days, not stays."""
    stays, days = sum(map(len, gains.values())), len(gains)
    mean = sum(map(sum, gains.values())) / stays
    squares = sum((sum(day) - mean * len(day)) ** 2 for day in gains.values())
    error = round(math.sqrt(squares * days / (days - 1)) / stays, 6) if days > 1 else None
    return {"mean_gain": round(mean, 6) + 0, "standard_error": error}
