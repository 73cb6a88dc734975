"""Binding a listener, with an error that says which setting to change."""

import itertools
import secrets
import socket
from contextlib import suppress

from alarmd.helpers.errors import Mistake
from alarmd.sections import HostPort


def listen(address: HostPort, kind: socket.SocketKind, section: str) -> socket.socket:
    listener = socket.socket(socket.AF_INET6 if ":" in address.host else socket.AF_INET, kind)
    try:
        if kind == socket.SOCK_STREAM:
            # Lets a restart rebind at once. On UDP it would let two servers split a port's alarms.
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(address)
        if kind == socket.SOCK_STREAM:
            listener.listen(1024)
    except (OSError, UnicodeError, TypeError) as error:
        listener.close()
        reason = getattr(error, "strerror", None) or error
        raise Mistake(f'Cannot listen on {address}: {reason}. Check "listen" under {section}.') from error
    listener.setblocking(False)
    return listener


# Below those that the system gives to outgoing connections, one of which could take it before it is used.
_PORTS = range(10_240, 32_000)
_tried = itertools.count(secrets.randbelow(len(_PORTS)))


def free_port() -> int:
    """A loopback port that is free just now for both TCP and UDP."""
    while True:
        port = _PORTS[next(_tried) % len(_PORTS)]
        with socket.socket() as tcp, socket.socket(type=socket.SOCK_DGRAM) as udp, suppress(OSError):
            tcp.bind(("127.0.0.1", port))
            udp.bind(("127.0.0.1", port))
            return port
