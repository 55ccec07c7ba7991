"""npm's modbus-serial as a Modbus server, and the registers that each make of meter would hold.

The images are written from the makes' tables, and share nothing with the server's own maps.
"""

import json
import shutil
import struct
import subprocess
from contextlib import contextmanager
from pathlib import Path

from tests.process import require

INTEROP = Path(__file__).parent / "interop"


class ModbusServer:
    """It runs in real time, so it does not go with a clock that skips waiting."""

    def __init__(self, process):
        self._process = process
        self._state = {"devices": {}, "mode": "answer", "unmapped": None}
        self.port = int(process.stdout.readline())
        self.address = f"127.0.0.1:{self.port}"

    def hold(self, image, device=1):
        """All that a device holds, as `{function: {address: value}}`. Bits are 1 and 2."""
        self._state["devices"][device] = image
        self._send()

    def behave(self, mode="answer", unmapped=None):
        """Or "hang", or "refuse". An address that it lacks gives `unmapped`, or is refused.

        With "ignore" it gets no answer, and with "gateway" a gateway's report of that.
        """
        self._state |= {"mode": mode, "unmapped": unmapped}
        self._send()

    def stop(self):
        """From now on its port refuses connections."""
        self._process.kill()

    @property
    def connections(self):
        """How many it has accepted in all."""
        return self._send()

    def _send(self):
        print(json.dumps(self._state), file=self._process.stdin, flush=True)
        return int(self._process.stdout.readline())


@contextmanager
def modbus_server(port=0):
    """On a TCP port, or with the path of a serial port in RTU."""
    require(shutil.which("node"), "Node.js is not installed")
    require((INTEROP / "node_modules/modbus-serial").is_dir(), "run `npm install` in tests/interop")
    command = ["node", INTEROP / "modbus_server.js", str(port)]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            yield ModbusServer(process)
        finally:
            process.kill()


def words(start, code, values, *, low_first=False, step=None):
    """Values of one `struct` code, laid out from an address on."""
    found = {}
    for number, value in enumerate(values):
        packed = struct.pack(f">{code}", value if code == "f" else round(value))
        parts = struct.unpack(f">{len(packed) // 2}H", packed)
        at = start + number * (step or len(parts))
        found |= dict(enumerate(parts[::-1] if low_first else parts, start=at))
    return found


def image(model, watts, amps=None, *, swapped=False):
    """Currents are magnitudes, by default those of 230 V. `swapped` is the other word order."""
    amps = amps or [abs(each) / 230 for each in watts]

    def lay(current, power, total, codes="ff", per_amp=1, per_watt=1, low=False, step=None):
        how = {"low_first": low != swapped, "step": step}
        return (
            words(current, codes[0], [each * per_amp for each in amps], **how)
            | words(power, codes[1], [each * per_watt for each in watts], **how)
            | words(total, codes[1], [sum(watts) * per_watt], **how)
        )

    return {
        "eastron": lambda: {4: lay(6, 12, 52)},
        "carlo": lambda: {4: lay(12, 18, 40, "ii", 1000, 10, low=True)},
        "abb": lambda: {3: lay(23308, 23318, 23316, "Ii", 100, 100)},
        "janitza": lambda: dict.fromkeys((3, 4), lay(19012, 19020, 19026)),
        "siemens": lambda: {4: lay(13, 25, 65)},
        "schneider": lambda: {3: lay(2999, 3053, 3059, per_watt=0.001)},
        "shelly": lambda: {4: lay(1022, 1024, 1013, low=True, step=20)},
    }[model.partition("-")[0]]()
