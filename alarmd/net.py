"""Binding a listener, with an error that says which setting to change."""

import socket

from alarmd.errors import Mistake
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


def free_port() -> int:
    """A loopback port that is free just now for both TCP and UDP."""
    while True:
        with socket.socket() as tcp, socket.socket(type=socket.SOCK_DGRAM) as udp:
            tcp.bind(("127.0.0.1", 0))
            port: int = tcp.getsockname()[1]
            try:
                udp.bind(("127.0.0.1", port))
            except OSError:
                continue
            return port
