"""Work out the load of days before it was recorded, from readings or else from sessions."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from csms.services.history.load import Recovered
from csms.services.records import Records
from csms.site.sessions import Session
from csms.store import history as store
from csms.store.history import QUARTER_SECONDS
from csms.store.rows import SESSION

MOST_READ = 1000
"""A period with more sessions than this is worked out without their readings."""
_WITH_READINGS, _WITHOUT = 10, 100
"""Sessions in one query."""
_LONGEST_GAP_SECONDS = 3600

Points = Sequence[tuple[float, float]]


async def recover(
    records: Records, start: float, end: float, on_circuit: Callable[[str], bool]
) -> dict[int, Recovered]:
    """For each quarter of an hour in which a car was at one of these chargers."""
    found = await records.read(partial(store.sessions_during, start=start, end=end))
    ids = [number for number, charger in found if on_circuit(charger)]
    edges = np.arange(start, end + 1, QUARTER_SECONDS)
    wh, parked, guessed = (np.zeros(len(edges) - 1) for _ in range(3))
    size = _WITH_READINGS if len(ids) <= MOST_READ else _WITHOUT
    for batch in (ids[n : n + size] for n in range(0, len(ids), size)):
        registers = {}
        if size == _WITH_READINGS:
            registers = await records.read(partial(store.registers_of, ids=batch))
        for state in await records.read(partial(store.session_states, ids=batch)):
            session = SESSION.validate_json(state)
            read = registers.get(session.id, [])
            fits = _fit(read, session)
            taken = read if fits else _billed(session, "imported")
            first = max(0, int((session.started_at - start) // QUARTER_SECONDS))
            last = int(np.ceil(((session.ended_at or end) - start) / QUARTER_SECONDS))
            stay, during = slice(first, last), edges[first : last + 1]
            for sign, points in ((1, taken), (-1, _billed(session, "exported"))):
                if points:
                    times, totals = zip(*points, strict=True)
                    wh[stay] += sign * np.diff(np.interp(during, times, totals))
            parked[stay] += 1
            guessed[stay] += not fits and bool(session.imported.total_wh)
    return {
        int(edges[n]): Recovered(float(wh[n]) / 1000, "sessions" if guessed[n] else "readings")
        for n in np.flatnonzero(parked)
    }


def _fit(read: Points, session: Session) -> bool:
    """They never fall, come often enough to show a shape, and add up to what was billed."""
    if len(read) < 2 or session.doubt:
        return False
    total_wh = float(session.imported.total_wh)
    return abs(read[-1][1] - read[0][1] - total_wh) <= 50 + 0.02 * total_wh and all(
        b[1] == a[1] or (b[1] > a[1] and b[0] - a[0] <= _LONGEST_GAP_SECONDS)
        for a, b in pairwise(read)
    )


def _billed(session: Session, direction: str) -> Points:
    register = session.imported if direction == "imported" else session.exported
    if not register.total_wh or register.doubt:
        return []
    return [(at, float(wh)) for at, wh in register.curve(session.started_at)]
