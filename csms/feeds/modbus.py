"""One Modbus connection for each address, shared by all who read there: some devices take no more.

Nothing is ever written to a device.
"""

import asyncio
import logging
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from typing import TYPE_CHECKING, Literal

from csms.config.modbus import MODBUS_PORT, ModbusDevice, endpoint
from csms.feeds.serial_ports import IN_USE, port_fault, real_name

if TYPE_CHECKING:
    from pymodbus.client import ModbusBaseClient
    from pymodbus.pdu import ModbusPDU

PATIENCE_SECONDS = 3.0
DEFAULT_BAUD = 9600
_RTU_PAUSE_SECONDS = 0.05
"""Before each request, since a slow device misses one that closely follows an answer."""
_REFUSALS = {
    1: "it does not have that function. Check the model",
    2: "it has no such address. Check the model or the addresses",
    3: "it does not take that request. Check the model",
    4: "it reports a failure of its own",
    6: "it is busy",
    10: "the gateway has no path to it. Check device_id",
    11: "it does not answer the gateway. Check device_id, the cable and the gateway's baud rate",
}


class ModbusError(Exception):
    """The text names the cause."""


class ModbusSilence(ModbusError):
    """There was a connection, but no answer to this request."""


class ModbusRefusal(ModbusError):
    """The device answered, with one of the protocol's exceptions."""

    def __init__(self, text: str, code: int) -> None:
        super().__init__(text)
        self.code = code


class _Line:
    """It connects when it is first used, and again after any failure."""

    def __init__(self) -> None:
        self.users = 0
        self.turn = asyncio.Lock()
        self._client: ModbusBaseClient | None = None
        self._settings: object = None

    async def ask(
        self, device: ModbusDevice, function: int, address: int, count: int, patience: float
    ) -> "ModbusPDU":
        try:
            client = await self._connected(device, patience)
            answer = await _request(client, device, function, address, count, patience)
        except BaseException:
            self.close()  # Or a late answer could pass for that to the next request.
            raise
        finally:
            # pymodbus waits with `wait_for`, which on Python 3.11 can swallow a cancellation.
            if (task := asyncio.current_task()) and task.cancelling():
                raise asyncio.CancelledError
        if answer.isError():
            code = answer.exception_code
            raise ModbusRefusal(
                f"device {device.device_id} refuses to read address {address} with function"
                f" {function} (exception {code}): {_REFUSALS.get(code, 'no reason is known')}",
                code,
            )
        return answer

    async def _connected(self, device: ModbusDevice, patience: float) -> "ModbusBaseClient":
        settings = device.speaks_rtu, device.baud or DEFAULT_BAUD, device.parity, device.stop_bits
        if self._client and self._client.connected and settings == self._settings:
            return self._client
        self.close()
        address = device.modbus or ""
        serial = endpoint(address) is None
        if serial and (fault := port_fault(address)):
            raise ModbusError(fault)
        self._client, self._settings = _client(device), settings
        try:
            async with asyncio.timeout(patience):
                connected = await self._client.connect()
        except TimeoutError:
            raise ModbusError(
                f"no connection to {address} within {patience:.2g} s. Check the address"
            ) from None
        except Exception:  # A serial driver's errors are of many kinds.
            connected = False
        if connected:
            return self._client
        if serial:
            raise ModbusError(f"{address} cannot be opened: {IN_USE}")
        raise ModbusError(
            f"no connection to {address}: it refuses, or cannot be found. Check the address, that"
            " Modbus is switched on, and that no other program holds its only connection"
        )

    def close(self) -> None:
        if self._client is not None:
            self._client.close()
        self._client = None


def _client(device: ModbusDevice) -> "ModbusBaseClient":
    from pymodbus import FramerType
    from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient

    # It logs every failure, with a dump of frames. Our callers report a cause once.
    logging.getLogger("pymodbus").setLevel(logging.CRITICAL + 1)
    address, never = device.modbus or "", 3600
    if (place := endpoint(address)) is None:
        return AsyncModbusSerialClient(
            address,
            baudrate=device.baud or DEFAULT_BAUD,
            parity=device.parity[0].upper(),
            stopbits=device.stop_bits,
            timeout=never,
            retries=0,
            reconnect_delay=0,
        )
    return AsyncModbusTcpClient(
        place.host,
        port=place.port or MODBUS_PORT,
        framer=FramerType.RTU if device.speaks_rtu else FramerType.SOCKET,
        timeout=never,
        retries=0,
        reconnect_delay=0,
    )


async def _request(
    client: "ModbusBaseClient",
    device: ModbusDevice,
    function: int,
    address: int,
    count: int,
    patience: float,
) -> "ModbusPDU":
    read = {
        1: client.read_coils,
        2: client.read_discrete_inputs,
        3: client.read_holding_registers,
        4: client.read_input_registers,
    }[function]
    if device.speaks_rtu:
        await asyncio.sleep(_RTU_PAUSE_SECONDS)
    try:
        async with asyncio.timeout(patience):
            return await read(address, count=count, device_id=device.device_id)
    except Exception as error:
        if not client.connected:
            raise ModbusSilence(
                f"{device.modbus} closed the connection. It may take only one, which another"
                " program holds"
            ) from None
        serial = endpoint(device.modbus or "") is None
        keys = "baud, parity and the cable" if serial else "framing"
        what = "an answer that is not Modbus"
        if isinstance(error, TimeoutError):
            what = f"no answer within {patience:.2g} s"
        raise ModbusSilence(
            f"{what} from device {device.device_id} at {device.modbus}. Check device_id, {keys}"
        ) from None


class Connection:
    """To one device. Each read raises `ModbusError`, and the next one tries afresh."""

    def __init__(self, line: _Line, device: ModbusDevice, patience: float) -> None:
        self._line, self._device, self._patience = line, device, patience

    async def read_bit(self, address: int, function: Literal[1, 2] = 2) -> bool:
        """A discrete input, or with function 1 a coil."""
        async with self._line.turn:
            answer = await self._line.ask(self._device, function, address, 1, self._patience)
        if not answer.bits:
            raise ModbusError(f"it answered with no value for address {address}")
        return answer.bits[0]

    async def read_registers(self, address: int, count: int, function: Literal[3, 4]) -> list[int]:
        return (await self.read_spans([(address, count)], function))[0]

    async def read_spans(
        self, spans: Sequence[tuple[int, int]], function: Literal[3, 4]
    ) -> list[list[int]]:
        """Each is an address and a count. No other reader comes between them."""
        found = []
        async with self._line.turn:
            for address, count in spans:
                answer = await self._line.ask(
                    self._device, function, address, count, self._patience
                )
                if len(answer.registers) != count:
                    self._line.close()
                    raise ModbusError(
                        f"it answered with {len(answer.registers)} registers in place of {count}"
                    )
                found.append(list(answer.registers))
        return found


_lines: dict[tuple[asyncio.AbstractEventLoop, object], _Line] = {}


@asynccontextmanager
async def connection(
    device: ModbusDevice, patience: float = PATIENCE_SECONDS
) -> AsyncIterator[Connection]:
    """Entering never fails. The line stays open until the last user of its address has left."""
    assert device.modbus is not None
    place = endpoint(device.modbus)
    where = (place.host, place.port or MODBUS_PORT) if place else real_name(device.modbus)
    key = asyncio.get_running_loop(), where
    line = _lines.setdefault(key, _Line())
    line.users += 1
    try:
        yield Connection(line, device, patience)
    finally:
        line.users -= 1
        if not line.users:
            del _lines[key]
            line.close()
