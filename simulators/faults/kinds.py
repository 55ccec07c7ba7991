"""The faults that `--faults` can name."""

SHARES = {
    "drops": 1.0,
    "losses": 0.5,
    "slow": 0.5,
    "reboots": 0.5,
    "clocks": 0.35,
    "quirks": 0.75,
    "refusals": 0.35,
    "stacks": 0.75,
    "ignoring": 0.1,
    "forgetting": 0.1,
}
"""For each kind, the share of chargers that have it. At least one always does."""

DISOBEDIENT = frozenset({"ignoring", "forgetting"})
"""With these, a charger draws more than the profiles that it accepted allow."""

HELP = f"Make chargers misbehave: all, or some of {', '.join(SHARES)}, with commas between."


def parse_faults(text: str | None) -> frozenset[str]:
    """The kinds in a comma list. Raises `ValueError` with a message for the user."""
    if text is None:
        return frozenset()
    names = [name.strip().lower() for name in text.split(",")]
    for name in names:
        if name != "all" and name not in SHARES:
            raise ValueError(f"{name!r} is not a fault. Choose from: all, {', '.join(SHARES)}")
    return frozenset(SHARES if "all" in names else names)
