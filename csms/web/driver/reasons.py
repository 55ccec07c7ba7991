"""Put reasons into a driver's language, with the site's money and times."""

from collections.abc import Iterable, Mapping

from csms.billing.money import rounded
from csms.control.cuts import NOTICEABLE_KWH, Cut
from csms.language import Words, later
from csms.site.sessions import Session
from csms.site.site import Site
from csms.web.driver import times
from mechanisms.protocol import exact
from mechanisms.reasons import Reason, behind, reason

_CRUMB_SHARE = 0.02

PRICE = {
    "site_rates": later("{kwh} cost {base} at the site's rates, with nothing added for scarcity."),
    "scarcity": later(
        "{kwh} cost {base} at the site's rates, plus {added} because power is expected to be short"
        " before you leave."
    ),
    "had_before": later("The total includes the {kwh} that your car had before this plan."),
    "nothing_guaranteed": later("Nothing is guaranteed."),
    "more_may_follow": later("Up to {kwh} more may follow if there is room."),
    "rest_sold_out": later("The other {kwh} cannot be promised by then."),
    "rest_too_dear": later("The other {kwh} would cost more than your limit."),
    "rest_not_free": later("The other {kwh} are not guaranteed, since no more is free by then."),
    "rest_above_limit": later(
        "The other {kwh} are not guaranteed, since that would pass your limit."
    ),
    "rest_not_guaranteed": later("The other {kwh} are not guaranteed."),
    "rest_is_shared": later(
        "They come at the posted price, if there is power to share and no lower limit is set."
    ),
    "loan": later(
        "{bought_kwh} are bought for {cost}, and you are paid {earned} for giving {given_kwh} back."
    ),
    "group_pays_more": later("Your group pays {price} more for each kWh."),
    "group_pays_less": later("Your group pays {price} less for each kWh."),
}
DOING = {
    "unreachable": later("We cannot tell whether your car is charging."),
    "charging": later("You can close this page."),
    "giving": later("Giving energy back while it is dear."),
    "unsteered_charging": later(
        "The site cannot control this charger at the moment, so your car charges without a plan."
    ),
    "unsteered_idle": later(
        "The site cannot control this charger at the moment, and its meter shows no charging."
    ),
    "unsteered_unmeasured": later(
        "The site cannot control this charger at the moment, and has no recent reading from it."
        " Your car shows whether it is charging."
    ),
    "unauthorised": later("This session has not been allowed to charge."),
    "declines": later("Your car is taking no power. It may be full, or have a timer of its own."),
    "tested": later("The operator is testing this charger."),
    "planning": later("Working out your plan."),
    "starting": later("It is your car's turn. The charger has yet to confirm the start."),
    "rests": later("Your car has a short rest, so that it is not switched on and off too often."),
    "has_asked": later("Your car has all that you asked for."),
    "has_enough": later("By its own report, your car has all that it needs."),
    "has_ration": later("Your car has had all the energy that is set for its card."),
    "has_code": later("Your guest code has ended, or its energy is used up."),
    "has_promised": later("Your car has all that was promised."),
    "has_rest": later("Your car has all that could still be guaranteed."),
    "nothing_booked": later("Nothing is booked. Try a later time."),
    "nothing_in_limit": later("Nothing is booked. Try a later time or a higher price limit."),
    "cheaper_hours": later("Waiting for cheaper hours before you leave. The first begin at {at}."),
    "guess_cheaper": later(
        "Waiting for cheaper hours, which begin at {at}. The site takes it that you stay until"
        " {leaves}. If you leave sooner, say when."
    ),
    "habit_cheaper": later(
        "Waiting for cheaper hours, which begin at {at}, since your car usually stays long enough."
        " If you leave sooner this time, say when."
    ),
    "habit_yields": later(
        "Power is short, and other cars go first, since yours usually stays long enough."
        " If you leave sooner this time, say when."
    ),
    "above_limit": later(
        "A kWh costs {price} at the moment, which is above your limit of {limit}."
    ),
    "paced": later(
        "Waiting for the hours that it booked, so that leaving early cannot cost too much."
    ),
    "no_room": later("Power is short, so your car gets none for now."),
    "priority": later("Power is short, and a car with priority goes first."),
    "turns": later("Waiting for its turn. Cars take turns when power is short."),
    "promises_first": later("Power is short, and what was promised to other cars comes first."),
    "others_first": later("Power is short, and other cars are charging first."),
    "time_enough": later("There is still time for your guarantee."),
    "planned_later": later("The site's plan has your car charge from {at} at the latest."),
    "none_for_now": later("The site's plan gives your car no power for now."),
}
CAUSES = {
    "temporary_limit": later("The site has a temporary limit on its power."),
    "temporary_limit_until": later("The site has a temporary limit on its power until {until}."),
    "silent_meter": later("One of the site's meters is silent, so less power is used, to be safe."),
    "building": later("The building is using part of the power."),
    "held_offline": later("Some power is kept for a charger that is offline and may be using it."),
    "held_unsteered": later("Some power is kept for a charger that the site cannot control."),
    "slower_car": later("Your car takes about {kw}, which is less than its charger can give."),
    "charger_down": later("Your charger is offline or has a fault."),
    "unsteered": later("The site cannot control this charger at the moment."),
    "less_than_planned": later("There is less power for your car than was planned."),
    "dimmed": later("The grid operator has limited the site's power for now."),
    "dimmed_failsafe": later(
        "The grid operator's signal is missing, so less power is used, to be safe."
    ),
    "dimmed_test": later("The site is testing a lower limit on its power for a few minutes."),
}
_SENTENCES = PRICE | DOING | CAUSES


def words(site: Site, reasons: Iterable[Reason], say: Words, currency: str | None = None) -> str:
    """A mechanism's own text, or a reason that has no sentence here, is shown in its English."""
    currency = currency or site.config.site.currency
    return " ".join(filter(None, (_sentence(site, each, say, currency) for each in reasons)))


def why_price(site: Site, session: Session, say: Words) -> str:
    """Why its promise costs what it does. Empty if it has none."""
    if (promise := session.promise) is None:
        return ""
    reasons = list(behind(promise.why_price, promise.price_reasons))
    if reasons and reasons[0].kind in ("site_rates", "scarcity") and not reasons[0].text:
        before_kwh = promise.promised_kwh - reasons[0].figures["kwh"]
        if before_kwh >= NOTICEABLE_KWH:
            reasons.insert(1, reason("had_before", kwh=before_kwh))
        elif not any(each.kind.startswith("group_") for each in reasons):
            # The little that it had before is too small for a sentence, but is in the price shown.
            base = promise.price - reasons[0].figures.get("added", 0.0)
            if abs(base - reasons[0].figures["base"]) < _CRUMB_SHARE * promise.price + 0.01:
                reasons[0] = reason(reasons[0].kind, **reasons[0].figures | {"base": base})
    return words(site, reasons, say, session.account.currency)


def cut_words(site: Site, cut: Cut, say: Words) -> str:
    loss = say(
        "As things stand, only {kwh} of the {confirmed} that were guaranteed can be delivered by"
        " {time}.",
        kwh=say.kwh(max(0.0, cut.kwh)),
        confirmed=say.kwh(cut.confirmed_kwh),
        time=times.when(site, cut.by, say),
    )
    return " ".join((loss, words(site, [cut.cause], say), say("You pay only for what you get.")))


def _sentence(site: Site, why: Reason, say: Words, currency: str) -> str:
    kind = f"{why.kind}_until" if "until" in why.figures else why.kind
    if why.text or kind not in _SENTENCES:
        return why.english
    return say(_SENTENCES[kind], **_figures(site, why.figures, say, currency))


def _figures(site: Site, figures: Mapping[str, float], say: Words, currency: str) -> dict[str, str]:
    shown = {}
    for name, figure in figures.items():
        if name.endswith("kwh"):
            shown[name] = say.kwh(figure)
        elif name in ("at", "until", "leaves"):
            shown[name] = times.when(site, figure, say)
        elif name in ("price", "limit"):
            shown[name] = say.price(figure, currency)
        elif name == "added":  # So that the two parts, as shown, add up to the whole as shown.
            base = exact(figures.get("base", 0.0))
            added = rounded(base + exact(figure), currency) - rounded(base, currency)
            shown[name] = say.money(added, currency)
        elif name in ("base", "cost", "earned"):
            shown[name] = say.money(rounded(exact(figure), currency), currency)
        elif name == "kw":
            shown[name] = say.kw(figure)
    return shown
