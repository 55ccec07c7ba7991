"""Reads the files of `csms replay` into its inputs, and keeps what the readers had to assume."""

from collections import Counter
from collections.abc import Mapping
from datetime import UTC, tzinfo
from pathlib import Path
from typing import Any

import numpy as np

from csms.analysis.replay.inputs import Steps, Visit
from csms.cli.console import fail, printable
from csms.cli.price_options import prices_from
from csms.cli.series_options import SeriesOptions, series_from
from csms.cli.session_options import SessionOptions, sessions_from
from csms.formats.local_time import zone_named
from csms.formats.prices import ReadOptions, Series


def _shown(path: Path, read_as: Mapping[str, str]) -> dict[str, str]:
    return {label: printable(text) for label, text in {"file": path.name, **read_as}.items()}


class Files:
    def __init__(
        self,
        path: Path,
        columns: str | None,
        timezone: str | None,
        date_order: str | None,
        options: SessionOptions | None = None,
    ) -> None:
        self.sessions = sessions_from(path, columns, timezone, date_order, options)
        self.assumed: dict[str, str] = {}
        self.read_as: dict[str, dict[str, str]] = {}
        """How each file was read, under its key in `assumed`: a label, and words for it."""
        self.warnings: list[str] = []
        self.currency: str | None = None
        self._date_order = date_order
        self._exporting: Path | None = None
        self._note("sessions", path, self.sessions.assumptions)
        if not any(stay.energy_kwh for stay in self.sessions.stays):
            fail(f"{path}: no stay took any energy. Name the right column with --columns.")
        self.zone: tzinfo
        self._timezone: str | None = None
        if timezone:
            self.zone = zone_named(timezone)
            self._timezone = str(self.zone)
        else:
            zones = Counter(stay.arrival.tzinfo for stay in self.sessions.stays)
            self.zone = zones.most_common(1)[0][0] or UTC
            self.assumed["timezone"] = (
                f"Local time is {self.zone} all year, as for most of the stays. Set --timezone."
            )

    def visits(self) -> list[Visit]:
        return [
            Visit(
                station=printable(stay.station or ""),
                arrival=stay.arrival.timestamp(),
                departure=stay.departure.timestamp(),
                energy_kwh=stay.energy_kwh,
                driver=stay.driver,
                max_kw=stay.max_kw,
                stated_departure=stay.stated_departure.timestamp()
                if stay.stated_departure
                else None,
                stated_kwh=stay.requested_kwh,
                stated_values=stay.stated_values,
            )
            for stay in self.sessions.stays
        ]

    def skipped_json(self) -> dict[str, Any]:
        skipped = self.sessions.skipped
        return {
            "skipped": len(skipped),
            "skipped_reasons": dict(Counter(row.reason for row in skipped)),
            "skipped_rows": [
                {"line": row.line, "reason": row.reason, "detail": row.detail} for row in skipped
            ],
        }

    def prices(
        self,
        given: str | None,
        zone: str | None,
        unit: str | None,
        currency: str | None,
        *,
        columns: str | None = None,
        stamps: str | None = None,
        timezone: str | None = None,
        date_order: str | None = None,
    ) -> Steps | float | None:
        """From a file, or one number."""
        options = ReadOptions(
            zone=zone,
            timezone=timezone,
            site_timezone=self._timezone,
            unit=unit,
            currency=currency,
            columns=columns,
            stamps=stamps,
            date_order=date_order,
            beside_sessions=True,
        )
        series = prices_from(given, options)
        if not isinstance(series, Series):
            self.currency = currency and printable(currency)
            return series
        path, self.currency = Path(given or ""), series.currency
        self.read_as["price_file"] = _shown(path, series.read_as)
        self._note("price_file", path, list(series.notes))
        starts, ends, values = np.array(
            [(p.start, p.end, p.price) for p in series.periods], float
        ).T
        return Steps(source=path.name, starts=starts, ends=ends, values=values)

    def power(
        self, path: Path | None, options: SeriesOptions | None = None, *, solar: bool = False
    ) -> Steps | None:
        if path is None:
            return None
        series = series_from(
            path, options or SeriesOptions(), self.zone, self._date_order, solar=solar
        )
        key = "solar_file" if solar else "load_file"
        self.read_as[key] = _shown(path, series.read_as)
        self._note(key, path, series.assumptions)
        self.warnings += [f"{path.name}: {doubt}" for doubt in series.doubts]
        if series.skipped:
            first = series.skipped[0]
            self.warnings.append(
                f"{path.name}: {len(series.skipped):,} of its rows cannot be used, the first on "
                f"line {first.line}: {first.reason}."
            )
        if series.net_of_export:
            self._exporting = path
        if solar and self._exporting:
            self.warnings.append(
                f"{self._exporting.name} shows export, so the site's own solar is already taken off "
                f"it. Unless {path.name} is a further array, leave out --solar, or it counts twice."
            )
        starts, ends = (
            np.array([time.timestamp() for time in times]) for times in (series.times, series.ends)
        )
        return Steps(source=path.name, starts=starts, ends=ends, values=np.array(series.kw, float))

    def _note(self, key: str, path: Path, notes: list[str]) -> None:
        if notes:
            self.assumed[key] = f"{path.name}: {' '.join(notes)}"
