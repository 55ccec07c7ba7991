"""Put news into words."""

import re
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from zoneinfo import ZoneInfo

from csms.notify.letters import one_line
from csms.notify.rules import RULES, rule_for
from csms.notify.triage import Item

_MOST_LISTED = 25
_RANK = {kind: rank for rank, kind in enumerate(RULES)}


def headline(kind: str, subjects: Sequence[str]) -> str:
    title = rule_for(kind).title
    names = [one_line(subject, 60) for subject in subjects if subject != "site"]
    if len(names) > 3:
        names = [f"{names[0]} and {len(names) - 1} more"]
    return f"{title}: {', '.join(names)}" if names else title


def _by_kind(items: Sequence[Item]) -> dict[str, list[Item]]:
    """The gravest first, and BAY-2 before BAY-10."""
    groups = defaultdict(list)
    for item in sorted(items, key=lambda i: re.sub(r"\d+", lambda n: n[0].zfill(9), i.subject)):
        groups[item.kind].append(item)
    return dict(sorted(groups.items(), key=lambda group: _RANK.get(group[0], len(_RANK))))


def worded(items: Sequence[Item], site: str, zone: str, public_url: str | None) -> tuple[str, str]:
    """A subject and a text. Times are given in full, since the notice may arrive late."""

    def when(at: float) -> str:
        moment = datetime.fromtimestamp(at, ZoneInfo(zone))
        return f"{moment:%a} {moment.day} {moment:%b %H:%M}"

    def line(item: Item) -> str:
        name = "" if item.subject == "site" else f"{one_line(item.subject, 60)}, "
        if item.until is not None:
            return f"- {name}from {when(item.since)} until about {when(item.until)}"
        word = "on" if rule_for(item.kind).one_off else "since"
        return f"- {name}{word} {when(item.since)}{' (again)' * item.recurs}"

    def listed(kind: str, group: list[Item], *, with_advice: bool) -> str:
        rule, by_message = rule_for(kind), defaultdict(list)
        for item in group[:_MOST_LISTED]:
            by_message[one_line(item.message, 600) if with_advice else ""].append(line(item))
        lines = [rule.title]
        for message, entries in by_message.items():
            lines += [*entries, message]
        if len(group) > _MOST_LISTED:
            lines.append(f"- and {len(group) - _MOST_LISTED} more")
        if with_advice:
            lines.append(rule.advice)
            if rule.says_over and any(item.recurs for item in group):
                lines.append("As it keeps coming back, you will hear once it has stayed away.")
            if public_url:
                lines.append(f"{public_url}/console{rule.page}")
        return "\n".join(filter(None, lines))

    standing = _by_kind([i for i in items if i.until is None])
    over = _by_kind([i for i in items if i.until is not None and i.known])
    missed = _by_kind([i for i in items if i.until is not None and not i.known])
    parts = []
    for opening, groups in (
        ("This needs your attention:", standing),
        ("This is over:", over),
        ("This came and went while no notice could reach you:", missed),
    ):
        if groups:
            parts.append(opening)
            parts += [listed(k, g, with_advice=groups is standing) for k, g in groups.items()]
    site = one_line(site, 60)
    parts.append(f"From the charging system of {site}. Times are in {zone}.")

    leading = standing or _by_kind(items)
    (kind, group), *others = leading.items()
    subject = headline(kind, [item.subject for item in group]) + " (and more)" * bool(others)
    return f"[{site}] {'' if standing else 'Over: '}{subject}", "\n\n".join(parts)
