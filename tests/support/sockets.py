import resource
import socket
from contextlib import ExitStack

import pytest


@pytest.fixture
def connect():
    """Opens sockets from any loopback address, and closes them afterwards."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 4096), hard))
    with ExitStack() as stack:

        def open_to(port, source="127.0.0.1", udp=False):
            line = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM if udp else socket.SOCK_STREAM))
            line.settimeout(20)
            line.bind((source, 0))
            line.connect(("127.0.0.1", port))
            return line

        yield open_to
