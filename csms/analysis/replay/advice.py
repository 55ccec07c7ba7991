"""Which grid connection to order: what each mechanism needs, by what its drivers say."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

from csms.analysis.replay.batch import QUICK, do_all
from csms.analysis.replay.case import Case
from csms.analysis.replay.connection import Needed, needed
from csms.analysis.replay.run import Run
from csms.formats.session_file import Drivers
from mechanisms import registry

SITE_DEFAULT = "fair"


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Advice:
    lead: str
    """The mechanism that the answer is for."""
    needs: Mapping[str, Mapping[Drivers, Needed]]

    @property
    def limit_kw(self) -> float:
        """The largest that the lead needs, whatever drivers say."""
        return max(found.limit_kw for found in self.needs[self.lead].values())


def lead_of(names: Sequence[str]) -> str:
    """The server's default if it is there, else the first that a site could run within a limit."""

    def rank(name: str) -> tuple[bool, ...]:
        kind = registry.lookup(name)
        return name != SITE_DEFAULT, not kind.obeys_limit, kind.hindsight

    return min(names, key=rank)


def advise(
    case: Case,
    names: Sequence[str],
    known: Mapping[tuple[str, float], Run],
    *,
    every: bool,
) -> Advice:
    """Without `every`, mechanisms that are slow to replay are left out, except the lead."""
    lead = lead_of(names)
    kinds = [Drivers.SILENT, *[Drivers.STATED] * (case.drivers is Drivers.STATED), Drivers.EXACT]
    searched = [
        name
        for name in dict.fromkeys((lead, *names))
        if name == lead or (registry.lookup(name).obeys_limit and (every or name in QUICK))
    ]

    def heard(name: str, kind: Drivers) -> Drivers:
        mechanism = registry.lookup(name)
        return case.drivers if mechanism.hindsight or not mechanism.obeys_limit else kind

    def search(name: str, kind: Drivers) -> Callable[[], Needed]:
        own = {kw: done for (other, kw), done in known.items() if other == name}
        told = replace(case, drivers=kind)
        return partial(needed, told, name, known=own if kind is case.drivers else None)

    keys = [(name, heard(name, kind)) for name in searched for kind in reversed(kinds)]
    work = {key: search(*key) for key in sorted(keys, key=lambda key: key[0] in QUICK)}
    found = do_all(case, work, slow=not QUICK.issuperset(searched))
    needs = {name: {kind: found[name, heard(name, kind)] for kind in kinds} for name in searched}
    return Advice(lead=lead, needs=needs)
