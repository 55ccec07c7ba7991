"""DSMR P1 telegrams, and the ports that they come from."""

import asyncio
import os
import tty

import pytest

from csms.config.meters import MeterConfig
from csms.feeds.meters import read_once
from csms.feeds.meters.cross_check import checked
from csms.feeds.meters.telegrams import values_in
from csms.site.meter_readings import MeterError
from tests.csms.park import fast


def crc(data):
    value = 0
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ (0xA001 if value & 1 else 0)
    return value


def telegram(watts, amps=(), *, by_phase=True, old=False, serial=0, form="04X"):
    def power(group, value):
        parts = (group, max(0, value)), (group + 1, max(0, -value))
        return [f"1-0:{number}.7.0({each / 1000:06.3f}*kW)" for number, each in parts]

    lines = [r"/XYZ5\2TEST", "", *([] if old else ["1-3:0.2.8(50)"]), f"0-0:96.1.1({serial:08})"]
    lines += ["1-0:1.8.1(004711.000*kWh)", *power(1, sum(watts))]
    lines += [f"1-0:{31 + 20 * n}.7.0({each:03}*A)" for n, each in enumerate(amps)]
    for n, each in enumerate(watts if by_phase else ()):
        lines += power(21 + 20 * n, each)
    body = "\r\n".join([*lines, "!"]).encode()
    return body + (b"" if old else f"{crc(body):{form}}".encode()) + b"\r\n"


def meter(address="127.0.0.1:1", **keys):
    return MeterConfig(id="house", p1=address, fallback_amps=6, **keys)


def read(data, **keys):
    return checked(values_in(data), meter(**keys), 230)


@pytest.mark.parametrize(
    ("data", "keys", "watts", "amps"),
    [
        (telegram((4600, -2300, 920), (20, 10, 9)), {}, (4600, -2300, 920), (20, -10, 9)),
        (telegram((184, 1357, 0), (0, 5, 0)), {}, (184, 1357, 0), (0.8, 5.9, 0)),
        (telegram((70, 0, 0), (0.48, 0, 0)), {}, (70, 0, 0), (0.48, 0, 0)),
        (telegram((4600,), (20,)), {}, (4600, 0, 0), (20, 0, 0)),
        (telegram((-4600,), (20,)), {"wiring": ["L2"]}, (0, -4600, 0), (0, -20, 0)),
        (telegram((6900,), (20, 10, 0), by_phase=False), {}, (4600, 2300, 0), (20, 10, 0)),
        (telegram((6900,), by_phase=False, old=True), {}, (2300,) * 3, (10,) * 3),
        (telegram((690,), by_phase=False, old=True), {"wiring": ["L1"]}, (690, 0, 0), (3, 0, 0)),
        (telegram((230,), (1,)).replace(b"\r\n", b"\n"), {}, (230, 0, 0), (1, 0, 0)),
    ],
    ids=[
        *("export", "whole amps", "decimal amps", "one phase", "one phase on L2"),
        *("no power by phase", "DSMR 2", "DSMR 2 on one phase", "other line endings"),
    ],
)
def test_a_telegram_gives_power_and_current_on_each_phase(data, keys, watts, amps):
    reading = read(data, **keys)
    assert (reading.watts, reading.amps) == (pytest.approx(watts), pytest.approx(amps))


def test_a_crc_may_be_unpadded_or_in_small_letters():
    for form in ("X", "x"):
        telegrams = (telegram((230,), (1,), serial=n, form=form) for n in range(999))
        short = next(each for each in telegrams if len(each.partition(b"!")[2]) < 6)
        assert read(short).watts == (230, 0, 0)


def test_a_telegram_with_any_bit_changed_or_without_its_crc_is_no_reading():
    good = telegram((4600, -2300, 920), (20, 10, 9))
    changed = [good[:n] + bytes([good[n] ^ 1]) + good[n + 1 :] for n in range(len(good) - 2)]
    for data in [*changed, good[:-6] + b"\r\n"]:
        with pytest.raises(MeterError, match="CRC"):
            read(data)


def test_a_telegram_whose_power_passes_its_current_or_is_no_number_is_no_reading():
    with pytest.raises(MeterError, match="too little current"):
        read(telegram((9200, 0, 0), (2, 0, 0)))
    old = telegram((690,), by_phase=False, old=True)
    for wrong, cause in [(b"00.6.0*kW", "no number"), (b"00.690*kVA", "no known unit")]:
        with pytest.raises(MeterError, match=cause):
            read(old.replace(b"00.690*kW", wrong))


async def test_a_serial_port_is_read_from_the_middle_of_a_telegram_by_two_listeners():
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    data = telegram((4600, -2300, 920), (20, 10, 9))
    config = meter(os.ttyname(theirs))
    both = asyncio.gather(read_once(config), read_once(config))
    try:
        async with asyncio.timeout(30):
            while not both.done():
                for part in (data[90:], data[:40], data[40:200], data[200:]):
                    os.write(ours, part)
                    await asyncio.sleep(0.01)
        assert [reading.amps for reading in await both] == [(20, -10, 9)] * 2
    finally:
        os.close(ours)
        os.close(theirs)


@fast
async def test_a_network_adapter_is_followed_through_noise_silence_and_hanging_up(park):
    sent = {"data": b""}

    async def send(reader, writer):
        while sent["data"] is not None and not reader.at_eof():
            writer.write(sent["data"])
            await asyncio.sleep(1)
        writer.close()

    good = telegram((4600, 0, 0), (20, 0, 0))
    async with await asyncio.start_server(send, "127.0.0.1", 0) as adapter:
        address = f"127.0.0.1:{adapter.sockets[0].getsockname()[1]}"
        await park.open(meters=[{"id": "house", "p1": address, "fallback_amps": 6}])
        for data, fault, amps in [
            (good, "", 20),
            (good.replace(b"020*A", b"002*A"), "fails its CRC", 6),
            (b"", "no telegram", 6),
            (b"\xdb\x08" * 2000, "other than telegrams", 6),
            (None, "was closed", 6),
            (good[:70] + b"\r\n" + good, "", 20),
        ]:
            sent["data"] = data
            await park.settle(35)
            [shown] = await park.items("meters")
            assert fault in shown["fault"]
            assert shown["fresh"] == (not fault)
            assert (await park.get("site"))["limit_kw"] == pytest.approx(amps * 0.69)
        await park.close()
        sent["data"] = None
        await park.settle(2)
