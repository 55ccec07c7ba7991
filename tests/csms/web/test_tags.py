import csv
import io

import pytest

from csms.people.pins import TooManyTries
from csms.people.tags import Preferences
from tests.csms.park import fast

CLOSED = {"unknown_tags": "reject"}


async def status_of(charger, tag):
    return (await charger.call("Authorize", {"idTag": tag}))["idTagInfo"]["status"]


async def send(park, method, path, status=200, **body):
    response = await park.http.request(method, f"/api/v1/{path}", json=body or None)
    assert response.status_code == status, response.text
    return response.json() if response.content else None


async def upload(park, data, status=200, **params):
    data = data.encode() if isinstance(data, str) else data
    response = await park.http.post("/api/v1/tags.csv", content=data, params=params)
    assert response.status_code == status, response.text
    return response.json()


@fast
async def test_a_refused_card_is_added_blocked_and_deleted_across_restarts(park):
    await park.open(access=CLOSED)
    charger = await park.charger()
    assert [await status_of(charger, "ab/12") for _ in range(2)] == ["Invalid"] * 2
    [refused] = await park.items("refused-tags")
    assert (refused["id"], refused["charger"], refused["count"]) == ("ab/12", "BAY-1", 2)
    await send(park, "POST", "tags", 201, id="AB/12", name="Ada", stay="90m")
    await send(park, "POST", "tags", 409, id="ab/12")
    assert await park.items("refused-tags") == []
    for change, expected in (({"energy_kwh": 9}, "Accepted"), ({"blocked": True}, "Blocked")):
        await send(park, "PATCH", "tags/ab/12", **change)
        await park.restart()
        assert await status_of(await park.connect(charger), "ab/12") == expected
    tag = await park.get("tags/ab/12")
    assert (tag["name"], tag["stay"], tag["energy_kwh"]) == ("Ada", "1h30m", 9)
    assert (await send(park, "PATCH", "tags/ab/12", departure="7:30"))["stay"] is None
    await send(park, "DELETE", "tags/AB/12", 204)
    await park.restart()
    assert await status_of(await park.connect(charger), "ab/12") == "Invalid"


@fast
async def test_the_file_keeps_the_last_word_on_whether_its_cards_may_charge(park):
    await park.open(access=CLOSED, tags=[{"id": "A", "name": "Ann"}, {"id": "B", "blocked": True}])
    await send(park, "PATCH", "tags/a", energy_kwh=5)
    await send(park, "DELETE", "tags/a", 409)
    await send(park, "PATCH", "tags/b", 409, blocked=False)
    await park.restart(tags=[{"id": "A", "name": "Anna"}])
    tag = await park.get("tags/a")
    assert (tag["name"], tag["energy_kwh"], tag["source"]) == ("Anna", 5, "site.toml")
    await park.restart(tags=[])
    assert await status_of(await park.charger(), "A") == "Invalid"


@fast
async def test_a_guests_preferences_are_used_but_give_no_right_to_charge(park):
    await park.open()
    wish = Preferences(departure="17:30", values=[{"kwh": 7, "price": 0.5}])
    park.server.context.site.tags.save_preferences("guest", wish)
    await park.restart()
    charger = await park.charger()
    await charger.start(tag="GUEST")
    session = await park.session(charger)
    assert (session["departure"], session["remaining_kwh"]) == ("2026-03-02T17:30:00Z", 7)
    await park.restart(access=CLOSED)
    assert await status_of(await park.connect(charger, boot=False), "guest") == "Invalid"


@fast
async def test_a_pin_is_stored_hashed_and_guesses_are_rationed(park):
    await park.open(tags=[{"id": "A"}])
    assert "digits" in (await send(park, "PUT", "tags/A/pin", 422, pin="12"))["detail"]
    assert (await send(park, "PUT", "tags/A/pin", pin="90817263"))["has_pin"]
    await park.restart()
    assert not any(b"90817263" in file.read_bytes() for file in park.folder.glob("csms.db*"))
    tags = park.server.context.site.tags
    assert await tags.check_pin("a", "90817263")
    assert [await tags.check_pin("a", "0000") for _ in range(5)] == [False] * 5
    with pytest.raises(TooManyTries):
        await tags.check_pin("a", "90817263")
    await park.settle(901)
    assert await tags.check_pin("a", "90817263")


@fast
async def test_tags_are_searched_and_paged(park):
    await park.open()
    await upload(park, "id,name\nc,Ann\nA,Joanna\nb,Bob\nd,Hanna\n")
    first = await park.get("tags", q="ANN", limit=2)
    assert [tag["id"] for tag in first["items"]] == ["A", "c"]
    assert [tag["id"] for tag in await park.items("tags", q="ANN", cursor=first["next"])] == ["d"]


PLAIN = 'id,name,blocked,energy_kwh\n007,"Müller, Zoë",no,12.5\n12E45,Bo,yes,\n'
SAVED = [
    PLAIN.encode("utf-8-sig"),
    PLAIN.replace("\n", "\r\n").encode("utf-16"),
    'sep=;\nCards\n\nCard ID;Driver;Active;Energy (kWh);Floor\n="007";Müller, Zoë;1;12,5;2\n;;;;\n'
    "12E45;Bo;FALSE\n",
    "Status\tRFID\tName\tkWh\nactive\t'007 \t Müller, Zoë\t12.5\nBlocked\t12E45\tBo\t",
]


@fast
async def test_a_file_is_read_however_it_was_saved(park):
    await park.open()
    assert (await upload(park, PLAIN, dry_run=True))["created"] == 2
    assert await park.items("tags") == []
    await upload(park, PLAIN)
    found = [(t["id"], t["name"], t["blocked"], t["energy_kwh"]) for t in await park.items("tags")]
    assert found == [("007", "Müller, Zoë", False, 12.5), ("12E45", "Bo", True, None)]
    for data in SAVED:
        counts = await upload(park, data)
        assert (counts["created"], counts["changed"], counts["unchanged"]) == (0, 0, 2), data
    await upload(park, "id,name,blocked\n12e45,Bob,\n")
    assert (await park.get("tags/12E45"))["blocked"]


@fast
async def test_one_fault_names_its_line_and_nothing_is_imported(park):
    await park.open()
    for data, cause in [
        ("id\nA\n\n1.23E+11\n", "line 4: a spreadsheet has turned"),
        ("id,name\nA,x\na,y\n", "line 3: 'a' is also on line 2"),
        ("id,name\nA,x\nB,Doe, Jo\n", "line 3: it has more cells"),
        ('id,name\nA,x\nB,"Doe\nC,y\n', "line 3: check its quotes"),
        ("id,blocked\nA,no\nB,maybe\n", "line 3: blocked"),
        ("id,kwh\nA,1\nB,-4\n", "line 3: energy_kwh"),
        ("id,name\nA,x\n,y\n", "line 3: the id is missing"),
        ("id,kwh\nA,1\nTotal,1\n", "line 3: 'Total' looks like a total"),
        ("id,uid\nA,B\n", "both give the id"),
        ("A,x\n", "no column is called"),
        ("id,name\nA,Zoë".encode("cp1252"), "line 2: byte 0xeb"),
        (b"PK\x03\x04", "workbook"),
        ("", "empty"),
    ]:
        assert cause in (await upload(park, data, 422))["detail"]
    await upload(park, "id\n" + "A" * 2**20, 413)
    assert await park.items("tags") == []


@fast
async def test_an_export_holds_no_formula_and_imports_unchanged(park):
    await park.open()
    texts = ["=1+1", "@A1", "-5", "a;=1", "'=2", "'t Hooft", "0012", "1.5E+11", "<b>", "x;'+1"]
    for text in texts:
        values = [{"kwh": 2, "price": 0.3}]
        await send(park, "POST", "tags", 201, id=text, name=text, values=values, stay="8h")
    data = (await park.http.get("/api/v1/tags.csv")).content
    for delimiter in ",;":
        rows = csv.reader(io.StringIO(data.decode("utf-8-sig")), delimiter=delimiter)
        assert not [cell for row in rows for cell in row if cell.startswith(tuple("=+-@"))]
    assert (await upload(park, data))["unchanged"] == len(texts)
