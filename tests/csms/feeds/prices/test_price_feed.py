import asyncio
import json
from contextlib import asynccontextmanager
from datetime import datetime
from decimal import Decimal

import pytest

from csms.billing.tariff import tariff_for
from csms.config import Config, ConfigError, load_config
from csms.feeds import price_fetch as fetch
from csms.formats.prices import Curve, Period
from csms.formats.timestamps import iso
from csms.server.wiring import StartError, configure_logging
from tests.csms.park import START, Park, fast
from tests.mosquitto import Mosquitto, until

HOUR, DAY = 3600, 86400
NINE = START - 1
MIDNIGHT = NINE - 9 * HOUR


def hourly(start, *prices):
    return [
        Period(start + n * HOUR, start + (n + 1) * HOUR, Decimal(str(price)))
        for n, price in enumerate(prices)
    ]


def table(start, *prices, unit="EUR/kWh"):
    return f"start,{unit}\n" + "".join(f"{iso(s)},{p}\n" for s, _, p in hourly(start, *prices))


def octopus(start, pence, following=None):
    rate = {"value_inc_vat": pence, "valid_from": iso(start), "valid_to": iso(start + HOUR)}
    return json.dumps({"next": following, "results": [rate]})


def price(park, at):
    return float(park.server.context.site.prices.tariff.buy(at, at + 1))


def alerts(park):
    active = park.server.context.site.alerts.active
    return {kind: alert.message for (kind, _), alert in active.items() if "prices" in kind}


def tariff_with(**prices):
    config = Config.model_validate({"site": {"limit_amps": 40}, "prices": prices})
    return tariff_for(config, {}, MIDNIGHT)


@asynccontextmanager
async def service(answer):
    """`answer(path)` gives a status, a body and any headers, or `None` for silence."""
    asked = []

    async def serve(reader, writer):
        asked.append((await reader.readuntil(b"\r\n\r\n")).split()[1].decode())
        if (reply := answer(asked[-1])) is None:
            await reader.read()
        else:
            status, body, *headers = reply
            writer.write("\r\n".join([f"HTTP/1.0 {status} X", *headers, "", body]).encode())
        writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        yield f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}", asked


def test_missing_prices_repeat_the_latest_day_by_the_local_clock_across_a_clock_change():
    saturday = datetime.fromisoformat("2026-03-28T00:00+01:00").timestamp()
    curve = Curve(hourly(saturday, *range(24)), "Europe/Berlin")
    for day in ("03-29", "03-30", "09-01"):
        seven = datetime.fromisoformat(f"2026-{day}T07:00+02:00").timestamp()
        assert curve.mean(seven, seven + 2 * HOUR) == Decimal("7.5")
    assert curve.mean(saturday - DAY, saturday) == 0
    assert curve.covers(saturday, saturday + DAY)
    assert not curve.covers(saturday, saturday + DAY + 1)


def test_with_no_earlier_day_the_last_price_holds():
    assert Curve(hourly(NINE, 1, 2), "UTC").mean(NINE + HOUR, NINE + 9 * HOUR) == 2


def test_charges_are_added_before_tax_and_selling_never_earns_more_than_buying_costs():
    fees = [{"from": "00:00", "price": 0.01}, {"from": "01:30", "price": 0.03}]
    tariff = tariff_with(
        file="p", surcharge=0.09, grid_fees=fees, tax_percent=20, sell=-0.01, sell_share=1
    )
    tariff.update(hourly(MIDNIGHT, 0.1, 0.2, -1), MIDNIGHT)
    hours = [(MIDNIGHT + n * HOUR, MIDNIGHT + (n + 1) * HOUR) for n in range(3)]
    assert [float(tariff.buy(*hour)) for hour in hours] == [0.24, 0.372, -1.056]
    assert [float(tariff.sell(*hour)) for hour in hours] == [0.09, 0.19, -1.056]
    assert tariff_with(flat=0.2, surcharge=0.05, tax_percent=20).buy(0, 1) == Decimal("0.3")


def test_news_changes_the_future_but_not_a_past_price_whether_given_extended_or_assumed():
    tariff = tariff_with(file="p", fallback=9)
    tariff.update(hourly(MIDNIGHT, 1, 2), MIDNIGHT + HOUR)
    assert not tariff.update(hourly(MIDNIGHT, 1, 2), MIDNIGHT + 2 * HOUR)
    tariff.update(hourly(MIDNIGHT, 5, 5, 5, 5), MIDNIGHT + 3 * HOUR)
    found = [tariff.buy(MIDNIGHT + n * HOUR, MIDNIGHT + (n + 1) * HOUR) for n in range(4)]
    assert (found, tariff.version) == ([9, 2, 2, 5], 2)


def test_dates_are_filled_in_and_other_braces_are_left():
    url = 'x?a={start:%Y%m%d%H%M}&b={end}&c={start:ms}&f={"Area":["DK1"]}'
    assert fetch.addresses(url, START, "Europe/Berlin") == [
        'x?a=202602282300&b=2026-03-03T23:00:00Z&c=1772319600000&f={"Area":["DK1"]}'
    ]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('flat = 1\nfile = "p"', "set flat or file, not both"),
        ('flat = 1\nzone = "NL"', "zone needs a feed"),
        ('url = "ftp://x/?token=hush"', "write a whole address"),
        ('file = "p"\nunit = "cents"', "no unit of price"),
        ('topic = "prices"', r"\[prices\] topic needs an \[mqtt\]"),
    ],
)
def test_settings_that_cannot_work_are_explained(tmp_path, keys, message):
    (path := tmp_path / "site.toml").write_text(f"[site]\nlimit_amps = 9\n[prices]\n{keys}")
    with pytest.raises(ConfigError, match=message) as caught:
        load_config(path)
    assert "hush" not in str(caught.value)


def test_a_file_is_found_beside_the_site_file(tmp_path):
    (path := tmp_path / "site.toml").write_text('[site]\nlimit_amps = 9\n[prices]\nfile = "p.csv"')
    assert load_config(path).prices.file == tmp_path.resolve() / "p.csv"


@fast
async def test_a_changed_file_is_planned_with_and_billed_from_then_on(park):
    (path := park.folder / "p.csv").write_text(table(NINE, 0.1, 0.2))
    await park.open(prices={"file": path})
    charger = await park.charger()
    await charger.start()
    await park.settle(1200)
    await charger.meter(5000)
    path.write_text(table(NINE, 0.5, 0.6))
    await park.settle(30)
    assert park.planner.views[-1].supply.price[1] == 0.5
    await charger.meter(5000)
    await park.settle(600)
    await charger.meter(5001)
    await park.settle(600)
    await charger.stop(7000)
    assert (await park.session(charger))["payment"] == 0.5 + 1.0


@fast
async def test_a_broken_file_leaves_the_last_good_prices_even_after_a_restart(park):
    (path := park.folder / "p.csv").write_text(table(NINE, 0.1, 0.2))
    await park.open(prices={"file": path})
    path.write_text(table(NINE, 0.7) + "soon,1")
    await park.settle(30)
    assert "p.csv: line 3" in alerts(park)["prices-failed"]
    path.unlink()
    await park.restart()
    assert (price(park, NINE + HOUR), set(alerts(park))) == (0.2, {"prices-failed"})
    await park.settle(2 * HOUR + 60)
    assert (price(park, NINE + DAY), len(alerts(park))) == (0.1, 2)
    path.write_text(table(NINE + 2 * HOUR, 0.3))
    await park.settle(30)
    assert (price(park, park.clock()), alerts(park)) == (0.3, {})


@fast
async def test_another_currency_stops_the_start_unless_a_rate_is_given(park):
    (path := park.folder / "p.csv").write_text(table(NINE, 20, unit="p/kWh"))
    with pytest.raises(StartError, match=r"in GBP.*\[prices\] exchange_rate"):
        await park.open(prices={"file": path})
    await park.open(prices={"file": path, "exchange_rate": 1.15})
    assert price(park, START) == 0.23


@fast
async def test_pages_and_redirects_are_followed_and_the_service_is_asked_again(park):
    replies = {
        "/old": (301, "", "Location: /rates"),
        "/rates": (200, octopus(NINE + HOUR, 30, "/rates?page=2")),
        "/rates?page=2": (200, octopus(NINE, -2)),
    }
    async with service(replies.get) as (url, asked):
        await park.open(site={"currency": "GBP"}, prices={"url": f"{url}/old"})
        await park.settle(1)
        assert (price(park, START + 1), price(park, NINE + HOUR)) == (-0.02, 0.3)
        await park.settle(1800)
        assert (asked, alerts(park)) == ([*replies] * 2, {})


def acknowledgement(reason):
    name = "Acknowledgement_MarketDocument"
    return f"<{name}><Reason><code>999</code><text>{reason}</text></Reason></{name}>"


@pytest.mark.parametrize(
    "unpublished", [(204, ""), (404, ""), (200, acknowledgement("No matching data"))]
)
@fast
async def test_each_date_is_asked_for_and_one_that_is_not_published_is_no_failure(
    park, unpublished
):
    today = 200, table(NINE, 0.4)
    async with service(lambda path: today if path == "/2026-03-02" else unpublished) as (
        url,
        asked,
    ):
        await park.open(prices={"url": url + "/{date}"})
        await park.settle(90)
        assert asked == ["/2026-03-01", "/2026-03-02", "/2026-03-03"]
        assert (price(park, park.clock()), alerts(park)) == (0.4, {})


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        ((401, "hush-hush"), "answered 401. Check the token"),
        ((400, acknowledgement("Bad query: securityToken=hush-hush")), "refused the request"),
        ((200, '{"error": "' + "x" * 50 + ' hush-hush-hush"}'), "error reply"),
        ((200, octopus(NINE, 1, "/again")), "over 20 pages"),
        ((200, "x" * 20_000), "the reply is over"),
        (None, "no answer within 30 s"),
    ],
)
@fast
async def test_a_failing_service_raises_an_alert_without_the_token_until_it_recovers(
    park, reply, message, monkeypatch, capsys
):
    monkeypatch.setattr(fetch, "MAX_REPLY_BYTES", 10_000)
    replies = [reply]
    async with service(lambda path: replies[-1]) as (url, _):
        await park.open(prices={"url": f"{url}/?securityToken=hush-hush", "fallback": 0.3})
        await park.settle(40)
        assert message in alerts(park)["prices-failed"]
        assert "hush" not in f"{alerts(park)} {capsys.readouterr()}"
        assert price(park, park.clock()) == 0.3
        replies.append((200, table(NINE, 0.4)))
        await park.settle(70)
        assert (price(park, park.clock()), alerts(park)) == (0.4, {})


@fast
async def test_neither_a_page_on_another_origin_nor_a_proxy_is_asked(park, monkeypatch):
    async with (
        service(lambda path: (200, octopus(NINE, 1))) as (other, asked),
        service(lambda path: (200, octopus(NINE, 1, other))) as (url, _),
    ):
        monkeypatch.setenv("http_proxy", other)
        monkeypatch.setenv("no_proxy", "")
        await park.open(site={"currency": "GBP"}, prices={"url": url})
        await park.settle(1)
        assert "another host" in alerts(park)["prices-failed"]
        assert asked == []


@fast
async def test_a_service_that_asks_for_patience_gets_it(park):
    async with service(lambda path: (429, "", "Retry-After: 900")) as (url, asked):
        await park.open(prices={"url": url})
        await park.settle(890)
        assert len(asked) == 1
        await park.settle(20)
        assert len(asked) == 2


async def test_prices_arrive_over_mqtt_and_a_bad_message_changes_none(tmp_path):
    configure_logging("info")
    broker, park = Mosquitto(tmp_path), Park(lambda: START, tmp_path)
    try:
        await broker.start()
        async with broker.peer() as peer:
            await peer.send("prices", table(NINE, 0.4).encode(), retain=True)
            await park.open(
                mqtt={"host": "127.0.0.1", "port": broker.port}, prices={"topic": "prices"}
            )
            await until(lambda: price(park, START) == 0.4)
            await peer.send("prices", b"nonsense")
            await until(lambda: "prices-failed" in alerts(park))
            assert price(park, START) == 0.4
    finally:
        await park.close()
        broker.stop()
