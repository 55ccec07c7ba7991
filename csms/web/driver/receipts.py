"""What an ended session cost, in lines that add up to its total, and who pays it."""

from decimal import Decimal

from pydantic import BaseModel

from csms.billing.bill import Bill
from csms.billing.blocking import blocking
from csms.billing.money import rounded
from csms.language import Words
from csms.services.signed_readings import has_file, verdict_of
from csms.site.sessions import Session
from csms.site.site import Site
from csms.web.driver import times

_AVERAGE_FROM_KWH = Decimal("0.5")


class Line(BaseModel):
    label: str
    amount: Decimal
    text: str


class Signed(BaseModel):
    file: str
    verdict: str


class Receipt(BaseModel):
    id: int
    started: str
    ended: str
    card: str | None
    """`None` if no card's account stands behind it, as at a charger that takes any card."""
    kwh: float
    exported_kwh: float
    credit: float
    for_energy: float
    fee: float
    fee_minutes: int
    adjusted: float
    tax_percent: float | None
    payment: float
    held: bool
    """The operator has yet to check its energy, so its figures are not final."""
    currency: str
    lines: list[Line]
    """They add up to `total` exactly."""
    total: Line
    facts: list[tuple[str, str]]
    note: str
    """Who pays."""
    signed: Signed | None = None


def lines_of(bill: Bill, adjusted: Decimal, fee_minutes: int, say: Words) -> list[Line]:
    """The bill is rounded once, so the line for energy takes up what rounding the others leaves."""
    credit, currency = bill.export_credit, bill.currency
    more = [
        (say("Earned by giving energy back"), -credit),
        (say("Keeping the bay when full, {minutes} min", minutes=fee_minutes), bill.fee),
        (say("Adjusted by the operator"), adjusted),
    ]
    parts = [(say("For energy"), bill.payment - bill.fee + credit), *(p for p in more if p[1])]
    return [_line(label, amount, currency, say) for label, amount in parts]


def receipt(site: Site, session: Session, say: Words | None = None) -> Receipt:
    say = say or Words.of()
    bill, account = site.billing.bill(session), session.account
    blocked = blocking(account, session.usage(site.clock()))
    minutes, payment = blocked.minutes if blocked else 0, bill.payment + account.adjusted
    lines = lines_of(bill, account.adjusted, minutes, say)
    started = times.in_full(site, session.started_at, say)
    ended = times.in_full(site, session.ended_at or site.clock(), say)
    card = _card(site, session, say)
    stay = [
        (say("From"), started),
        (say("Until"), ended),
        *_started_with(session, card, say),
        (say("Session"), str(session.id)),
    ]
    held = bool(session.doubt)
    return Receipt(
        id=session.id,
        started=started,
        ended=ended,
        card=card,
        kwh=float(session.imported.total_wh) / 1000,
        exported_kwh=float(session.exported.total_wh) / 1000,
        credit=float(bill.export_credit),
        for_energy=float(bill.payment - bill.fee),
        fee=float(bill.fee),
        fee_minutes=minutes,
        adjusted=float(account.adjusted),
        tax_percent=None if account.tax_percent is None else float(account.tax_percent),
        payment=float(payment),
        held=held,
        currency=bill.currency,
        lines=lines,
        total=_line(say("Total"), payment, bill.currency, say),
        facts=stay if held else [*_energy(session, lines[0].amount, payment, say), *stay],
        note=_who_pays(session, payment, card, say),
        signed=_signed(session, say),
    )


def signed_address(session: Session) -> str | None:
    ready = has_file(session) and not session.active
    return f"/driver/receipts/{session.id}/signed-readings.xml" if ready else None


def _signed(session: Session, say: Words) -> Signed | None:
    if not (file := signed_address(session)):
        return None
    match verdict_of(session)[0]:
        case "verified":
            verdict = say("The meter's signed readings confirm the energy that you took.")
        case "unpinned":
            verdict = say("The charger sent signed readings. We have not checked them.")
        case _:
            verdict = say("The signed readings do not confirm this energy.")
    return Signed(file=file, verdict=verdict)


def _line(label: str, amount: Decimal, currency: str, say: Words) -> Line:
    amount = rounded(amount, currency)
    return Line(label=label, amount=amount, text=say.money(amount, currency))


def _energy(session: Session, cost: Decimal, payment: Decimal, say: Words) -> list[tuple[str, str]]:
    account = session.account
    kwh, given_kwh = session.imported.total_wh / 1000, session.exported.total_wh / 1000
    facts = [(say("Energy"), say.kwh(kwh, 3))]
    if given_kwh:
        facts.append((say("Given back"), say.kwh(given_kwh, 3)))
    elif kwh >= _AVERAGE_FROM_KWH:
        facts.append((say("Average for a kWh"), say.price(cost / kwh, account.currency, 3)))
    if payment > 0 and (percent := account.tax_percent):
        facts.append((say("Tax"), say("{percent} included", percent=say.percent(percent))))
    return facts


def _card(site: Site, session: Session, say: Words) -> str | None:
    if not session.tag or site.passes.owns(session.tag):
        return None
    free_vend = site.chargers.settings(session.charger).free_vend
    if free_vend and not (session.driver or site.tags.get(session.tag)):
        return None
    return say("ending in {digits}", digits=session.tag[-3:])


def _started_with(session: Session, card: str | None, say: Words) -> list[tuple[str, str]]:
    if card:
        return [(say("Card"), card)]
    if session.guest:
        return [(say("Started with"), say("A guest code"))]
    return [(say("Started with"), say("Your phone"))] if session.driver and session.tag else []


def _who_pays(session: Session, payment: Decimal, card: str | None, say: Words) -> str:
    if not payment:
        return say("Nothing to pay")
    if session.guest:
        if session.host:
            return say("Your host pays for this.")
        return say("The car park pays for this.")
    if session.driver:
        return say("Credited to your account") if payment < 0 else say("Billed to your account")
    if card:
        if payment < 0:
            return say("Credited to your card's account")
        return say("Billed to your card's account")
    return say("Earned in this session") if payment < 0 else say("The price of this session")
