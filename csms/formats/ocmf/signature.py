"""Whether a key made a record's signature. It takes time, so call it off the event loop."""

import hashlib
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


@lru_cache(maxsize=2048)
def _verifies(key: bytes, digest: bytes, signature: bytes) -> bool:
    from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec, utils
    from ecdsa import BadSignatureError
    from ecdsa.util import sigdecode_der

    plain = load_key(key)
    forms, half = [signature], plain.curve.baselen
    if len(signature) == 2 * half:  # Some meters write its two numbers bare, in place of DER.
        r, s = int.from_bytes(signature[:half]), int.from_bytes(signature[half:])
        forms.append(utils.encode_dss_signature(r, s))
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
