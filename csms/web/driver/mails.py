"""What the e-mails to a driver say. Times have their date, since a mail may be read tomorrow."""

from collections.abc import Iterable
from urllib.parse import quote

from csms.billing.blocking import blocking
from csms.control.cuts import Cut
from csms.language import Words
from csms.people.records import Driver
from csms.site.sessions import Session
from csms.site.site import Site
from csms.web.driver import times
from csms.web.driver.reasons import cut_words
from csms.web.driver.receipts import receipt
from csms.web.driver.status import bay_name


class Mails:
    """Each method gives a subject and a text."""

    def __init__(self, site: Site) -> None:
        self._site = site

    def charged(self, driver: Driver, session: Session) -> tuple[str, str]:
        say = self._words(driver)
        bay, energy = self._bay(session, say), say.kwh(session.net_kwh)
        if session.draw.ceiling_amps == 0 or session.draw.declines_since is not None:
            news = say(
                "Your car at {bay} has stopped taking power, after {energy}. It is probably full,"
                " or has reached its own limit.",
                bay=bay,
                energy=energy,
            )
        else:
            news = say(
                "Your car at {bay} has finished charging, with {energy}.", bay=bay, energy=energy
            )
        move = say("Please move it when you can, so that somebody else can charge.")
        subject = say("Your car at {bay} is charged: please move it", bay=bay)
        return subject, self._text(session, say, [f"{news} {move}", self._fee(session, say)])

    def fault(self, driver: Driver, session: Session, at: float) -> tuple[str, str]:
        say = self._words(driver)
        bay = self._bay(session, say)
        news = say(
            "The charger at {bay} had a fault on {day} at {time}, and your car is not charging.",
            bay=bay,
            day=say.near_day(times.local(self._site, at)),
            time=times.clock(self._site, at, say),
        )
        had = say("So far it has had {energy}.", energy=say.kwh(session.net_kwh))
        advice = say("Unplug your car and start again, or use another bay.")
        subject = say("Your car at {bay} is not charging", bay=bay)
        return subject, self._text(
            session, say, [news if session.doubt else f"{news} {had}", advice]
        )

    def cut(self, driver: Driver, session: Session, cut: Cut) -> tuple[str, str]:
        say = self._words(driver)
        subject = say(
            "Your car at {bay} will get less than was guaranteed", bay=self._bay(session, say)
        )
        advice = say("If you can leave later, change your plan on the bay's page.")
        return subject, self._text(session, say, [cut_words(self._site, cut, say), advice])

    def receipt(self, driver: Driver, session: Session) -> tuple[str, str]:
        say = self._words(driver)
        shown = receipt(self._site, session, say)
        subject = say(
            "Your receipt for charging on {day}: {amount}",
            day=say.day(times.local(self._site, session.started_at)),
            amount=shown.total.text,
        )
        sums = [(line.label, line.text) for line in (*shown.lines, shown.total)]
        facts = [(say("Bay"), self._bay(session, say)), *shown.facts]
        paragraphs = [_rows(facts, say), _rows(sums, say), shown.note]
        return subject, self._text(session, say, paragraphs)

    def _words(self, driver: Driver) -> Words:
        return Words.of(driver.language, self._site.config.site.language)

    def _bay(self, session: Session, say: Words) -> str:
        return bay_name(self._site, session.charger, session.connector, say)

    def _fee(self, session: Session, say: Words) -> str:
        account, now = session.account, self._site.clock()
        group, currency = account.group, account.currency
        if group is None or not group.blocking_fee or group.blocking_fee_cap == 0:
            return ""
        fee, blocked = (
            say.money(group.blocking_fee, currency),
            blocking(account, session.usage(now)),
        )
        if blocked is None or not account.is_full:
            grace = say.duration(group.blocking_grace_seconds / 60)
            text = say(
                "Keeping the bay costs {fee} an hour once your car has stood full for {grace}.",
                fee=fee,
                grace=grace,
            )
        else:
            starts = times.local(self._site, blocked.starts)
            text = say(
                "From {time} on {day}, keeping the bay costs {fee} an hour.",
                time=say.time(starts),
                day=say.near_day(starts),
                fee=fee,
            )
        if (cap := group.blocking_fee_cap) is None:
            return text
        return " ".join((text, say("That fee is at most {cap}.", cap=say.money(cap, currency))))

    def _text(self, session: Session, say: Words, paragraphs: list[str]) -> str:
        config = self._site.config
        origin = (config.server.public_url or "").rstrip("/")
        if origin:
            page = f"/driver/receipts/{session.id}"
            if session.active and session.connector:
                page = f"/bay/{quote(session.charger, safe='')}/{session.connector}"
            link = f"{origin}/driver/me?next={quote(page)}"
            paragraphs = [*paragraphs, "\n".join((say("See this session:"), link))]
            stop = say("You asked for these messages. To stop them, go to My charging:")
            stop += f"\n{origin}/driver/me#settings"
        else:
            stop = say(
                "You asked for these messages. To stop them, scan the code at any bay and open My"
                " charging, or ask the manager of the car park."
            )
        contact = config.site.contact
        help_ = say("For help: {contact}", contact=contact) if contact else ""
        footer = "\n".join(filter(None, ("-- ", config.site.name, help_, stop)))
        return "\n\n".join(filter(None, (*paragraphs, footer))) + "\n"


def _rows(rows: Iterable[tuple[str, str]], say: Words) -> str:
    return "\n".join(say("{label}: {value}", label=label, value=value) for label, value in rows)
