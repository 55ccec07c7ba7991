"""A site's listening sockets. They stay bound while the node changes its role."""

import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from csms.config.model import ServerConfig

Ports = dict[str, socket.socket]
"""By the name of their setting."""


class StartError(Exception):
    """The server cannot start as it is set up. The message names the setting."""


@contextmanager
def bound(settings: ServerConfig) -> Iterator[Ports]:
    numbers = {"ocpp_port": settings.ocpp_port, "http_port": settings.http_port}
    if settings.tls_cert is not None:
        numbers["tls_port"] = settings.tls_port
    with ExitStack() as stack:
        yield {
            name: stack.enter_context(_bind(settings.host, n, name)) for name, n in numbers.items()
        }


def port_numbers(ports: Ports) -> dict[str, int]:
    return {name: sock.getsockname()[1] for name, sock in ports.items()}


def _bind(host: str, port: int, setting: str) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        sock = socket.create_server((host, port), family=family, backlog=4096)
    except OSError as error:
        raise StartError(
            f"[server] {setting}: cannot listen on {host}:{port} ({error.strerror})."
            " Choose another host or port, or stop what is using it"
        ) from error
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return sock
