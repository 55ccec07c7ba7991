"""Why a price is what it is, or a car waits: as data, and in the English that is made from it."""

from collections.abc import Iterable
from dataclasses import dataclass, field

ENGLISH = {
    "site_rates": "{kwh:.1f} kWh cost {base:.2f} at the site's rates, with nothing added for scarcity.",
    "scarcity": (
        "{kwh:.1f} kWh cost {base:.2f} at the site's rates, plus {added:.2f} because power is"
        " expected to be short before you leave."
    ),
    "nothing_guaranteed": "Nothing is guaranteed.",
    "more_may_follow": "Up to {kwh:.1f} kWh more may follow if there is room, at the menu's price.",
    "rest_sold_out": "The other {kwh:.1f} kWh cannot be promised by then.",
    "rest_too_dear": "The other {kwh:.1f} kWh would cost more than your limit.",
    "rest_not_free": "The other {kwh:.1f} kWh are not guaranteed, since no more is free by then.",
    "rest_above_limit": "The other {kwh:.1f} kWh are not guaranteed, since that would pass your limit.",
    "rest_not_guaranteed": "The other {kwh:.1f} kWh are not guaranteed.",
    "rest_is_shared": (
        "They come at the posted price, if there is power to share and no lower limit is set."
    ),
    "loan": (
        "{bought_kwh:.1f} kWh are bought for {cost:.2f}, and you are paid {earned:.2f} for giving"
        " {given_kwh:.1f} kWh back."
    ),
    "group_pays_more": "Your group pays {price:.3f} more for each kWh.",
    "group_pays_less": "Your group pays {price:.3f} less for each kWh.",
    "charging": "Charging.",
    "giving": "Giving energy back while it is dear.",
    "has_promised": "It has all that was promised.",
    "has_asked": "It has all that you asked for.",
    "has_guaranteed": "It has all that was guaranteed, and gets more when there is power to share.",
    "nothing_booked": "Nothing is booked.",
    "out_of_reach": "The car is taking no power, or its charger is out of reach.",
    "cheaper_hours": "Waiting for cheaper hours before you leave.",
    "booked_hours": "Waiting for the hours that it booked.",
    "paced": "Waiting for the hours that it booked, so that leaving early cannot cost too much.",
    "no_room": "Waiting, because no power is free for it.",
    "pressed_first": "Waiting while cars with less time to spare go first.",
    "others_first": "Waiting while others charge.",
    "time_enough": "There is time enough for your guarantee.",
    "above_limit": "The posted price is above your limit at the moment.",
    "short": (
        "As things stand, {kwh:.1f} kWh of the promise cannot be delivered."
        " You pay nothing for those."
    ),
    "habit_cheaper": "Waiting for cheaper hours, since this car usually stays long enough.",
    "habit_yields": "Waiting while others charge, since this car usually stays long enough.",
}


@dataclass(frozen=True)
class Reason:
    """A kind from `ENGLISH` with its figures, or else a `text` that is shown as it is."""

    kind: str
    figures: dict[str, float] = field(default_factory=dict, hash=False)
    text: str = ""

    @property
    def english(self) -> str:
        """Empty if the kind is not known, or lacks a figure."""
        try:
            return self.text or ENGLISH[self.kind].format_map(self.figures)
        except KeyError:
            return ""


def reason(kind: str, **figures: float) -> Reason:
    return Reason(kind, {name: float(figure) for name, figure in figures.items()})


def english(reasons: Iterable[Reason]) -> str:
    return " ".join(filter(None, (each.english for each in reasons)))


def behind(sentences: str, reasons: tuple[Reason, ...]) -> tuple[Reason, ...]:
    """The reasons that say just these sentences. If the given ones do not, the text stands."""
    if english(reasons) == sentences:
        return tuple(each for each in reasons if each.english)
    return (Reason("text", text=sentences),) if sentences else ()
