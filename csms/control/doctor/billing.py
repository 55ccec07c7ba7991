"""Whether a charger's sessions can be billed: a register at both ends, in the unit that it says."""

from contextlib import suppress
from itertools import pairwise

from csms.control.doctor.checkup import Verdict
from csms.control.doctor.probe import Probe
from csms.ocpp.operations.operations import Operations
from csms.ocpp.operations.requests import GetConfig
from csms.ocpp.operations.results import OperationError

_REGISTER = "Energy.Active.Import.Register"
_KEYS_2 = tuple(f"SampledDataCtrlr.Tx{when}Measurands" for when in ("Started", "Ended"))
_LEAST_COMPARED_WH = 20
_LATE_SECONDS = 5


async def check_billing(probe: Probe) -> tuple[Verdict, str]:
    session, is_16 = probe.session, probe.charger.protocol == "ocpp1.6"
    settings = {} if is_16 else await _settings(probe)
    faults = [
        f"{key} lacks {_REGISTER}, so a part of each session goes unbilled. Add it."
        for key, value in settings.items()
        if _REGISTER.lower() not in value.lower()
    ]
    if scale := better_scale(probe):
        faults.append(f"Its register {scale[1]}. Set energy_scale as shown below.")
    if session is not None:
        first = session.imported.metering.ordered[:1]
        if not first or first[0].at > session.started_at + _LATE_SECONDS:
            cure = "Have its firmware put right." if is_16 else f"Check {_KEYS_2[0]}."
            faults.append(f"This session began without a register. {cure}")
        if session.doubt:
            faults.append(f"This session's bill is held. {session.doubt}")
    if faults:
        return "fails", " ".join(faults)
    unread = [] if is_16 else [key for key in _KEYS_2 if key not in settings]
    advice = f" It does not tell {' or '.join(unread)}: see that {_REGISTER} is set there."
    if session is None:
        return "skipped", "Needs a car, to see a session's register." + advice * bool(unread)
    return "works", "This session has had a register from its start." + advice * bool(unread)


def better_scale(probe: Probe) -> tuple[float, str] | None:
    """What the register must be multiplied by to match the power that it reports, and why."""
    points = [
        (r.at, r.power_w, float(r.import_wh))
        for r in probe.readings
        if r.power_w is not None and r.import_wh is not None
    ]
    expected_wh = sum((b[0] - a[0]) * b[1] / 3600 for a, b in pairwise(points))
    ratio = (points[-1][2] - points[0][2]) / expected_wh if expected_wh >= _LEAST_COMPARED_WH else 1
    if 1 / 3000 < ratio < 1 / 300 or ("meter scale", probe.charger.id) in probe.alerts.active:
        return 1000, "counts kWh but says Wh"
    # A slow register that catches up once is not a thousand times too fast at each reading.
    steadily = sum(b[2] > a[2] for a, b in pairwise(points)) > 1
    return (0.001, "counts Wh but says kWh") if steadily and 300 < ratio < 3000 else None


async def _settings(probe: Probe) -> dict[str, str]:
    """Those that it tells."""
    with suppress(OperationError):
        operations = Operations(probe.sender.commands.connection)
        result = await operations.get_config(GetConfig(keys=list(_KEYS_2)))
        answers = zip(_KEYS_2, result.settings, strict=True)
        return {key: setting.value or "" for key, setting in answers if setting.problem is None}
    return {}
