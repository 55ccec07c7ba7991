import pytest

from simulators.fastclock import run_fast
from simulators.fleet import Fleet, Unreachable
from tests.simulators.central import START, central_system


def test_cars_plug_in_within_seconds_keep_coming_and_all_unplug_at_the_end():
    async def main(clock):
        fleet = Fleet(4, ["1.6", "2.0.1"], clock=clock)
        async with central_system(clock) as central:
            await fleet.run(central.url, 1500)
        return fleet.summary(), central

    summary, central = run_fast(main, start=START)
    assert max(central.times("Authorize")[:4]) < 6
    ended = [e for e in central.payloads("TransactionEvent") if e["eventType"] == "Ended"]
    assert len(ended) + len(central.payloads("StopTransaction")) == summary["sessions"] >= 12
    assert summary["ocpp_versions"] == ["1.6", "2.0.1"]
    assert summary["accepted"] == 4 and summary["energy_kwh"] > 0 and summary["violations"] == 0


def test_a_server_that_takes_no_charger_is_reported_with_its_answer():
    async def main(clock):
        async with central_system(clock) as central:
            central.closed = True
            await Fleet(3, ["1.6"], clock=clock).run(central.url, 60)

    with pytest.raises(Unreachable, match="HTTP 503"):
        run_fast(main, start=START)


def test_a_server_that_agrees_on_no_subprotocol_is_reported():
    async def main(clock):
        async with central_system(clock, subprotocols=None) as central:
            await Fleet(1, ["2.0.1"], clock=clock).run(central.url, 60)

    with pytest.raises(Unreachable, match=r"does not speak OCPP 2\.0\.1"):
        run_fast(main, start=START)
