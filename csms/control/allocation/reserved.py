"""The part of each limit that is taken before any plan."""

from collections import Counter
from dataclasses import dataclass, field

from csms.control.profiles.dispatch import Dispatcher
from csms.control.profiles.guard import Guard
from csms.site.chargers import Bay, Charger
from csms.site.installed import ProfileReader
from csms.site.registry import ChargerRegistry


@dataclass(frozen=True, slots=True)
class Reserved:
    """Loads that no plan can use: defaults, and connectors that cannot be steered."""

    now: Counter[str] = field(default_factory=Counter)
    for_good: Counter[str] = field(default_factory=Counter)
    setting_up: Counter[str] = field(default_factory=Counter)
    """The part of `now` that is for connected chargers which have yet to take a default."""
    export: Counter[str] = field(default_factory=Counter)
    all_connectors: Counter[str] = field(default_factory=Counter)
    """One amp at every connector, steerable or not."""
    steered: set[Bay] = field(default_factory=set)


def reserved_loads(
    guard: Guard,
    dispatcher: Dispatcher,
    chargers: ChargerRegistry,
    installed: ProfileReader,
    now: float,
) -> Reserved:
    reserved, outlets = Reserved(), []
    for charger in chargers:
        held = installed.of(charger)
        sender = dispatcher.sender(charger.id)
        floor = floor_amps(guard, installed, charger)
        for number in guard.counted_connectors(charger):
            outlets.append(chargers.outlet(charger.id, number))
            bay = charger.id, number
            steerable = sender is not None and sender.controllable(number)
            if steerable:
                reserved.steered.add(bay)
            if amps := floor if steerable else guard.imports.peak_amps(bay, now):
                unlimited = not held.limits_new_cars(number) and not (sender and sender.variant)
                awaited = not unlimited or chargers.is_about_to_boot(charger)
                lasting = steerable or held.ignores_limits or unlimited
                for name, weight in guard.imports.counted[bay][0].items():
                    reserved.now[name] += amps * weight
                    if awaited and not held.limits_new_cars(number):
                        reserved.setting_up[name] += amps * weight
                    if lasting:
                        reserved.for_good[name] += amps * weight
            if not steerable and (back := guard.exports.peak_amps(bay, now)):
                reserved.export.update(
                    {n: back * w for n, w in guard.exports.counted[bay][0].items()}
                )
    for outlet, count in Counter(outlets).items():
        reserved.all_connectors.update({name: count * w for name, w in outlet.loads.items()})
    return reserved


def floor_amps(guard: Guard, installed: ProfileReader, charger: Charger) -> int:
    """Its default, or a higher one that it may still hold."""
    return max(guard.default_amps(charger), installed.of(charger).default_amps)
