"""How chargers, and their answers to operations, look in a terminal."""

import json
from collections.abc import Iterable, Sequence
from typing import Any

from csms.cli.client import one_line

_PLAIN_FIELDS = ("version", "tags", "reservation", "expires_at", "file", "start")


def show_rows(rows: Iterable[Sequence[object]], indent: str = "") -> None:
    """In columns, and never cut short, so that a value can be copied."""
    cells = [[one_line(cell) for cell in row] for row in rows]
    widths = [min(48, max(map(len, column))) for column in zip(*cells, strict=True)]
    for row in cells:
        print(indent + "  ".join(map(str.ljust, row, widths)).rstrip())


def show_chargers(chargers: list[dict[str, Any]]) -> None:
    if not chargers:
        print("No charger has connected yet.")
        return
    rows = [
        (
            charger["id"],
            ("online" if charger["online"] else "offline")
            + (", pending" if charger["standing"] == "pending" else ""),
            charger["protocol"],
            f"{charger['vendor']} {charger['model']}",
            ", ".join(f"{c['connector']}: {c['status'] or '?'}" for c in charger["connectors"]),
        )
        for charger in chargers
    ]
    show_rows([("charger", "state", "protocol", "model", "connectors"), *rows])


def show_result(result: dict[str, Any]) -> None:
    status = result["status"] or ("answered" if result["accepted"] else "no result")
    print(one_line(f"{result['action']}: {status}"))
    show_rows(((f, result[f]) for f in _PLAIN_FIELDS if result.get(f) is not None), "  ")
    show_rows(map(_setting, result.get("settings", ())), "  ")
    show_rows((_period(p, result["unit"] or "") for p in result.get("periods") or ()), "  ")
    if result.get("answer"):
        print(json.dumps(result["answer"], indent=2))
    for note in result["notes"]:
        print(f"  {one_line(note)}")


def _setting(setting: dict[str, Any]) -> tuple[str, str]:
    if setting["problem"]:
        return setting["key"], f"({setting['problem']})"
    value = "(hidden)" if setting["hidden"] else setting["value"] or "(empty)"
    return setting["key"], value + ("  (read-only)" if setting["readonly"] else "")


def _period(period: dict[str, Any], unit: str) -> tuple[str, str]:
    parts = [
        f"{field.replace('_', ' ')} {period[field]:g} {unit}".rstrip()
        for field in ("limit", "setpoint", "discharge_limit")
        if period[field] is not None
    ]
    phases = f" on {period['phases']} phase(s)" if period["phases"] else ""
    return f"from {period['start_seconds']} s", (", ".join(parts) or "unknown") + phases
