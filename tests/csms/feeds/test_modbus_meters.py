"""Modbus meters, read from npm's modbus-serial server."""

import asyncio
import itertools
import logging
import math
import os
import socket
import tty
from contextlib import contextmanager

import pytest

from csms.config.meter_models import models
from csms.config.meters import MeterConfig
from csms.feeds import modbus
from csms.feeds.meters import read_once
from csms.feeds.meters.sources import opened
from csms.site.meter_readings import MeterError
from tests.modbus import image, modbus_server, words

MODELS = [
    *("eastron-sdm630", "eastron-sdm72-v2"),
    *("carlo-gavazzi-em24", "carlo-gavazzi-em340", "carlo-gavazzi-em540"),
    *("abb-a43", "abb-b23", "abb-b24"),
    *("janitza-umg", "siemens-pac2200", "schneider-iem3000", "shelly-pro-3em"),
]
MAKES = list({model.partition("-")[0]: model for model in MODELS}.values())
WATTS, AMPS = (7012.3, -4321.5, 812.6), (31.27, 19.04, 5.11)
SIGNED_AMPS = (31.27, -19.04, 5.11)


@pytest.fixture(scope="module")
def running():
    with modbus_server() as server:
        yield server


@pytest.fixture
def server(running):
    running.behave()
    return running


def meter(address, model="eastron-sdm630", **keys):
    keys |= {"model": model} if "registers" not in keys else {}
    return MeterConfig(id="building", modbus=address, fallback_amps=6, **{"exports": True} | keys)


def assert_reads(reading, watts=WATTS, amps=SIGNED_AMPS):
    assert reading.watts == pytest.approx(watts, abs=0.06)
    assert reading.amps == pytest.approx(amps, abs=0.006)


def test_the_models_are_those_that_are_tested():
    assert list(models()) == [*MODELS, "sunspec"]


@pytest.mark.parametrize("model", MODELS)
async def test_each_model_is_read_in_import_export_and_idleness(server, model):
    for watts, amps, signed in [
        (WATTS, AMPS, SIGNED_AMPS),
        ((-2300, -4600, -6900), (10, 20, 30), (-10, -20, -30)),
        ((3.1, 0, -0.4), (0.09, 0, 0.02), (0.09, 0, -0.02)),
        ((0, 0, 0), (0, 0, 0), (0, 0, 0)),
    ]:
        server.hold(image(model, watts, amps))
        config = meter(server.address, model, may_read_zero=not any(watts))
        assert_reads(await read_once(config), watts, signed)


@pytest.mark.parametrize("model", MAKES)
async def test_the_other_word_order_is_no_reading(server, model):
    for watts, amps in [(WATTS, AMPS), ((2300, 2300, 2300), None), ((23, 23, -23), None)]:
        server.hold(image(model, watts, amps, swapped=True))
        with pytest.raises(MeterError, match="word order"):
            await read_once(meter(server.address, model))


async def test_no_make_passes_for_another(server):
    for held, named in itertools.permutations(MAKES, 2):
        server.hold(image(held, WATTS, AMPS))
        server.behave()
        with pytest.raises(MeterError, match="model"):
            await read_once(meter(server.address, named))
        # Some meters answer 0 for an address that they lack.
        server.behave(unmapped=0)
        with pytest.raises(MeterError, match="model"):
            await read_once(meter(server.address, named))


@pytest.mark.parametrize(
    ("model", "missing"),
    [
        ("abb-b23", words(23310, "I", [2**32 - 1] * 2) | words(23320, "i", [2**31 - 1] * 2)),
        ("janitza-umg", words(19014, "f", [math.nan] * 2) | words(19022, "f", [math.nan] * 2)),
    ],
)
async def test_a_missing_phase_is_a_fault_unless_the_wiring_leaves_it_out(server, model, missing):
    server.hold({3: image(model, (2300, 0, 0))[3] | missing})
    with pytest.raises(MeterError, match="phase 2 as missing"):
        await read_once(meter(server.address, model))
    reading = await read_once(meter(server.address, model, wiring=["L3"]))
    assert_reads(reading, (0, 0, 2300), (0, 0, 10))


async def test_a_map_of_ones_own_is_read_with_its_types_scales_and_sign(server):
    held = words(100, "H", [3127, 1904, 511]) | words(
        7, "i", [-70123, 43215, -8126], low_first=True
    )
    server.hold({3: held})
    own = {"function": 3, "type": "int32", "current_type": "uint16", "first_word": "low"}
    own |= {"current": [100, 101, 102], "current_scale": 0.01}
    own |= {"power": [7, 9, 11], "power_scale": 0.1}
    assert_reads(await read_once(meter(server.address, registers=own, sign=-1)))
    for mistake in [{"first_word": "high"}, {"power_scale": 1e-4}, {"current_scale": 0.001}]:
        with pytest.raises(MeterError, match="first_word"):
            await read_once(meter(server.address, registers=own | mistake))


def sunspec(base, *blocks):
    """The marker, the common model, and these, each as its id, length and values by offset."""
    held, at = {base: 0x5375, base + 1: 0x6E53}, base + 2
    for number, length, values in [(1, 66, {}), *blocks]:
        held |= dict.fromkeys(range(at, at + 2 + length), 0) | {at: number, at + 1: length}
        held |= {at + offset: word for offset, word in values.items()}
        at += 2 + length
    return {3: held | {at: 0xFFFF, at + 1: 0}}


def integers(number, amps, watts):
    """In 0.01 A and 10 W. What it lacks is marked."""
    lacking = [-32768] * (3 - len(amps))
    currents = [sum(amps) * 100, *(a * 100 for a in amps), *lacking, -2]
    powers = [sum(watts) / 10, *(w / 10 for w in watts), *lacking, 1]
    return number, 105, words(2, "h", currents) | words(18, "h", powers)


def floats(number, amps, watts):
    lacking = [math.nan] * (3 - len(amps))
    currents, powers = ([sum(each), *each, *lacking] for each in (amps, watts))
    return number, 124, words(2, "f", currents) | words(28, "f", powers)


INVERTER = 103, 50, words(2, "H", [300, 100, 100, 100, 0xFFFF]) | words(14, "h", [6900, 0])
FLOAT_INVERTER = 113, 60, words(2, "f", [30, 10, 10, 10]) | words(22, "f", [6900])


@pytest.mark.parametrize("base", [40000, 0, 50000])
@pytest.mark.parametrize(("family", "block"), [(200, integers), (210, floats)])
async def test_a_sunspec_meter_is_found_with_any_number_of_phases(server, base, family, block):
    watts = (7010, -4320, 810)
    for last_digit, count in [(1, 1), (2, 2), (3, 3), (4, 3)]:
        model = block(family + last_digit, AMPS[:count], watts[:count])
        server.hold(sunspec(base, INVERTER, model))
        rest = (0,) * (3 - count)
        reading = await read_once(meter(server.address, "sunspec"))
        assert_reads(reading, watts[:count] + rest, SIGNED_AMPS[:count] + rest)


@pytest.mark.parametrize("inverter", [INVERTER, FLOAT_INVERTER])
async def test_a_sunspec_inverter_counts_only_as_solar(server, inverter):
    server.hold(sunspec(40000, inverter, integers(203, (1, 1, 1), (230, 230, 230))))
    solar = MeterConfig(id="roof", measures="solar", modbus=server.address, model="sunspec")
    assert_reads(await read_once(solar), (2300,) * 3, (10,) * 3)
    server.hold(sunspec(40000, inverter))
    with pytest.raises(MeterError, match='needs measures = "solar"'):
        await read_once(meter(server.address, "sunspec"))


async def test_sunspec_follows_a_model_that_moves_and_refuses_what_is_marked_missing(server):
    number, length, values = block = integers(203, (10, 20, 10), (2300, 4600, 2300))
    async with opened(meter(server.address, "sunspec")) as ask:
        only_a_total = number, length, values | words(19, "h", [-32768] * 3)
        for blocks in [[block], [INVERTER, only_a_total]]:
            server.hold(sunspec(40000, *blocks))
            assert_reads(await ask(230), (2300, 4600, 2300), (10, 20, 10))
        server.hold(sunspec(40000, INVERTER, (number, length, values | {22: 0x8000})))
        with pytest.raises(MeterError, match="missing"):
            await ask(230)
        server.hold(image("abb", WATTS))
        with pytest.raises(MeterError, match="no such address"):
            await ask(230)
        with pytest.raises(MeterError, match="no SunSpec marker"):
            await ask(230)


async def test_devices_behind_one_gateway_share_a_connection_and_fail_alone(server):
    server.hold(image("eastron", WATTS, AMPS) | {1: {3: False}, 2: {3: True}}, device=1)
    server.hold(image("abb", (230, 460, 690)), device=2)
    before, first = server.connections, meter(server.address)
    async with modbus.connection(first) as link:
        one, two, absent, contact, coil = await asyncio.gather(
            read_once(first),
            read_once(meter(server.address, "abb-a43", device_id=2)),
            read_once(meter(server.address, device_id=9)),
            link.read_bit(3),
            link.read_bit(3, function=1),
            return_exceptions=True,
        )
    assert_reads(one)
    assert_reads(two, (230, 460, 690), (1, 2, 3))
    assert "does not answer the gateway" in str(absent)
    assert (contact, coil, server.connections - before) == (True, False, 1)


async def test_a_meter_is_read_again_after_it_hung_or_was_gone_and_pymodbus_logs_nothing(caplog):
    caplog.set_level(logging.INFO)
    with socket.socket() as spare:
        spare.bind(("127.0.0.1", 0))
        port = spare.getsockname()[1]
    async with opened(meter(f"127.0.0.1:{port}", interval="1s", stale_after="3s")) as ask:
        for _ in range(2):
            with pytest.raises(MeterError, match="it refuses, or cannot be found"):
                await ask(230)
            with modbus_server(port) as server:
                server.hold(image("eastron", WATTS, AMPS))
                assert_reads(await ask(230))
                server.behave("hang")
                with pytest.raises(MeterError, match="no answer within 1 s from device 1"):
                    await ask(230)
                server.behave()
                assert_reads(await ask(230))
            await asyncio.sleep(0.05)
    assert [record for record in caplog.records if "modbus" in record.name] == []


@contextmanager
def pty():
    """Our end, and the path of the other."""
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    try:
        yield ours, os.ttyname(theirs)
    finally:
        asyncio.get_running_loop().remove_reader(ours)
        os.close(ours)
        os.close(theirs)


def relay(source, write):
    asyncio.get_running_loop().add_reader(source, lambda: write(os.read(source, 512)))


async def test_rtu_is_read_over_a_serial_line_that_two_meters_share(tmp_path):
    with pty() as (bus, device), pty() as (adapter, port), modbus_server(device) as server:
        relay(bus, lambda data: os.write(adapter, data))
        relay(adapter, lambda data: os.write(bus, data))
        (tmp_path / "by-id").symlink_to(port)
        server.hold(image("carlo", WATTS, AMPS), device=7)
        server.hold(image("eastron", (230, 460, 690)), device=8)
        first = meter(port, "carlo-gavazzi-em340", device_id=7)
        one, two = await asyncio.gather(
            read_once(first), read_once(meter(str(tmp_path / "by-id"), device_id=8))
        )
        assert_reads(one)
        assert_reads(two, (230, 460, 690), (1, 2, 3))

        async with opened(first.model_copy(update={"stale_after": 3})) as ask:
            relay(bus, lambda data: os.write(adapter, data[:-1] + bytes([data[-1] ^ 1])))
            with pytest.raises(MeterError, match="baud, parity and the cable"):
                await ask(230)
            relay(bus, lambda data: os.write(adapter, data))
            assert_reads(await ask(230))


async def test_rtu_is_read_through_a_gateway_that_passes_bytes_on():
    async def pass_on(reader, writer):
        relay(bus, writer.write)
        while data := await reader.read(512):
            os.write(bus, data)
        writer.close()

    with pty() as (bus, device), modbus_server(device) as server:
        server.hold(image("eastron", WATTS, AMPS))
        async with await asyncio.start_server(pass_on, "127.0.0.1", 0) as gateway:
            address = f"127.0.0.1:{gateway.sockets[0].getsockname()[1]}"
            assert_reads(await read_once(meter(address, framing="rtu")))
            with pytest.raises(MeterError, match="Check device_id, framing"):
                await read_once(meter(address, interval="1s", stale_after="2s"))


async def test_a_path_that_is_no_serial_port_is_not_opened(tmp_path):
    (tmp_path / "file").write_text("kept")
    for name in ("file", "absent"):
        with pytest.raises(MeterError, match="there is no serial port"):
            await read_once(meter(str(tmp_path / name)))
    assert (tmp_path / "file").read_text() == "kept"
