"""`csms check`"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from csms.cli.console import JsonFlag, print_json, printable

if TYPE_CHECKING:
    from csms.cli.checks.layout import Branch, Layout
    from csms.cli.checks.meters import LiveMeter
    from csms.config import Config
    from csms.config.sources import Changed


@dataclass(slots=True)
class Report:
    file: str
    site: "Layout | None" = None
    errors: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    changed: "list[Changed]" = field(default_factory=list)
    """What was changed while the site ran, and is in force in place of the file's."""
    meters: "list[LiveMeter]" = field(default_factory=list)

    def add(self, level: str, message: str) -> None:
        (self.errors if level == "error" else self.warnings).append(message)


def check(
    config: Annotated[
        list[Path] | None,
        typer.Option(
            help="A site's file, or a folder of them. May be repeated. Default: site.toml."
        ),
    ] = None,
    file_only: Annotated[
        bool,
        typer.Option(
            "--file-only", help="Read neither the changes in the database nor the meters."
        ),
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Check a site and its wiring, and read its meters, without starting or changing anything."""
    reports = _examine(config or [Path("site.toml")], file_only=file_only)
    ok = not any(report.errors for report in reports)
    if as_json:
        print_json({"ok": ok, "files": reports})
    else:
        print(printable("\n\n".join("\n".join(_lines(report)) for report in reports)))
    if not ok:
        raise typer.Exit(2)


def _examine(paths: list[Path], *, file_only: bool) -> list[Report]:
    from csms.cli.checks.layout import layout_of
    from csms.cli.checks.start import clashes, obstacles
    from csms.config import ConfigError
    from csms.config.doubts import doubts
    from csms.server.wiring import configure_logging

    configure_logging("error")
    files = [
        file
        for path in paths
        for file in (sorted(path.glob("*.toml")) if path.is_dir() else []) or [path]
    ]
    reports, sites = {file: Report(printable(str(file))) for file in files}, {}
    for file, report in reports.items():
        try:
            site = _load(file)
            sites[file] = site = site if file_only else _in_force(site, report)
        except (FileNotFoundError, IsADirectoryError):
            report.add(
                "error", "no site file. Write one with `csms init`, or name it with --config"
            )
        except OSError as error:
            report.add("error", f"{error.strerror}. Check the path and its permissions")
        except ConfigError as error:
            report.add("error", str(error))
        else:
            report.site = layout_of(site)
            report.warnings += doubts(site)
            for finding in obstacles(site):
                report.add(finding.level, finding.message)
            if site.meters:
                _read_meters(site, report, file_only=file_only)
    for file, finding in clashes(sites):
        reports[file].add(finding.level, finding.message)
    return list(reports.values())


def _read_meters(site: "Config", report: Report, *, file_only: bool) -> None:
    """A meter that gives no reading is only a warning, since the server starts without it."""
    import asyncio

    from csms.cli.checks.meters import not_read, read_meters

    if file_only:
        report.meters = [not_read(meter, "--file-only was given") for meter in site.meters]
    else:
        report.meters = asyncio.run(read_meters(site))
    report.warnings += filter(None, (meter.warning for meter in report.meters))


def _load(file: Path) -> "Config":
    """A site that was set up in the console has a database, and no file."""
    from csms.config import load_config
    from csms.config.built_in import DATABASE, built_in

    if file.is_dir() and (file / DATABASE).is_file():
        return built_in(file)
    if file.name == "site.toml" and not file.exists() and file.with_name(DATABASE).is_file():
        return built_in(file.parent)
    return load_config(file)


def _in_force(file: "Config", report: Report) -> "Config":
    """What the next start would run with. Raises `ConfigError`."""
    from csms.cli.checks.stored import stored_settings
    from csms.config import sources
    from csms.site.records import StoreError

    try:
        notes = stored_settings(file.server)
    except StoreError as error:
        report.warnings.append(
            f"the database cannot be read ({error}), so changes made in the console are not checked"
        )
        return file
    overrides, replaced = sources.settle(file, notes)
    report.changed = sources.changed(overrides)
    report.warnings += (f"from the next start: {sentence}" for sentence in replaced)
    return overrides.config()


def _lines(report: Report) -> Iterator[str]:
    site = report.site
    yield f"{report.file}: {site.name}" if site else report.file
    if site:
        yield from _tree(site.circuit, "  ")
        yield (
            f"{site.cars_at_minimum} of {site.connectors} connectors can charge at once at their"
            " minimum, with no other load."
            if site.connectors
            else "No chargers are listed."
        )
    if report.meters:
        yield "Meters:"
        yield from (line for meter in report.meters for line in meter.lines())
    if report.changed:
        yield "Changed in the console or by API, and in force in place of the file:"
        yield from (f"  {c.setting}: {c.in_force} (file: {c.in_file})" for c in report.changed)
    yield from (f"warning: {message}" for message in report.warnings)
    yield from (f"error: {message}" for message in report.errors)
    if not report.errors:
        yield "No errors."


def _tree(branch: "Branch", indent: str) -> Iterator[str]:
    from csms.config.doubts import limit_text

    yield f"{indent}{branch.id}: {limit_text(branch.limit_amps, branch.limit_kw)}"
    for line, names in branch.phases.items():
        if names:
            yield f"{indent}  {line}  {', '.join(names)}"
    for child in branch.circuits:
        yield from _tree(child, indent + "  ")
