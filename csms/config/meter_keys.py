"""The public key of a meter that signs its readings, in the forms in which people are given it."""

import base64
import re
from contextlib import suppress
from functools import cache, lru_cache
from typing import Annotated, Any

from pydantic import AfterValidator, Field

from csms.config.fields import Name, Strict

_LONGEST = 2500
_LABELS = re.compile(r"-----(BEGIN|END) PUBLIC KEY-----|^oca:base\d\d:asn1:|^0x", re.IGNORECASE)
_SPACING = re.compile(r"[\s:\u200b\ufeff-]")
_NO_KEY = (
    "this is no public key of a meter. Copy all of it from the meter's label, its display or its"
    " papers, as hex, base64 or PEM; one wrong character is enough to spoil it"
)


@cache
def curves() -> dict[str, Any]:
    """Those that OCMF names. The library is loaded only where a meter signs."""
    import ecdsa
    from ecdsa.ellipticcurve import CurveFp, PointJacobi

    # No library has secp192k1. These are its parameters, as `openssl ecparam` prints them.
    field = CurveFp(2**192 - 2**32 - 4553, 0, 3, 1)
    x = 0xDB4FF10EC057E9AE26B07D0280B7F4341DA5D1B1EAE06C7D
    y = 0x9B2F2F6D9C5628A7844163D015BE86344082AA88D95E2F9D
    order = 0xFFFFFFFFFFFFFFFFFFFFFFFE26F2FC170F69466A74DEFD8D
    base = PointJacobi(field, x, y, 1, order, generator=True)
    return {
        "secp256r1": ecdsa.NIST256p,
        "secp256k1": ecdsa.SECP256k1,
        "secp192r1": ecdsa.NIST192p,
        "secp192k1": ecdsa.curves.Curve("SECP192k1", field, base, (1, 3, 132, 0, 31)),
        "secp384r1": ecdsa.NIST384p,
        "brainpool256r1": ecdsa.BRAINPOOLP256r1,
        "brainpool384r1": ecdsa.BRAINPOOLP384r1,
    }


@lru_cache(maxsize=1024)
def normal_key(text: str) -> str:
    """As the transparency software reads it: DER, in hex. Raises `ValueError`."""
    if "PRIVATE KEY" in text:
        raise ValueError("this is a private key; give the meter's public key")
    for data in _decoded(text) if len(text) <= _LONGEST else ():
        # OCPP 2 puts base64 around a key that may be text itself.
        for raw in (data, *(_decoded(data.decode()) if data.isascii() else ())):
            if (key := load_key(raw)) is not None:
                return str(key.to_der().hex().upper())
    raise ValueError(_NO_KEY)


@lru_cache(maxsize=1024)
def load_key(data: bytes) -> Any:
    """From DER or a bare point, whose curve is the one on which it lies. `None` if it is neither."""
    from ecdsa import VerifyingKey, der
    from ecdsa.errors import MalformedPointError

    with suppress(der.UnexpectedDER, MalformedPointError, IndexError, ValueError):
        body, rest = der.remove_sequence(data)
        algorithm, body = der.remove_sequence(body)
        named, _ = der.remove_object(der.remove_object(algorithm)[1])
        for curve in curves().values():
            if curve.oid == named and not rest:
                return VerifyingKey.from_string(der.remove_bitstring(body, 0)[0], curve)
    for curve in curves().values():
        with suppress(MalformedPointError):
            return VerifyingKey.from_string(data, curve, valid_encodings=("raw", "uncompressed"))
    return None


def _decoded(text: str) -> list[bytes]:
    bare, found = _SPACING.sub("", _LABELS.sub("", text.strip())), []
    with suppress(ValueError):
        found.append(bytes.fromhex(bare))
    with suppress(ValueError):
        found.append(base64.b64decode(bare + "=" * (-len(bare) % 4), validate=True))
    return found


class MeterKeyConfig(Strict):
    key: Annotated[str, Field(max_length=_LONGEST), AfterValidator(normal_key)]
    connector: Annotated[int, Field(ge=1, le=64)] | None = None
    """Without one, it holds for all of the charger's connectors."""
    serial: Name | None = None
    """If it is given, a record must name this meter."""
