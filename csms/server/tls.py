"""Make TLS contexts of the `[server]` settings, and say which file is at fault."""

import re
import ssl
from pathlib import Path

from csms.config.model import ServerConfig

_CHARGER_CIPHERS = "ECDHE+AESGCM:ECDHE+CHACHA20:AES128-GCM-SHA256:AES256-GCM-SHA384"
"""The last two lack forward secrecy, but OCPP requires them, and some chargers have no other."""


class TlsError(Exception):
    """The message names the setting."""


def for_browsers(settings: ServerConfig) -> ssl.SSLContext | None:
    return _serving(settings) if settings.https else None


def for_chargers(settings: ServerConfig) -> ssl.SSLContext | None:
    context = _serving(settings)
    if context is None:
        return None
    context.set_ciphers(_CHARGER_CIPHERS)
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
    certificate, key = settings.tls_cert, settings.tls_key
    if certificate is None or key is None:
        return None
    _certificates("tls_cert", certificate)
    if "PRIVATE KEY-----" not in _read("tls_key", key):
        raise TlsError(f"[server] tls_key: {key} holds no private key in PEM form")

    def no_passphrase() -> str:
        raise TlsError(f"[server] tls_key: {key} has a passphrase; remove it with `openssl pkey`")

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    try:
        context.load_cert_chain(certificate, key, no_passphrase)
    except ssl.SSLError as error:
        raise TlsError(
            f"[server] tls_key: {key} is not the key of the first certificate in {certificate},"
            f" or is too weak ({error.reason or 'unreadable'})"
        ) from None
    return context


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
