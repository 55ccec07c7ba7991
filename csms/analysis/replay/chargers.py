"""The chargers of a replay: their assumed power, and what they make of a plan."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from mechanisms.fit import Claim, Turns
from mechanisms.market import Floats
from mechanisms.protocol import View

RATINGS_KW = (7.4, 11.0, 22.0, 50.0, 150.0, 350.0)
VOLTS = 230
MOST_ONE_PHASE_KW = 8.0
_SITE = "site"
_MILLIWATTS_A_KW = 1_000_000
_NOTHING_KW = 1e-6


def assumed_kw(stations: Sequence[str], mean_kw: Floats) -> Floats:
    """For each stay, the least usual rating that explains it and nine in ten of its station's."""
    at_station = defaultdict(list)
    for index, station in enumerate(stations):
        if station:
            at_station[station].append(index)
    needed_kw = mean_kw.copy()
    for stays in at_station.values():
        usual_kw = np.sort(mean_kw[stays])[math.ceil(0.9 * len(stays)) - 1]
        needed_kw[stays] = np.maximum(mean_kw[stays], usual_kw)
    ratings: Floats = np.take(RATINGS_KW, np.searchsorted(RATINGS_KW, needed_kw), mode="clip")
    return ratings


@dataclass(frozen=True, slots=True)
class Outlet:
    """A rating as whole amps, on one phase or three, at the voltage nearest 230 that gives it."""

    max_amps: int
    milliwatts_per_amp: int

    def kw(self, amps: float) -> float:
        return amps * self.milliwatts_per_amp / _MILLIWATTS_A_KW


@cache
def outlet_of(rating_kw: float) -> Outlet:
    phases = 1 if rating_kw <= MOST_ONE_PHASE_KW else 3
    amps = max(1, round(rating_kw * 1000 / (VOLTS * phases)))
    return Outlet(amps, int(rating_kw * _MILLIWATTS_A_KW / amps))


def until_full(view: View, planned_kw: list[float]) -> list[float]:
    """Any power flows, but a car stops when it is full."""
    hours = view.slot_hours
    return [
        kw and min(kw, parked.remaining_kwh / hours)
        for parked, kw in zip(view.cars, planned_kw, strict=True)
    ]


class WholeAmps:
    """The live server's fit: whole amps, nothing below the minimum, and turns. One for each run."""

    def __init__(self, min_amps: int) -> None:
        self._min_amps = min_amps
        self._turns = Turns()

    def __call__(self, view: View, planned_kw: list[float]) -> list[float]:
        claims = []
        for parked, kw in zip(view.cars, planned_kw, strict=True):
            if kw <= _NOTHING_KW or (full_kw := parked.remaining_kwh / view.slot_hours) <= 0:
                continue
            outlet = outlet_of(parked.car.max_kw)
            full_amps = max(self._min_amps, math.ceil(full_kw / outlet.kw(1)))
            claims.append(
                (
                    parked.car.departure,
                    Claim(
                        key=parked.car.id,
                        amps=kw / outlet.kw(1),
                        min_amps=self._min_amps,
                        max_amps=min(outlet.max_amps, full_amps),
                        loads={_SITE: outlet.milliwatts_per_amp},
                    ),
                )
            )
        claims.sort(key=lambda claim: claim[0])  # As live, the first to leave wins ties.
        room = {_SITE: int(view.supply.limit_kw[0] * _MILLIWATTS_A_KW)}
        amps = self._turns.fit([claim for _, claim in claims], room)
        self._turns.next_slot()
        offered_kw = [outlet_of(p.car.max_kw).kw(amps.get(p.car.id, 0)) for p in view.cars]
        return until_full(view, offered_kw)
