"""What a real charger could carry, by OCPP's rules. It shares no code with the server."""

import math
from dataclasses import dataclass, field

VOLTS = 230
RIGHT_CLOCK_ERRORS = (-60, 0, 60)
WRONG_CLOCK_ERRORS = (-math.inf, 0, math.inf)


@dataclass
class Car:
    session: int
    phases: int
    more_above_amps: float = math.inf
    """Above this current it uses all three phases."""


@dataclass
class Hardware:
    entry: dict
    """Its `[[chargers]]` entry, which is true."""
    profiles: dict = field(default_factory=dict)
    """By connector and purpose, which make a profile's id."""
    cars: dict = field(default_factory=dict)
    clock_errors: tuple = WRONG_CLOCK_ERRORS
    obeys: bool = True
    switched_on: bool = True
    knows_negative_limits: bool = True
    """If not, it takes one for no limit."""
    runaways: set = field(default_factory=set)
    """Connectors that give their rating with no session."""

    def take(self, profile):
        """Whether it can: a session's profile needs that session."""
        car = self.cars.get(profile.connector)
        if profile.session is not None and (car is None or car.session != profile.session):
            return False
        self.profiles[profile.connector, profile.variant.purpose] = profile
        return True

    def unplug(self, connector):
        self.cars.pop(connector, None)
        self.runaways.discard(connector)
        self.profiles.pop((connector, "session"), None)

    def loads(self, moment, sign):
        """The most on each limit, from the present cars or any later ones. `sign` -1 is export."""
        total = {}
        for connector in range(1, self.entry["connectors"] + 1) if self.switched_on else ():
            most = {}
            for car in (self.cars.get(connector), None):
                amps = max(
                    sign * self._amps(connector, car, moment + error)
                    for error in self.clock_errors
                    if not math.isnan(moment + error)
                )
                own = car and amps <= car.more_above_amps
                lines = self.entry["wiring"][: car.phases if own else None]
                weights = {f"{c}/{n}": 1 for c in ("main", self.entry["circuit"]) for n in lines}
                for name, weight in (weights | {"main/W": VOLTS * len(lines)}).items():
                    most[name] = max(most.get(name, 0), amps * weight)
            for name, load in most.items():
                total[name] = total.get(name, 0) + load
        return total

    def _amps(self, connector, car, own_time):
        rating = self.entry["max_amps"]
        if not self.obeys or connector in self.runaways:
            return rating
        order = [(connector, "session")] if car else []
        order += [(connector, "default"), (0, "default")]
        chosen = [self.profiles[key] for key in order if key in self.profiles][:1]
        chosen += filter(None, [self.profiles.get((connector, "station"))])
        return max(-rating, min([rating, *(self._limit(p, own_time) for p in chosen)]))

    def _limit(self, profile, own_time):
        schedule = profile.schedule
        stepped = schedule.until is not None and own_time >= schedule.until
        amps = schedule.then_amps if stepped else schedule.amps
        if amps < 0 and not self.knows_negative_limits:
            return math.inf
        if profile.watts_per_amp:
            return amps * profile.watts_per_amp / (VOLTS * self.entry["phases"])
        return amps
