"""What is legal in a site's settings, but probably not meant."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from ipaddress import ip_address

from csms.config.chargers import MAIN_CIRCUIT
from csms.config.connectors import Connector, connectors_of
from csms.config.dimming import floor_w
from csms.config.model import NO_LIMIT_AMPS, Config
from mechanisms.circuits import Wiring, is_power_limit, power_limit

_MOST_NAMED = 5


def doubts(config: Config) -> Iterator[str]:
    wiring = config.wiring()
    connectors = list(connectors_of(config, wiring))
    if config.site.limit_amps == NO_LIMIT_AMPS:
        yield "no limit has been given, so no car gets power. Set the site's limit"
    else:
        yield from _above_their_feed(config, wiring)
        yield from _starved(connectors, wiring)
    yield from _phases(connectors)
    yield from _dimming(config, connectors)
    if not config.prices.sources:
        yield "[prices] has no source, so energy costs nothing. Set flat, time_of_use or a feed"
    yield from _access(config)


def named(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")


def _above_their_feed(config: Config, wiring: Wiring) -> Iterator[str]:
    claims = [
        (f"circuit {c.id!r}: its limit", c.parent, c.limit_amps, c.limit_kw)
        for c in config.circuits
    ]
    claims += [
        (f"meter {m.id!r}: its fallback", m.circuit, m.fallback_amps, m.fallback_kw)
        for m in config.meters
    ]
    kw_per_amp = 3 * config.site.voltage / 1000
    for what, feed, amps, kw in claims:
        # Only the tighter of a pair counts, and amps are compared with kW as even on three phases.
        own = _tightest_kw(amps, kw, kw_per_amp)
        for above in (wiring.circuits[name] for name in wiring.path(feed)):
            allowed = _tightest_kw(above.limit_amps, above.limit_kw, kw_per_amp)
            if own is not None and allowed is not None and own > allowed:
                yield (
                    f"{what} of {limit_text(amps, kw)} is above the"
                    f" {limit_text(above.limit_amps, above.limit_kw)} of circuit {above.id!r}."
                    " Check both numbers"
                )
                break


def _tightest_kw(amps: float | None, kw: float | None, kw_per_amp: float) -> float | None:
    return min((n for n in (amps and amps * kw_per_amp, kw) if n is not None), default=None)


def limit_text(amps: float | None, kw: float | None) -> str:
    return " and ".join(f"{n:g} {unit}" for n, unit in ((amps, "A"), (kw, "kW")) if n is not None)


def _starved(connectors: list[Connector], wiring: Wiring) -> Iterator[str]:
    starved: dict[str, dict[str, None]] = defaultdict(dict)
    for connector in connectors:
        for limit, weight in connector.loads.items():
            if connector.charger.least_amps * weight > wiring.limits[limit]:
                starved[limit.rpartition("/")[0]][connector.name] = None
    for circuit, names in starved.items():
        yield (
            f"circuit {circuit!r} is too small for one car's minimum on all phases of"
            f" {named(list(names))}. Check its limit, and their phases and min_amps"
        )


def _phases(connectors: list[Connector]) -> Iterator[str]:
    """Wiring matters only to AC chargers behind a limit in amps."""
    firsts = {
        c.name: next(iter(c.charger.stated_wiring(c.number) or ()), None)
        for c in connectors
        if c.charger.dc_kw is None and not all(map(is_power_limit, c.loads))
    }
    if unstated := [name for name, first in firsts.items() if first is None]:
        yield (
            f"no wiring is stated for {named(unstated)}, so a car on one phase counts on all"
            " three. Set wiring"
        )
    elif len(firsts) > 1 and len(lines := set(firsts.values())) == 1:
        yield (
            f"every charger has {lines.pop()} as its first phase, so all one-phase cars share it."
            " Check wiring, and rotate the phases if the supply has three"
        )


def _dimming(config: Config, connectors: list[Connector]) -> Iterator[str]:
    if (dimming := config.dimming) is None:
        return
    if not dimming.repeats and dimming.online_topic is None:
        yield (
            "[dimming] nothing would show that the contact's sender has failed. Have it repeat"
            " its state, and set heartbeat"
        )
    least_w = floor_w(dimming.points or len(connectors))
    limit_w = least_w if dimming.limit_kw is None else dimming.limit_kw * 1000
    main = power_limit(MAIN_CIRCUIT)
    starved = [c.name for c in connectors if c.charger.least_amps * c.loads[main] > limit_w]
    if starved and limit_w:
        yield (
            f"[dimming] {limit_w / 1000:g} kW is less than one car's minimum on all phases of"
            f" {named(starved)}, so cars there wait until a dimming ends"
        )
    if dimming.firm_guarantees and config.site.mechanism == "quote":
        yield (
            '[dimming] under "quote" a dimming may cut guarantees. Use "fair", or set'
            " firm_guarantees = false to accept that"
        )
    if "firm_guarantees" not in dimming.model_fields_set and config.site.mechanism == "fair":
        yield (
            "[dimming] only what fits in a dimming is guaranteed. So on every day fewer drivers get"
            " a guarantee, and those who do may pay more. If you would rather have a dimming cut"
            " guarantees, turn off firm_guarantees"
        )
    if dimming.add_solar and all(meter.measures == "solar" for meter in config.meters):
        yield (
            "[dimming] no meter measures a building, so add_solar gives the chargers all solar"
            " power. If anything else uses it, add a meter for that"
        )


def _access(config: Config) -> Iterator[str]:
    server, access = config.server, config.access
    # With a public address, a server on loopback stands behind a proxy.
    if _is_loopback(server.host) and server.public_url is None and not access.from_network:
        return
    if access.unknown_chargers == "accept" and not access.min_security_profile:
        yield (
            '[access] unknown_chargers = "accept" lets anyone who reaches the server add a'
            ' charger. Use "pending"'
        )
    if access.unknown_tags == "accept":
        yield '[access] unknown_tags = "accept" lets any card charge. Use "reject" and list them'
    if open_ := [c.id for c in config.chargers if not (c.password or config.security_profile(c))]:
        yield (
            f"no password is set for {named(open_)}, so anyone who knows an id can pose as"
            " that charger. Set password, or security_profile = 1 if it has been rotated"
        )


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
