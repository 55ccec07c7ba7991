"""Two runs of the same day, side by side."""

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from csms.demo.run import Summary

BASELINE = "equal-share"


def comparison_table(ours: Summary, baseline: Summary) -> RenderableType:
    table = Table(box=None, padding=(0, 2, 0, 0), header_style="bold")
    table.add_column()
    for title in (ours.mechanism, baseline.mechanism, "difference"):
        table.add_column(Text(title), justify="right")
    money, theirs = ours.currency, _figures(baseline)
    for name, value in _figures(ours).items():
        if name in theirs:
            places = 2 if "{money}" in name else 1 if "kWh" in name else 0
            cells = (f"{value:.{places}f}", f"{theirs[name]:.{places}f}")
            table.add_row(
                Text(name.format(money=money)), *cells, f"{value - theirs[name]:+.{places}f}"
            )
    note = (
        "The drivers' values are invented, and payments only move money between them and the site."
    )
    return Group(Text("\nBeside equal sharing, on the same day", "bold"), table, Text(note, "dim"))


def _figures(run: Summary) -> dict[str, float]:
    figures = {
        "Energy delivered, kWh": run.energy_kwh - run.exported_kwh,
        "Cars that left charged": run.stayed_and_charged,
        "Guarantees kept": run.promises_kept,
        "Cost to the site, {money}": run.cost,
        "Paid by drivers, {money}": run.payments,
    }
    if run.drivers_value is not None and not run.exported_kwh:  # Wear is not counted in it.
        figures["Value to drivers less cost, {money}"] = run.drivers_value - run.cost
    return figures
