"""Prints a replay in the terminal, in the order of the written report."""

from collections.abc import Iterable

from rich.table import Table

from csms.analysis.replay import summary, verdict
from csms.analysis.replay.advice import Advice
from csms.analysis.replay.compare import Comparison
from csms.analysis.replay.glossary import explained
from csms.cli.console import out, printable
from csms.formats.session_file import Drivers


def print_replay(comparison: Comparison, source: summary.Source) -> None:
    if (advice := comparison.advice) is not None:
        out.print(f"{verdict.title(advice)}.", style="bold")
        _list(None, verdict.answer(comparison, advice))
    out.print(f"\n{source.name}: {summary.headline(comparison, source)}")
    _list("What is assumed of drivers", verdict.about_drivers(comparison))
    shown = summary.rows(comparison, comparison.shown_kw)
    _list("The mechanisms", (f"{r.mechanism}: {printable(explained(r.mechanism))}" for r in shown))
    if advice is not None:
        _needs(comparison, advice)
    if comparison.smallest:
        out.print(f"\n{summary.ENOUGH}:", style="bold")
        for name, found in comparison.smallest.items():
            answer = found and f"{verdict.size(found.limit_kw)}, with {found.short:,} short"
            out.print(f"  {name}: {answer or 'none of those tried'}")
    for limit_kw in sorted(comparison.tables, key=lambda kw: (kw != comparison.shown_kw, -kw)):
        _costs(comparison, limit_kw)
    out.print(f"\n{summary.legend(comparison, source)}", style="dim")
    if comparison.case.drivers is not Drivers.SILENT:  # Else all pay the tariff.
        table = _table(f"at {verdict.size(comparison.shown_kw)}", ("revenue", "welfare"))
        for run in shown:
            table.add_row(run.mechanism, summary.money(run.revenue), summary.money(run.welfare))
        out.print()
        out.print(table)
        out.print(summary.MARKET, style="dim")
    for title, notes in (
        *((f"How {name} was read", lines) for name, lines in source.read_as.items()),
        ("Skipped", source.skip_notes),
        ("Also assumed", source.assumed),
    ):
        if notes:
            out.print(f"\n{title}", style="bold")
        for note in notes:
            out.print(f"- {note}", soft_wrap=True)


def _needs(comparison: Comparison, advice: Advice) -> None:
    out.print(f"\n{summary.NEEDS}", style="bold")
    kinds = advice.needs[advice.lead]
    table = _table("if drivers", (f"  {verdict.DRIVERS[kind]}" for kind in kinds))
    for name, needs in verdict.needs(comparison, advice).items():
        table.add_row(name, *(f"  {verdict.need(found)}" for found in needs.values()))
    out.print(table)
    if note := verdict.not_searched(comparison, advice):
        out.print(note, style="dim")


def _costs(comparison: Comparison, limit_kw: float) -> None:
    columns = summary.columns(comparison)
    headings = ("\n".join(heading.rsplit(" ", 1)) for heading in columns)
    table = _table(f"at {verdict.size(limit_kw)}", headings)
    for run in summary.rows(comparison, limit_kw):
        over = verdict.breaks(run, limit_kw)
        cells = [cell(run) for cell in columns.values()]
        table.add_row(run.mechanism + "\n OVER LIMIT" * over, *cells, style="red" if over else None)
    out.print()
    out.print(table)
    if limit_kw == comparison.shown_kw:
        _list(None, summary.notes(comparison, limit_kw))


def _table(corner: str, headings: Iterable[str]) -> Table:
    table = Table(box=None, pad_edge=False, collapse_padding=True)
    table.add_column(corner, overflow="fold", min_width=13)
    for heading in headings:
        table.add_column(heading, justify="right", overflow="fold")
    return table


def _list(title: str | None, lines: Iterable[str]) -> None:
    if title:
        out.print(f"\n{title}", style="bold")
    grid = Table.grid(padding=(0, 1))
    grid.add_column()
    grid.add_column(overflow="fold")
    for line in lines:
        grid.add_row("-", line)
    out.print(grid)
