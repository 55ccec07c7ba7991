"""The address that a charger elsewhere must be given."""

import socket
import sys
from contextlib import suppress
from dataclasses import dataclass, field
from ipaddress import IPv4Address, IPv4Network

from csms.config import Settings
from csms.web.console.signs import is_loopback

_PRIVATE = [IPv4Network(block) for block in ("192.168.0.0/16", "10.0.0.0/8", "172.16.0.0/12")]
"""Likeliest first: containers and virtual machines tend to have their bridges in the last."""
_SIOCGIFADDR = 0x8915


@dataclass(kw_only=True)
class Listening:
    """What the server has really bound, which the settings alone do not tell."""

    ports: dict[str, int]
    can_open: bool = False
    """Whether `[access] from_network` has any effect on this server."""
    addresses: list[str] = field(default_factory=list)
    """Those that it has opened."""
    problem: str = ""


def private_among(addresses: list[str]) -> list[str]:
    found = dict.fromkeys(map(IPv4Address, addresses))
    return [str(address) for block in _PRIVATE for address in found if address in block]


def private_addresses() -> list[str]:
    """This machine's own, on local networks. It may block."""
    found: list[str] = []
    if sys.platform == "linux":  # There the host's name often stands for loopback alone.
        import fcntl

        with suppress(OSError), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
            for _, name in socket.if_nameindex():
                with suppress(OSError):
                    answer = fcntl.ioctl(probe, _SIOCGIFADDR, name.encode().ljust(256, b"\0"))
                    found.append(socket.inet_ntoa(answer[20:24]))
    else:
        with suppress(OSError):
            found = socket.gethostbyname_ex(socket.gethostname())[2]
    return private_among(found)


def for_chargers(config: Settings, listening: Listening, opened_at: str) -> list[str]:
    """What goes before a charger's name, best first. Empty if no other machine can connect.

    `opened_at` is the host in the browser's address. It may block.
    """
    server = config.server
    if server.host in ("0.0.0.0", "::"):
        hosts = private_addresses() if is_loopback(opened_at) else [opened_at]
        hosts = hosts or [socket.gethostname()]
    else:
        hosts = listening.addresses if is_loopback(server.host) else [server.host]
    found = [on_host(config, listening, host) for host in hosts]
    if server.public_url and is_loopback(server.host) and not found:  # Behind a proxy.
        return [f"ws{server.public_url.removeprefix('http')}/ocpp/"]
    return found


def on_host(config: Settings, listening: Listening, host: str) -> str:
    scheme, key = ("wss", "tls_port") if config.server.tls_cert else ("ws", "ocpp_port")
    port = listening.ports.get(key) or getattr(config.server, key) or "<port>"
    return f"{scheme}://{f'[{host}]' if ':' in host else host}:{port}/"
