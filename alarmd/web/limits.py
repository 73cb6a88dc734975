"""What one connection to the web server may cost. uvicorn limits neither a head's size nor its time."""

import asyncio
from functools import partial

from alarmd.bus.refusals import CROWDED, Refusals
from alarmd.center import Center
from alarmd.helpers.connection_limit import ConnectionLimit
from alarmd.signals import refused
from alarmd.web.shortcut import SignalShortcut
from alarmd.web.uvicorn_server import FRAMES as FRAMES
from alarmd.web.uvicorn_server import LimitedHttp, LimitedSocket

CONNECTIONS = 1000
WORKSTATIONS = 500
LARGEST_HEAD = 32 * 1024
MOST_HEADERS = 100
MOST_PIPELINED = 16
REQUEST_SECONDS = 30
# A workstation sends next to nothing.
SOCKET_BYTES_PER_MINUTE = 64 * 1024


class _Limits:
    largest_head, most_headers, most_pipelined = LARGEST_HEAD, MOST_HEADERS, MOST_PIPELINED
    socket_bytes_per_minute = SOCKET_BYTES_PER_MINUTE

    def __init__(self, refusals: Refusals) -> None:
        self._refusals = refusals
        evicted = partial(self.refuse, reason=CROWDED)
        # Apart, so that nobody who has not signed in can push a workstation out.
        self.connections, self.workstations = (
            ConnectionLimit(CONNECTIONS, evicted),
            ConnectionLimit(WORKSTATIONS, evicted),
        )

    @property
    def request_seconds(self) -> float:
        return REQUEST_SECONDS

    def refuse(self, host: str, reason: str) -> None:
        self._refusals.count(refused("api", f"api:{host}", f"API sender {host}", reason))


def limited_http(center: Center, refusals: Refusals) -> type[asyncio.Protocol]:
    """The protocol for one server's `http` setting. It brings its own for WebSockets."""

    class Socket(LimitedSocket):
        limits = _Limits(refusals)

    class Http(LimitedHttp, SignalShortcut):
        limits, socket_class = Socket.limits, Socket

    Http.center = center
    return Http
