from dataclasses import replace

from csms.billing.invoices import rendering
from csms.language import catalogue
from tests.csms.language.folders import catalogues_in
from tests.csms.money.books import OPERATOR, PRICES, adjust, call, charge, driver, issue
from tests.csms.park import fast


def chooses(park, language):
    people = park.server.context.site.people
    people.keep_choices(replace(people.driver("ada"), language=language))


async def garage(park):
    await park.open(prices=PRICES, invoices=OPERATOR, site={"language": "nl"})
    await driver(park, "ada", "A")
    chooses(park, "de")
    await driver(park, "bo", "B")
    charger = await park.charger()
    return [await charge(park, charger, tag, 8000) for tag in "AB"]


async def issued(park, name):
    [summary] = await issue(park, driver=name)
    return await park.server.context.services.money.invoices.find(summary["id"])


def whole(invoice):
    parts = rendering.subject, rendering.as_text, rendering.as_page
    return "\n".join(part(invoice) for part in parts)


@fast
async def test_a_document_is_in_its_drivers_language_or_else_the_sites(park):
    session, _ = await garage(park)
    german, dutch = whole(await issued(park, "ada")), whole(await issued(park, "bo"))
    assert german.startswith("Rechnung 000001 von Garage BV, März 2026\nGuten Tag Ada,")
    assert "Bitte zahlen Sie 2,42\xa0€ bis zum" in german
    assert '<html lang="de"' in german
    assert "Betaal €\xa02,42 uiterlijk op" in dutch
    await adjust(park, session, "-1")
    credit = whole(await issued(park, "ada"))
    assert "Rechnungskorrektur 000003" in credit
    assert "Sie haben ein Guthaben von 1,00\xa0€." in credit


@fast
async def test_an_issued_document_outlasts_a_change_of_language_and_of_catalogue(park):
    await garage(park)
    invoice = await issued(park, "ada")
    before = whole(invoice)
    chooses(park, "fr")
    await call(park, "PATCH", "settings", site={"language": "en"})
    stored = await park.server.context.services.money.invoices.find(invoice.serial)
    edited = (catalogue.FOLDER / "de.po").read_text("utf-8").replace("Bitte", "<b>Bitte")
    folder = park.folder / "catalogues"
    folder.mkdir()
    with catalogues_in(folder):
        assert whole(stored) == before
    (folder / "de.po").write_text(edited, "utf-8")
    with catalogues_in(folder):
        assert whole(stored) == before
        assert "&lt;b&gt;Bitte zahlen" in rendering.as_page(replace(stored, wording=None))
