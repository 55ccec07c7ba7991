"""Which alerts need the manager, after how long, and under what heading."""

from dataclasses import dataclass

MINUTE, HOUR, DAY = 60, 3600, 86400


@dataclass(frozen=True, slots=True)
class Rule:
    title: str
    after: float | None = 15 * MINUTE
    """How long the alert stands before its notice. With `None` it gets none."""
    page: str = ""
    """Of the console."""
    advice: str = ""
    """What the alert's own message leaves out."""
    one_off: bool = False
    """It reports something that happened. So it is sent even if it has ended, and has no "over"."""
    says_over: bool = True
    urgent: bool = False
    """A fuse may be at risk, so it does not wait for a flood of others to ebb."""
    resumes: bool = False
    """Nothing raises it again after a restart, but something ends it. So it is put back."""
    returns_within: float = 15 * MINUTE
    """After a restart, how long it may take to be raised again."""


_SOON = 2 * MINUTE
_CHARGERS = "/chargers"
_INSTALLER = "If you cannot find the cause, pass this on to your installer."


def _one_off(title: str, page: str, *, urgent: bool = False, returns_within: float = 0) -> Rule:
    return Rule(
        title,
        _SOON,
        page,
        one_off=True,
        says_over=False,
        urgent=urgent,
        returns_within=returns_within,
    )


RULES = {
    "control": Rule("Power is not being managed", _SOON, urgent=True),
    "ignoring limits": Rule(
        "Charger ignores its limit", _SOON, _CHARGERS, urgent=True, resumes=True
    ),
    "overcommitted": Rule("A circuit could be overloaded", 5 * MINUTE, "", _INSTALLER, urgent=True),
    "limit was exceeded": _one_off("Charger went above its limit", _CHARGERS, urgent=True),
    "faulted": Rule("Charger fault", _SOON, _CHARGERS, resumes=True),
    "offline": Rule("Charger offline", 8 * MINUTE, _CHARGERS),
    "pending": Rule("Charger waits for approval", 5 * MINUTE, _CHARGERS, resumes=True),
    "unlisted": Rule("Charger may no longer charge", 5 * MINUTE, _CHARGERS, resumes=True),
    "password": Rule("Charger's password not in use", HOUR, _CHARGERS, returns_within=HOUR),
    "unresponsive": Rule("Charger does not answer", page=_CHARGERS, resumes=True),
    "uncontrollable": Rule("Charger cannot be controlled", page=_CHARGERS, resumes=True),
    "version mismatch": Rule(
        "Charger speaks the wrong OCPP version", page=_CHARGERS, advice=_INSTALLER, resumes=True
    ),
    "no card": Rule("Charger starts without a card", 5 * MINUTE, _CHARGERS, resumes=True),
    "local list": Rule("Charger holds an old list of cards", page=_CHARGERS, resumes=True),
    "not drawing": Rule("Car is not charging", says_over=False),
    "silent session": Rule("Session gives no readings", page="/sessions", returns_within=HOUR),
    "closed session runs": Rule("Closed session still runs", 5 * MINUTE, "/sessions", resumes=True),
    "bill held": Rule("Bill waits for you", page="/sessions"),
    "adjusted bill": _one_off("Corrected bill has changed", "/sessions"),
    "invoices": Rule("Invoices cannot be issued", page="/invoices", returns_within=2 * HOUR),
    "unbilled energy": _one_off("Energy was not billed", _CHARGERS, returns_within=7 * DAY),
    "meter scale": _one_off("Charger's meter looks wrong", _CHARGERS, returns_within=7 * DAY),
    "meter unit": _one_off("Charger mixes up Wh and kWh", _CHARGERS, returns_within=7 * DAY),
    "limit dropped": _one_off("Temporary limit has ended", "/settings"),
    "settings": _one_off("A setting from the console was replaced", "/settings"),
    "meter": Rule("Meter is silent", page="/settings", advice="Check its power and network."),
    "dimming signal": Rule(
        "Grid operator's contact is not heard", 5 * MINUTE, "/settings/grid", _INSTALLER
    ),
    "mechanism": Rule(
        "Charging is not being planned",
        page="/settings",
        advice="If this lasts, choose another way to share power under Settings.",
        returns_within=HOUR,
    ),
    "prices-late": Rule(
        "Prices are missing", HOUR, "/settings", "Check the source of prices under Settings."
    ),
    "prices-failed": Rule(
        "Prices cannot be fetched", 6 * HOUR, "/settings", "Check their source under Settings."
    ),
    "mqtt": Rule("MQTT is not working", page="/settings", advice="Check the broker and its login."),
    "webhook": Rule(
        "Payment system is not being told", HOUR, "/money", "Ask whoever runs the receiver."
    ),
    "messages delayed": Rule("Messages are delayed", HOUR, "/notices"),
    "message refused": _one_off("Message could not be delivered", "/notices"),
    # The site copes with these by itself, or there is nothing that the manager could do.
    "promise at risk": Rule("Promise at risk", None),
    "zero default": Rule("Charger needs a default current", None),
    "no discharge": Rule("Charger does not discharge", None),
    "same card number": Rule("Two cards have one number", None),
}


def rule_for(kind: str) -> Rule:
    return RULES.get(kind) or Rule(kind.capitalize())
