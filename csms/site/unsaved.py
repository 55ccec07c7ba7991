"""Which changes of a running session need not be stored at once, since its readings tell them.

A field that is not named here is stored with the next reading after it changes.
"""

import math
from collections.abc import Collection
from dataclasses import fields
from operator import attrgetter
from typing import Any

from csms.site.draw import Draw
from csms.site.events import Reading
from csms.site.sessions import Session

_FROM_READINGS = {"imported", "exported", "soc", "soc_at", "read_at", "heard_at", "seq_no"}
_FIXED = {"id", "charger", "key", "transaction", "started_at", "seen_at"}
_SAVED_BY_OWNER = {"account", "report", "signed"}
"""They change in place, and whoever changes them saves the session."""
_DRAW_FROM_READINGS = {
    *("power_w", "measured_at", "last_wh", "expected_w", "expected_at", "unmetered_wh"),
    *("watched_at", "peak_w", "drew_at", "most_amps", "low_readings"),
}


def _all_but(kind: Any, left_out: Collection[str]) -> "attrgetter[Any]":
    return attrgetter(*(field.name for field in fields(kind) if field.name not in left_out))


_of_session = _all_but(Session, {*_FROM_READINGS, *_FIXED, *_SAVED_BY_OWNER, "draw"})
_of_draw = _all_but(Draw, _DRAW_FROM_READINGS)


def beyond_readings(session: Session) -> object:
    """While this stays equal, the session can be brought up to date from its readings."""
    draw = session.draw
    has_started = draw.drew_at > (draw.switched_at or 0)
    return _of_session(session), _of_draw(draw), has_started, math.ceil(draw.most_amps)


def follow_again(draw: Draw, reading: Reading) -> None:
    """What control notes of a live reading that teaches it nothing new."""
    if reading.import_wh is not None:
        draw.peak_w, draw.watched_at = 0.0, reading.at
    if reading.shows_charging and draw.drew_at > (draw.switched_at or 0):
        draw.drew_at = max(draw.drew_at, reading.at)
