"""Each way of asking a meter, as a function that gives its next reading."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from functools import partial

import httpx

from csms.config.meters import MeterConfig
from csms.feeds import modbus
from csms.feeds.meters import p1
from csms.feeds.meters.cross_check import Nonsense, checked
from csms.feeds.meters.payloads import MAX_BYTES, TOO_LARGE, reading_in
from csms.feeds.meters.registers import read_map
from csms.feeds.meters.sunspec import SunSpec
from csms.feeds.meters.telegrams import values_in
from csms.site.meter_readings import MeterError, Reading

Ask = Callable[[float], Awaitable[Reading]]
"""Takes the site's voltage. Raises `MeterError`, and may be called again after it."""
ASKED = ("modbus", "p1", "url")


def opened(config: MeterConfig) -> AbstractAsyncContextManager[Ask]:
    return {"modbus": _over_modbus, "p1": _over_p1, "url": _over_http}[config.source](config)


@asynccontextmanager
async def _over_modbus(config: MeterConfig) -> AsyncIterator[Ask]:
    patience = min(modbus.PATIENCE_SECONDS, config.stale_after / 3)
    async with modbus.connection(config, patience) as connection:
        sunspec = SunSpec(connection, solar=config.measures == "solar")
        layout = config.register_map
        values = partial(read_map, connection, layout) if layout else sunspec.read

        async def ask(volts: float) -> Reading:
            try:
                try:
                    return checked(await values(), config, volts)
                except Nonsense:
                    # A load may have switched between two requests, and then a cut is urgent.
                    return checked(await values(), config, volts)
            except modbus.ModbusError as error:
                raise MeterError(str(error)) from None

        yield ask


@asynccontextmanager
async def _over_p1(config: MeterConfig) -> AsyncIterator[Ask]:
    assert config.p1 is not None
    async with p1.listening(config.p1, config.baud) as port:

        async def ask(volts: float) -> Reading:
            return checked(values_in(await port.telegram()), config, volts)

        yield ask


@asynccontextmanager
async def _over_http(config: MeterConfig) -> AsyncIterator[Ask]:
    """Its address may hold a password, so no message names it."""
    assert config.url is not None
    url, headers = config.url.get_secret_value(), {"Accept-Encoding": "identity"}
    if config.token is not None:
        headers["Authorization"] = f"Bearer {config.token.get_secret_value()}"
    patience = min(10.0, config.stale_after / 2)
    async with httpx.AsyncClient(
        trust_env=False, follow_redirects=False, timeout=None, headers=headers
    ) as client:

        async def ask(volts: float) -> Reading:
            try:
                async with asyncio.timeout(patience):
                    payload = await _get(client, url)
            except TimeoutError:
                raise MeterError(f"no answer within {patience:g} s") from None
            except httpx.ConnectError:
                raise MeterError("no connection, or a certificate that is not trusted") from None
            except MeterError:
                raise
            except Exception as error:
                raise MeterError(f"the request failed with {type(error).__name__}") from None
            return reading_in(payload, config, volts)

        yield ask


async def _get(client: httpx.AsyncClient, url: str) -> bytes:
    async with client.stream("GET", url) as answer:
        if not answer.is_success:
            cure = "; redirects are not followed" if answer.is_redirect else ""
            raise MeterError(f"it answered {answer.status_code}{cure}")
        payload = b""
        async for chunk in answer.aiter_raw():
            payload += chunk
            if len(payload) > MAX_BYTES:
                raise MeterError(TOO_LARGE)
        return payload
