"""Which grid connection to order: what each mechanism needs, by what its drivers say."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from csms.analysis.replay.batch import QUICK
from csms.analysis.replay.case import Case
from csms.analysis.replay.connection import Needed, Search
from csms.analysis.replay.days import hard_days
from csms.analysis.replay.run import Progress, Run
from csms.formats.session_file import Drivers
from mechanisms import registry

SITE_DEFAULT = "fair"


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Advice:
    lead: str
    """The mechanism that the answer is for."""
    limit_kw: float
    """The largest that the lead needs, whatever drivers say."""
    needs: Mapping[str, Mapping[Drivers, Needed]]
    """Here `EXACT` drivers bid nothing, since made-up bids must not size a real connection."""
    checked: Mapping[Drivers, Run]
    """The lead's whole replays at `limit_kw`."""


def lead_of(names: Sequence[str]) -> str:
    """The server's default if it is there, else the first that a site could run within a limit."""

    def rank(name: str) -> tuple[bool, ...]:
        kind = registry.lookup(name)
        return name != SITE_DEFAULT, not kind.obeys_limit, kind.hindsight

    return min(names, key=rank)


class Adviser:
    """`runs` are whole replays of the case as it is. Those made here are added to them."""

    def __init__(
        self,
        case: Case,
        names: Sequence[str],
        runs: dict[tuple[str, float], Run],
        progress: Progress,
    ) -> None:
        self._case, self._names, self._runs, self._progress = case, names, runs, progress
        self._lead, self._days = lead_of(names), hard_days(case)
        self._real = [Drivers.SILENT, *[Drivers.STATED] * (case.drivers is Drivers.STATED)]
        self._searches = self._searched(self._lead)
        self.limit_kw = self._confirmed_kw()

    def advice(self, *, every: bool) -> Advice:
        """Without `every`, mechanisms that are slow to replay are left out, except the lead."""
        searches = {self._lead: self._searches} | {
            name: self._searched(name)
            for name in self._names
            if name != self._lead and registry.lookup(name).obeys_limit and (every or name in QUICK)
        }
        return Advice(
            lead=self._lead,
            limit_kw=self.limit_kw,
            needs={
                name: {kind: search.found() for kind, search in own.items()}
                for name, own in searches.items()
            },
            checked={
                kind: search.runs[self.limit_kw]
                for kind, search in self._searches.items()
                if self.limit_kw in search.runs
            },
        )

    def _searched(self, name: str) -> dict[Drivers, Search]:
        kinds = [*self._real, Drivers.EXACT]
        if _is_deaf(name):
            return dict.fromkeys(kinds, self._search(name, self._case.drivers))
        return {kind: self._search(name, kind) for kind in kinds}

    def _search(self, name: str, kind: Drivers) -> Search:
        case = replace(self._case, drivers=kind)
        bids = _would_bid(name, kind)
        search = Search(without_bids(case) if bids else case, name, progress=self._progress)
        search.on_days(self._days)
        if kind is self._case.drivers and not bids:
            search.agree_with(done for (of, _), done in self._runs.items() if of == name)
        return search

    def _confirmed_kw(self) -> float:
        lead, searches, given = self._lead, self._searches, self._case.drivers
        whole = [kind for kind in searches if not _would_bid(lead, kind)]
        while True:
            for search in searches.values():
                search.look_above()
            kw = max(search.limit_kw for search in searches.values())
            if all(searches[kind].confirms(kw) for kind in whole):
                break
        if given in whole:
            self._runs[lead, kw] = searches[given].runs[kw]
        return kw


def _would_bid(name: str, kind: Drivers) -> bool:
    """Whether it would act on made-up bids. Those that do are also the slow ones."""
    return kind is Drivers.EXACT and name not in QUICK and not _is_deaf(name)


def _is_deaf(name: str) -> bool:
    """Whether what drivers say makes no difference to it."""
    mechanism = registry.lookup(name)
    return mechanism.hindsight or not mechanism.obeys_limit


def without_bids(case: Case) -> Case:
    """Each driver states their true departure and energy, and pays the posted price."""
    visits = [
        replace(visit, stated_departure=visit.departure, stated_kwh=car.need_kwh, stated_values=())
        for visit, car in zip(case.visits, case.cars, strict=True)
    ]
    return replace(case, visits=visits, drivers=Drivers.STATED)
