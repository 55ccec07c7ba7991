"""A whole audit: its tries cut into batches, and those spread over the cores."""

import sys
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import redirect_stdout
from typing import Any

from csms.analysis.audit.guarantee import MEASURES
from csms.analysis.audit.hunt import Batch, confirmed, hunt
from csms.analysis.audit.lies import KINDS
from csms.analysis.audit.markets import SETTINGS, USUAL_SETTINGS
from csms.analysis.audit.report import LEAST_GAIN, Report
from csms.analysis.audit.rerun import MechanismError
from csms.analysis.audit.suits import suited_families
from csms.analysis.studies.runner import cores, workers
from mechanisms import MarketError, create

_BATCH_TRIES = 100


def audit(
    mechanism: str,
    tries: int,
    *,
    seed: int = 0,
    kinds: Sequence[str] = KINDS,
    settings: Sequence[str] = USUAL_SETTINGS,
    options: Mapping[str, Any] | None = None,
    measure: str = "all",
    jobs: int | None = None,
    on_progress: Callable[[int], object] = lambda tried: None,
) -> Report:
    """Try that many lies on a registered mechanism. The report does not depend on `jobs`, the
    number of processes, which is one for each core unless given. `measure` is one of `MEASURES`.

    Raises `MarketError` if no lie can be tried, and `MechanismError` if the mechanism crashes.
    """
    kinds = _chosen(kinds, KINDS, "kind of lie")
    settings = _chosen(settings, SETTINGS, "setting")
    _chosen([measure], MEASURES, "measure")
    options = dict(options or {})
    with redirect_stdout(sys.stderr):
        create(mechanism, options)
        families = suited_families(mechanism, options)
    batches = []
    for turn, setting in enumerate(settings):
        share = len(range(turn, tries, len(settings)))
        batches += [
            Batch(
                mechanism=mechanism,
                options=options,
                families=families,
                kinds=kinds,
                setting=setting,
                seed=f"{seed} {setting} {done}",
                tries=min(_BATCH_TRIES, share - done),
                measure=measure,
            )
            for done in range(0, share, _BATCH_TRIES)
        ]

    report = Report(markets=tuple(family.name for family in families))
    try:
        with workers(max(1, min(jobs or cores(), len(batches)))) as pool:
            # Futures are left uncancelled on an error: `workers` ends their processes.
            futures = [pool.submit(hunt, batch) for batch in batches] if pool else []
            for part in (future.result() for future in futures) if pool else map(hunt, batches):
                report.add(part)
                on_progress(report.tried.total())
    except BrokenProcessPool as error:
        raise MechanismError("a process that was running it died") from error
    if not report.tried:
        raise MarketError(
            f"{mechanism} refuses the audit's markets: {report.refusal}"
            if report.refusal
            else f"no driver can lie about {' or '.join(kinds)} to {mechanism}, which suits "
            f"markets of {', '.join(report.markets)}. Choose another kind of lie."
        )
    with redirect_stdout(sys.stderr):
        for case in report.best.values():
            if abs(confirmed(case, mechanism, measure).gain - case.gain) > LEAST_GAIN:
                raise MechanismError(
                    "it clears the same market in two ways. Keep all of its state in `memory`, "
                    "and seed whatever is random."
                )
    return report


def _chosen(names: Sequence[str], known: Sequence[str], what: str) -> list[str]:
    for name in names:
        if name not in known:
            raise MarketError(f"unknown {what} {name!r}. Choose from: {', '.join(known)}")
    return [name for name in known if name in names]
