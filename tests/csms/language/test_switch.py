import httpx

from tests.csms.park import fast


def phone(park, language):
    headers = {"Accept-Language": language, "Accept": "text/html"}
    return httpx.AsyncClient(base_url=park.http.base_url, headers=headers, trust_env=False)


@fast
async def test_the_switch_is_remembered_and_leads_back_only_to_this_site(park):
    await park.open(site={"language": "nl"})
    async with phone(park, "pl") as http:
        assert '<html lang="nl"' in (await http.get("/driver/me")).text
        for back, then in [
            ("/bay/A%2F1/1#plan", "/bay/A%2F1/1#plan"),
            *((other, "/driver/me") for other in ["//a.invalid", "/\\a", "/\t/a", "x:y", ""]),
        ]:
            answer = await http.post("/driver/language", data={"language": "fr", "back": back})
            assert (answer.status_code, answer.headers["Location"]) == (303, then)
        assert (await http.post("/driver/language", data={"language": "xx"})).status_code == 400
        assert '<html lang="fr"' in (await http.get("/driver/me")).text
        assert "Cette page n\u2019existe pas" in (await http.get("/driver/nothing")).text
        assert '<html lang="en"' in (await http.get("/nothing")).text


@fast
async def test_a_phone_fetches_the_scripts_words_again_only_when_they_differ(park):
    await park.open()
    async with phone(park, "de") as http:
        first = await http.get("/driver/words.js")
        assert "Keine Verbindung" in first.text and "Rechnungskorrektur" not in first.text
        assert first.headers["Cache-Control"] == "no-cache"
        kept = {"If-None-Match": first.headers["ETag"]}
        assert (await http.get("/driver/words.js", headers=kept)).status_code == 304
        await http.post("/driver/language", data={"language": "nl"})
        assert "Geen verbinding" in (await http.get("/driver/words.js", headers=kept)).text
