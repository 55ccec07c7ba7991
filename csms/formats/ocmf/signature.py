"""Whether a key made a record's signature. It takes time, so call it off the event loop."""

import hashlib
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache

from csms.config.meter_keys import curves, load_key
from csms.formats.ocmf.record import OcmfRecord


def curve_of(method: str) -> str | None:
    """`None` for a method that OCMF does not name. Brainpool comes with and without a P."""
    name = method.lower().replace("brainpoolp", "brainpool")
    return next((curve for curve in curves() if name == f"ecdsa-{curve}-sha256"), None)


def is_signed_by(record: OcmfRecord, key: str) -> bool:
    """`key` is as `normal_key` gives it."""
    curve, public = curve_of(record.method), load_key(bytes.fromhex(key))
    if curve is None or public.curve.oid != curves()[curve].oid or len(record.signature) > 128:
        return False
    return _verifies(bytes.fromhex(key), hashlib.sha256(record.payload).digest(), record.signature)


def is_oddly_written(signature: bytes) -> bool:
    """With bare or padded numbers, which are as sound as DER, but which a strict reader refuses."""
    numbers = next(_numbers(signature, 0), None)
    return numbers is None or any(n[:1] == b"\0" and n[1:2] < b"\x80" for n in numbers)


def _numbers(signature: bytes, width: int) -> Iterator[tuple[bytes, bytes]]:
    """Its two numbers. Some meters write them bare, and some at a fixed width, which DER forbids."""
    if len(signature) > 6 and signature[:3] == bytes([0x30, len(signature) - 2, 0x02]):
        r, rest = signature[4 : 4 + signature[3]], signature[4 + signature[3] :]
        if len(rest) > 2 and rest[:2] == bytes([0x02, len(rest) - 2]):
            yield r, rest[2:]
    if len(signature) == 2 * width:
        yield signature[:width], signature[width:]


@lru_cache(maxsize=2048)
def _verifies(key: bytes, digest: bytes, signature: bytes) -> bool:
    from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec, utils
    from ecdsa import BadSignatureError
    from ecdsa.util import sigdecode_der

    plain = load_key(key)
    forms = [
        utils.encode_dss_signature(int.from_bytes(r), int.from_bytes(s))
        for r, s in _numbers(signature, plain.curve.baselen)
    ]
    try:
        quick = serialization.load_der_public_key(key)
    except (UnsupportedAlgorithm, ValueError):  # OpenSSL's builds leave out some curves.
        quick = None
    for form in forms:
        with suppress(InvalidSignature, BadSignatureError):
            if isinstance(quick, ec.EllipticCurvePublicKey):
                quick.verify(form, digest, ec.ECDSA(utils.Prehashed(hashes.SHA256())))
            else:
                plain.verify_digest(form, digest, sigdecode_der, allow_truncate=True)
            return True
    return False
