"""Read a Modbus meter's values by a register map."""

import math
import struct
from collections.abc import Sequence

from csms.config.meter_models import RegisterMap, ValueType, words_in
from csms.feeds.meters.cross_check import Nonsense, Values
from csms.feeds.modbus import Connection

_FORMATS = {"float32": ">f", "int32": ">i", "uint32": ">I", "int16": ">h", "uint16": ">H"}
_MISSING = {
    "int32": (2**31 - 1, -(2**31)),
    "uint32": (2**32 - 1,),
    "int16": (2**15 - 1, -(2**15)),
    "uint16": (2**16 - 1,),
}


def decode(words: Sequence[int], kind: ValueType) -> float:
    """With the high word first. NaN for what meters mark a missing value with."""
    [value] = struct.unpack(_FORMATS[kind], struct.pack(f">{len(words)}H", *words))
    return math.nan if value in _MISSING.get(kind, ()) else float(value)


async def read_map(connection: Connection, layout: RegisterMap) -> Values:
    groups: list[tuple[Sequence[int], ValueType, float]] = [
        (layout.current or (), layout.current_type or layout.type, layout.current_scale),
        (layout.power or (), layout.type, layout.power_scale),
        (() if layout.total is None else (layout.total,), layout.type, layout.power_scale),
    ]
    spans = [span for addresses, kind, _ in groups for span in _spans(addresses, words_in(kind))]
    answers = await connection.read_spans(spans, layout.function)
    image = {
        start + n: word
        for (start, _), words in zip(spans, answers, strict=True)
        for n, word in enumerate(words)
    }
    order = 1 if layout.first_word == "high" else -1
    found: list[list[float]] = []
    integers: list[float] = []
    for addresses, kind, scale in groups:
        raw = [
            decode([image[at + n] for n in range(words_in(kind))][::order], kind)
            for at in addresses
        ]
        integers += [v for v in raw if v and not math.isnan(v) and kind.endswith("int32")]
        found.append([value * scale for value in raw])
    # Small integers all grow 65,536 times with their words swapped, and so still agree.
    if len(integers) > 1 and all(abs(v) > 65535 and v % 65536 in (0, 65535) for v in integers):
        raise Nonsense(
            "every value has an empty low word. The word order or the model is probably wrong"
        )
    amps, watts, total = found
    whole_amps = (layout.current_type or layout.type) != "float32" and layout.current_scale >= 1
    return Values(amps=amps, watts=watts, total=total[0] if total else None, whole_amps=whole_amps)


def _spans(addresses: Sequence[int], size: int) -> list[tuple[int, int]]:
    """Only neighbours are read together: meters refuse long requests, and those across a gap."""
    spans: list[tuple[int, int]] = []
    for address in sorted(addresses):
        if spans and sum(spans[-1]) == address:
            spans[-1] = spans[-1][0], spans[-1][1] + size
        else:
            spans.append((address, size))
    return spans
