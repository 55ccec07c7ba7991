"""The `[[chargers]]` block for a charger: what is set already, and what the checkup showed."""

import math
import textwrap

from csms.control.doctor.billing import better_scale
from csms.control.doctor.checkup import Checkup
from csms.control.doctor.probe import Probe
from csms.control.doctor.rating import cap_advice, phases_seen
from csms.control.doctor.wiring import wiring_keys, with_connectors
from csms.control.profiles.verification import exceeds


def settings_toml(probe: Probe, checkup: Checkup) -> str:
    charger, given = probe.charger, probe.chargers.settings(probe.charger.id)
    values = given.model_dump(exclude_unset=True, exclude_none=True, exclude={"password"})
    comments: dict[str, str] = {}

    def advise(key: str, value: object, why: str) -> None:
        values[key], comments[key] = value, why

    for key in ("phases",) if given.dc_kw else ("phases", "max_amps"):
        if key not in values:
            advise(key, getattr(given, key), "assumed: check it against the charger's plate")
    peak_amps = max((amps or 0 for r in probe.readings for amps in r.amps or ()), default=0)
    if given.dc_kw is None and exceeds(peak_amps, given.max_amps) and peak_amps <= 2000:
        advise("max_amps", math.ceil(peak_amps), "at least: it was measured at this")
    if given.dc_kw is None and phases_seen(probe) > given.phases:
        advise("phases", 3, "current was measured on more phases than were set")
    if len(charger.connectors) > given.connectors and not given.connector_wiring:
        advise("connectors", max(charger.connectors), "as it reports")

    if checkup.wiring is not None:
        listed = with_connectors(given, charger.connectors)
        for key, value in wiring_keys(listed, checkup.connector, checkup.wiring).items():
            advise(key, value, "see the check of its wiring")
            if value is None:
                del values[key]

    variant = charger.variant
    if variant is not None and checkup.checks["limit"].verdict == "works":
        values |= {"purpose": variant.purpose, "unit": variant.unit, "kind": variant.kind}
        comments["purpose"] = "this form was measured to work"
        values |= {"stack_level": variant.stack_level} if variant.stack_level else {}
        values |= {"max_periods": 1} if variant.periods == 1 else {}
    if charger.needs_nonzero_default and not given.default_amps:
        advise("default_amps", given.least_amps, "it ends sessions that begin at 0 A")
    if scale := better_scale(probe):
        advise("energy_scale", given.energy_scale * scale[0], f"its register {scale[1]}")

    lines = ["[[chargers]]"]
    for key, value in values.items():
        line = f"{key} = {_toml(value)}"
        lines.append(f"{line:<22} # {comments[key]}" if key in comments else line)
    if given.password is not None:
        lines.append("# Keep its password line, which is not shown here.")
    lines += [f"# {line}" for line in textwrap.wrap(cap_advice(probe), 78)]
    return "\n".join(lines) + "\n"


def _toml(value: object) -> str:
    if isinstance(value, str):
        plain = (c if c.isprintable() and c not in '"\\' else f"\\U{ord(c):08X}" for c in value)
        return f'"{"".join(plain)}"'
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return str(value).lower().removesuffix(".0")
