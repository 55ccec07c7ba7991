"""Hold the schedule that a car has chosen against the limit that it was given (K15.FR.11, 12)."""

import math

from csms.ocpp import lenient
from csms.ocpp.frames import Json
from csms.ocpp.version import HandlerContext
from csms.site.draw import Draw

_ROUNDING = 1.01
_STEP_SECONDS = 60


def ev_schedule(context: HandlerContext, payload: Json) -> Json:
    charger = context.charger
    connector = lenient.integer(payload.get("evseId")) or 0
    session = context.sessions.by_bay.get((charger.id, connector))
    if session is None or not session.draw.limit_at:
        return {"status": "Accepted"}  # It has been given no limit of its own yet.
    draw, schedule = session.draw, lenient.record(payload.get("chargingSchedule"))
    in_watts = lenient.word(schedule.get("chargingRateUnit")) == "w"
    scale = context.chargers.outlet(charger.id, connector).watts_per_amp if in_watts else 1
    base = lenient.moment(payload.get("timeBase"))
    base = context.clock() if base is None else base - (charger.clock.skew or 0)
    periods = lenient.records(schedule.get("chargingSchedulePeriod"))
    starts = [base + (lenient.number(period.get("startPeriod")) or 0) for period in periods]
    last_end = base + (lenient.positive(schedule.get("duration")) or math.inf)
    for period, start, end in zip(periods, starts, [*starts[1:], last_end], strict=False):
        wanted = lenient.number(period.get("limit")) or 0
        if end > context.clock() and wanted > _least_amps(draw, start, end) * scale * _ROUNDING:
            if draw.renegotiated_at < draw.limit_at:  # Once, or the two could go on for ever.
                draw.renegotiated_at = context.clock()
                context.chargers.wants_profile(charger)
            return {"status": "Rejected"}
    return {"status": "Accepted"}


def _least_amps(draw: Draw, start: float, end: float) -> int:
    amps = max(0, draw.limit_amps)
    if draw.limit_until is None or end <= draw.limit_until + _STEP_SECONDS:
        return amps
    if start >= draw.limit_until - _STEP_SECONDS:
        return draw.later_amps
    return min(amps, draw.later_amps)
