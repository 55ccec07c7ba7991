"""Make TLS contexts of the `[server]` settings, and say which file is at fault."""

import re
import ssl
from pathlib import Path

from csms.config.model import ServerConfig

_CHARGER_CIPHERS = "ECDHE+AESGCM:ECDHE+CHACHA20:AES128-GCM-SHA256:AES256-GCM-SHA384"
"""The last two lack forward secrecy, but OCPP requires them, and some chargers have no other."""
_RSA_KEY = bytes.fromhex("06092a864886f70d010101")
"""The OID rsaEncryption in DER. It marks a certificate's own key; signatures have other OIDs."""


class TlsError(Exception):
    """The message names the setting."""


def for_browsers(settings: ServerConfig) -> ssl.SSLContext | None:
    return _serving(settings) if settings.https else None


def for_chargers(settings: ServerConfig) -> ssl.SSLContext | None:
    context = _serving(settings)
    if context is None:
        return None
    context.set_ciphers(_CHARGER_CIPHERS)
    if settings.tls_cert and settings.tls_second_cert and settings.tls_second_key:
        _load_second(context, settings.tls_cert, settings.tls_second_cert, settings.tls_second_key)
    if settings.tls_client_ca:
        # Only this authority, and none of the system's. Profile 2 shares the port, so optional.
        context.load_verify_locations(
            cadata="\n".join(_certificates("tls_client_ca", settings.tls_client_ca))
        )
        context.verify_mode = ssl.CERT_OPTIONAL
        context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    return context


def trusting_only(certificate: Path) -> ssl.SSLContext:
    """For a command beside the server, which reaches it by an address that is in no certificate."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    context.load_verify_locations(cadata=_certificates("tls_cert", certificate)[0])
    return context


def _serving(settings: ServerConfig) -> ssl.SSLContext | None:
    if settings.tls_cert is None or settings.tls_key is None:
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    _load(context, "tls", settings.tls_cert, settings.tls_key)
    return context


def _load_second(context: ssl.SSLContext, first: Path, second: Path, key: Path) -> None:
    """OpenSSL holds one certificate for each kind of key, and picks by the client's suites."""
    # Alone first, since beside another certificate, that one's key would pass for its own.
    _load(ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), "tls_second", second, key)
    if _is_rsa("tls_cert", first) == _is_rsa("tls_second_cert", second):
        raise TlsError(
            f"[server] tls_second_cert: of {first} and {second}, one must have an RSA key and the"
            " other an ECDSA key"
        )
    _load(context, "tls_second", second, key)


def _is_rsa(setting: str, path: Path) -> bool:
    return _RSA_KEY in ssl.PEM_cert_to_DER_cert(_certificates(setting, path)[0])


def _load(context: ssl.SSLContext, prefix: str, certificate: Path, key: Path) -> None:
    _certificates(f"{prefix}_cert", certificate)
    place = f"[server] {prefix}_key: {key}"
    if "PRIVATE KEY-----" not in _read(f"{prefix}_key", key):
        raise TlsError(f"{place} holds no private key in PEM form")

    def no_passphrase() -> str:
        raise TlsError(f"{place} has a passphrase; remove it with `openssl pkey`")

    try:
        context.load_cert_chain(certificate, key, no_passphrase)
    except ssl.SSLError as error:
        raise TlsError(
            f"{place} is not the key of the first certificate in {certificate},"
            f" or is too weak ({error.reason or 'unreadable'})"
        ) from None


def _certificates(setting: str, path: Path) -> list[str]:
    found = re.findall(
        r"-----BEGIN CERTIFICATE-----[\sA-Za-z0-9+/=]+-----END CERTIFICATE-----",
        _read(setting, path),
    )
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(cadata="\n".join(found))
    except (ssl.SSLError, ValueError, TypeError):
        raise TlsError(f"[server] {setting}: {path} holds no certificate in PEM form") from None
    return found


def _read(setting: str, path: Path) -> str:
    try:
        with path.open(encoding="latin-1") as file:
            return file.read(2**22)
    except (OSError, ValueError) as error:
        why = getattr(error, "strerror", error)
        raise TlsError(f"[server] {setting}: cannot read {path} ({why})") from None
