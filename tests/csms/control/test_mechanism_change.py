import asyncio
from types import MappingProxyType

import pytest

from csms.control.planning.preview import MAX_WAITING
from csms.control.planning.process import PlanningError
from csms.site.sessions import Request
from mechanisms import registry
from tests.csms.park import InlineHost, fast

QUOTE = {"site": {"mechanism": "quote", "limit_amps": 32}, "mechanism": {"margin": 0.05}}


async def choose(park, name, status=200, **options):
    body = {"name": name, "options": options}
    response = await park.http.put("/api/v1/site/mechanism", json=body)
    assert response.status_code == status, response.text
    return response.json()


async def drive(park, wh, minutes):
    """Each car takes all that it is allowed."""
    for _ in range(minutes):
        amps = {charger: charger.amps() for charger in wh}
        await park.settle(60)
        for charger in wh:
            wh[charger] += amps[charger] * 690 / 60
            await charger.meter(round(wh[charger]))


@pytest.mark.parametrize("by", ["api", "file"])
@fast
async def test_a_promise_is_delivered_at_its_price_after_the_mechanism_changes(park, by):
    await park.open(**QUOTE)
    old, new = await park.row(2)
    await old.start()
    await park.request(old, hours=1, energy_kwh=18)
    if by == "api":
        await choose(park, "equal-share")
        await park.restart()
    else:
        await park.restart(site={"mechanism": "equal-share", "limit_amps": 32}, mechanism={})
    for charger in (old, new):
        await park.connect(charger, boot=False)
    await new.start()
    await park.settle(5)
    state = await park.get("site/mechanism")
    assert (state["name"], state["source"]) == (
        "equal-share",
        "api" if by == "api" else "site.toml",
    )
    assert state["finishing"] == [{"name": "quote", "options": {"margin": 0.05}, "sessions": 1}]
    wh = {old: 0, new: 0}
    await drive(park, wh, 59)
    assert wh[old] == pytest.approx(18_000, abs=400)
    assert wh[new] > 2000
    await old.stop(18_000)
    await park.settle(5)
    assert (await park.session(old))["payment"] == 5.4
    assert (await park.session(new))["promise"] is None
    assert len(park.server.context.controller.instances.all) == 1


@fast
async def test_a_new_quote_promises_only_the_room_that_old_sessions_leave(park):
    await park.open(site={"limit_amps": 32})
    old, new = await park.row(2)
    await old.start()
    await park.request(old, hours=4, energy_kwh=22)
    await choose(park, "quote")
    await new.start()
    await park.request(new, hours=2, energy_kwh=40)
    promised_kwh = (await park.session(new))["promise"]["kwh"]
    assert 15 < promised_kwh < 22.2
    wh = {old: 0, new: 0}
    await drive(park, wh, 120)
    assert wh[new] / 1000 >= promised_kwh
    assert wh[old] == pytest.approx(22_000, abs=400)


@pytest.mark.parametrize("name", ["marginal-cost", "v2g-policy", "msp", "psp", "mva"])
@fast
async def test_any_mechanism_can_follow_and_be_followed(park, name, monkeypatch):
    monkeypatch.setattr(
        "csms.server.wiring.MechanismProcess",
        lambda name, options, _: InlineHost(registry.create(name, options)),
    )
    await park.open(**QUOTE)
    wh = {}
    for charger, following in zip(await park.row(3), (name, "quote", "edf"), strict=True):
        await charger.start()
        await park.request(charger, hours=3, energy_kwh=8)
        await choose(park, following)
        wh[charger] = 0
    bays = (await park.get("site"))["bays"]
    assert [bay["session"]["mechanism"] for bay in bays] == ["quote", name, "quote"]
    for _ in range(6):
        await drive(park, wh, 30)
        assert not {kind for kind, _ in await park.alerts()} & {"mechanism", "control"}
    assert list(wh.values()) == pytest.approx([8000] * 3, abs=500)


@fast
async def test_an_edit_of_the_file_overrules_an_earlier_choice(park):
    await park.open()
    await choose(park, "edf")
    await park.restart(site={"mechanism": "fcfs"})
    assert (await park.get("site/mechanism"))["name"] == "fcfs"


@fast
async def test_a_mechanism_that_cannot_run_is_refused_with_the_cause(park):
    await park.open()
    assert "Did you mean 'quote'" in (await choose(park, "qoute", 422))["detail"]
    assert "future" in (await choose(park, "optimal", 422))["detail"]
    assert "margin" in (await choose(park, "quote", 422, margin="x"))["detail"]
    assert "no such option" in (await choose(park, "edf", 422, margin=1))["detail"]
    state = await park.get("site/mechanism")
    assert state["name"] == "equal-share"
    assert "optimal" not in [entry["name"] for entry in state["available"]]


@fast
async def test_a_preview_changes_nothing_and_tells_what_the_request_then_gets(park):
    await park.open(**QUOTE)
    other, charger = await park.row(2)
    await other.start()
    await park.request(other, hours=1, energy_kwh=15)
    await charger.start()
    await park.settle(1)
    controller, session = park.server.context.controller, park.server.context.site.sessions.by_id[2]
    before = await park.session(charger), controller.instances.current.memory, session.report
    wish = Request(departure=park.clock() + 3600, energy_kwh=20)
    told = (await controller.preview(session, wish)).session.promise
    after = await park.session(charger), controller.instances.current.memory, session.report
    assert after == before
    await park.request(charger, hours=1, energy_kwh=20)
    promise = (await park.session(charger))["promise"]
    assert 0 < told.promised_kwh < 8
    assert (promise["kwh"], promise["price"]) == pytest.approx(
        (told.promised_kwh, told.price), abs=0.02
    )


@fast
async def test_a_flood_of_previews_is_turned_away(park):
    await park.open()
    await (await park.charger()).start()
    context = park.server.context
    wish = Request(departure=park.clock() + 3600, energy_kwh=5)
    jobs = [context.controller.preview(context.site.sessions.by_id[1], wish) for _ in range(30)]
    answers = await asyncio.gather(*jobs, return_exceptions=True)
    assert sum(isinstance(answer, PlanningError) for answer in answers) == 30 - MAX_WAITING


@pytest.mark.parametrize(("chosen", "after"), [(None, "fair"), ("edf", "edf")])
@fast
async def test_a_new_default_is_for_new_sessions_and_undoes_no_choice(park, chosen, after):
    await park.open(**QUOTE)
    [charger] = await park.row(1)
    await charger.start()
    if chosen:
        await choose(park, chosen)
    await park.restart(site=MappingProxyType({"limit_amps": 32}))  # It names no mechanism.
    state = await park.get("site/mechanism")
    assert (state["name"], state["options"]) == (after, {} if chosen else {"margin": 0.05})
    assert state["finishing"] == [{"name": "quote", "options": {"margin": 0.05}, "sessions": 1}]
