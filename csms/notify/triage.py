"""Decide what the manager is told, and when. It does no I/O, and is given the time."""

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace

from csms.notify.rules import DAY, HOUR, MINUTE, Rule, rule_for
from csms.site.records import Alert

CALM_SECONDS = (5 * MINUTE, 2 * HOUR, DAY)
"""How long an alert must stay away to be over: the first time, the second, and from then on."""
GATHER_SECONDS = 2 * MINUTE
"""An "over" waits this long for others."""
BLIP_SECONDS, MEMORY_SECONDS = 30 * MINUTE, 2 * DAY
"""Spells of an alert add up unless it stays away for the first. Its past is kept for the second."""
GAP_SECONDS, BURST, REFILL_SECONDS = 5 * MINUTE, 4, 30 * MINUTE

Key = tuple[str, str]


@dataclass(frozen=True, slots=True, kw_only=True)
class Item:
    """One piece of news."""

    kind: str
    subject: str
    message: str
    since: float
    until: float | None = None
    """Set once it is over."""
    known: bool = False
    """The reader has had the notice that it began."""
    recurs: bool = False


def merged(earlier: Iterable[Item], later: Iterable[Item]) -> list[Item]:
    """One item for each alert, for a reader who has seen neither."""
    items = {(item.kind, item.subject): item for item in earlier}
    for item in later:
        if before := items.get((item.kind, item.subject)):
            item = replace(item, since=before.since, known=before.known and item.known)
        items[item.kind, item.subject] = item
    return list(items.values())


@dataclass(slots=True, kw_only=True)
class Matter:
    """An alert, followed through its spells."""

    kind: str
    subject: str
    message: str
    since: float | None
    """`None` once it is over, when only `overs` matters."""
    changed_at: float
    stands: bool = True
    stood: float = 0.0
    """Seconds, in the spells before this one."""
    told: bool = False
    overs: int = 0

    @property
    def rule(self) -> Rule:
        return rule_for(self.kind)

    @property
    def calm_seconds(self) -> float:
        return CALM_SECONDS[min(self.overs, len(CALM_SECONDS) - 1)]

    def item(self, *, over: bool = False) -> Item:
        return Item(
            kind=self.kind,
            subject=self.subject,
            message=self.message,
            since=self.changed_at if self.since is None else self.since,
            until=self.changed_at if over else None,
            known=over,
            recurs=self.overs > 0,
        )


class Triage:
    def __init__(self, saved: str | None, now: float) -> None:
        state = json.loads(saved or "{}")
        self.matters = {(m["kind"], m["subject"]): Matter(**m) for m in state.get("matters", ())}
        self._sent_at: float = state.get("sent_at", 0.0)
        self._rested_at: float = state.get("rested_at", 0.0)
        """When a whole burst of notices is allowed again."""
        self._started_at = now
        self._unconfirmed = set(self.matters)
        """From before the restart, and not raised since."""

    def dump(self) -> str:
        matters = [asdict(matter) for matter in self.matters.values()]
        return json.dumps(
            {"matters": matters, "sent_at": self._sent_at, "rested_at": self._rested_at}
        )

    def to_resume(self) -> list[Alert]:
        return [
            Alert(at=m.changed_at, kind=m.kind, subject=m.subject, message=m.message)
            for m in self.matters.values()
            if m.stands and m.rule.resumes
        ]

    def open_items(self) -> list[Item]:
        """What a new recipient has missed."""
        return [
            m.item()
            for key, m in self.matters.items()
            if m.told and (m.stands or (key in self._unconfirmed and m.rule.says_over))
        ]

    def step(self, now: float, active: Mapping[Key, Alert], slack: float = 0) -> list[Item]:
        """The news for one notice, if one is due. `slack` lengthens the wait after a restart."""
        self._follow(now, active)
        due, over = [], []
        for key, matter in list(self.matters.items()):
            rule, away = matter.rule, now - matter.changed_at
            owed = rule.one_off and matter.since is not None and not matter.told
            sure_at = self._started_at + rule.returns_within + slack
            may_return = key in self._unconfirmed and now < sure_at
            if self._is_due(matter, now):
                due.append(matter)
            elif matter.stands or owed or may_return:
                continue
            elif matter.told:
                if away >= matter.calm_seconds and rule.says_over:
                    over.append(matter)
                elif away >= matter.calm_seconds:
                    self._close(matter)
            elif away >= (MEMORY_SECONDS if matter.overs else BLIP_SECONDS):
                del self.matters[key]
            elif away >= BLIP_SECONDS:
                matter.since, matter.stood = None, 0.0
        ripe = any(now - m.changed_at >= m.calm_seconds + GATHER_SECONDS for m in over)
        if not (due or ripe) or not self._may_send(now, any(m.rule.urgent for m in due)):
            return []
        # Chargers that fail together are noticed some minutes apart.
        kinds = {matter.kind for matter in due}
        due += [
            m
            for m in self.matters.values()
            if m.kind in kinds and m.stands and not m.told and not self._is_due(m, now)
        ]
        news = [*(m.item() for m in due), *(m.item(over=True) for m in over)]
        for matter in due:
            matter.told = True
        for matter in over:
            self._close(matter)
        self._sent_at = now
        self._rested_at = max(self._rested_at, now) + REFILL_SECONDS
        return news

    def next_step_at(self, now: float, slack: float = 0) -> float:
        """Unless an alert begins or ends, a step before this moment would change nothing."""
        moments = [self._sent_at + GAP_SECONDS, self._rested_at - (BURST - 1) * REFILL_SECONDS]
        for m in self.matters.values():
            rule = m.rule
            if m.since is not None and rule.after is not None and not m.told:
                moments.append((m.since if rule.one_off else m.changed_at - m.stood) + rule.after)
            if not m.stands:
                calm = m.calm_seconds
                spans = (calm, calm + GATHER_SECONDS, BLIP_SECONDS, MEMORY_SECONDS)
                moments += [m.changed_at + span for span in spans]
                moments.append(self._started_at + rule.returns_within + slack)
        return min((at for at in moments if at > now), default=math.inf)

    def _follow(self, now: float, active: Mapping[Key, Alert]) -> None:
        for key, alert in active.items():
            if rule_for(alert.kind).after is None:
                continue
            self._unconfirmed.discard(key)
            matter = self.matters.get(key)
            if matter is None:
                matter = self.matters[key] = Matter(
                    kind=alert.kind, subject=alert.subject, message="", since=None, changed_at=now
                )
            elif not matter.stands:
                matter.stands, matter.changed_at = True, now
            matter.message = alert.message
            if matter.since is None:
                matter.since = min(alert.at, now)
        for key, matter in self.matters.items():
            matter.changed_at = min(matter.changed_at, now)  # The clock may be set back.
            if matter.stands and key not in active:
                matter.stood += now - matter.changed_at
                matter.stands, matter.changed_at = False, now

    def _is_due(self, matter: Matter, now: float) -> bool:
        rule = matter.rule
        if matter.told or matter.since is None or rule.after is None:
            return False
        if rule.one_off:
            return now - matter.since >= rule.after
        return matter.stands and matter.stood + now - matter.changed_at >= rule.after

    def _may_send(self, now: float, urgent: bool) -> bool:
        self._sent_at = min(self._sent_at, now)
        self._rested_at = min(self._rested_at, now + BURST * REFILL_SECONDS)
        allowed = urgent or self._rested_at - now <= (BURST - 1) * REFILL_SECONDS
        return allowed and now - self._sent_at >= GAP_SECONDS

    def _close(self, matter: Matter) -> None:
        matter.told, matter.since, matter.stood = False, None, 0.0
        matter.overs += 1
