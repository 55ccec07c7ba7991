"""Each mechanism in a line, for a reader who has not met it."""

import inspect

from mechanisms import registry

LINES = {
    "fair": "The default. Cars share the power at your usual price. A driver may buy a guarantee.",
    "quote": "Each driver is offered a firm amount and price on arrival, planned in cheap hours.",
    "equal-share": "Every car that is charging gets the same power, as in simple load balancers.",
    "llf": "The car with the least time to spare goes first. It trusts stated departures.",
    "edf": "The car that leaves soonest goes first. It trusts stated departures.",
    "fcfs": "First come, first served: a late car waits until there is room.",
    "uncontrolled": "No management: each car takes full power on arrival, whatever the limit.",
    "marginal-cost": "Cars charge when it costs least, and pay the extra cost that they cause.",
    "v2g-threshold": "Cars charge when the price is low. Lent batteries sell when it is high.",
    "v2g-policy": "Each car charges, or sells from a lent battery, when that should cost least.",
    "v2g-pooled": "As v2g-policy, but one car's lent battery may also charge another car.",
    "no-v2g": "Each car charges when that should cost least, and never gives energy back.",
    "msp": "An auction of energy. Winners pay what it was worth to those who went without.",
    "psp": "As msp, but each bid is one amount and one price, raised in steps.",
    "mva": "An auction of charging speed: drivers who most mind waiting pay to go faster.",
    "greedy": "The highest bids get the power of the moment, with no planning ahead.",
    "greedy-cancel": "As greedy, but takes energy back at departure so that lying cannot pay.",
    "fcfs-priced": "Each car books the cheapest hours that are left when it arrives.",
    "myopic": "The best plan for the cars that are here, with no thought for later ones.",
    "vcg": "One auction that knows every arrival ahead. A yardstick: no site can run it.",
    "optimal": "The best plan, knowing every arrival ahead. A yardstick: no site can run it.",
}


def explained(name: str) -> str:
    """Another package's mechanism speaks for itself, in the first line of its docstring."""
    if name in LINES:
        return LINES[name]
    own = inspect.cleandoc(registry.lookup(name).__doc__ or "")
    return own.partition("\n")[0] or "From another package, which does not describe it."
