"""What one connection to the web server may cost. uvicorn limits neither a head's size nor its time."""

import asyncio
from functools import partial
from typing import Any, ClassVar

from uvicorn.protocols.http.httptools_impl import STATUS_LINE
from uvicorn.protocols.utils import ClientDisconnected
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol

from alarmd.center import Center
from alarmd.crowd import Crowd
from alarmd.refusals import CROWDED, Refusals
from alarmd.signals import refused
from alarmd.web.shortcut import SignalShortcut

CONNECTIONS = 1000
WORKSTATIONS = 500
LARGEST_HEAD = 32 * 1024
MOST_HEADERS = 100
MOST_PIPELINED = 16
REQUEST_SECONDS = 30
# A workstation sends next to nothing.
SOCKET_BYTES_PER_MINUTE = 64 * 1024
# In a message to send on a WebSocket: frames that are ready for the wire. They go in one write.
FRAMES = "alarmd.frames"
# The limits are checked after each piece, since one read can hold thousands of requests.
_PIECE = 2048


class _Listener:
    def __init__(self, refusals: Refusals) -> None:
        self._refusals = refusals
        evicted = partial(self.refuse, reason=CROWDED)
        # Apart, so that nobody who has not signed in can push a workstation out.
        self.connections, self.workstations = Crowd(CONNECTIONS, evicted), Crowd(WORKSTATIONS, evicted)

    def refuse(self, host: str, reason: str) -> None:
        self._refusals.count(refused("api", f"api:{host}", f"API sender {host}", reason))


def limited_http(center: Center, refusals: Refusals) -> type[asyncio.Protocol]:
    """The protocol for one server's `http` setting. It brings its own for WebSockets."""

    class Socket(_Socket):
        listener = _Listener(refusals)

    class Http(_Http):
        listener, socket_class = Socket.listener, Socket

    Http.center = center
    return Http


def _host(client: tuple[str, int] | None) -> str:
    return client[0] if client else "unknown"


class _Http(SignalShortcut):
    listener: ClassVar[_Listener]
    socket_class: ClassVar[type[WebSocketsSansIOProtocol]]

    _timer: asyncio.TimerHandle | None = None
    _begun = _whole = False
    # Bytes since the last that were body.
    _head = 0

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self.ws_protocol_class = self.socket_class
        self.listener.connections.enter(transport, _host(self.client))
        self._timer = self.loop.call_later(REQUEST_SECONDS, self._too_slow)

    def connection_lost(self, exc: Exception | None) -> None:
        self._stop_timer()
        self.listener.connections.leave(self.transport)
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        self._whole = False
        for start in range(0, len(data), _PIECE):
            piece = data[start : start + _PIECE]
            self._head += len(piece)
            super().data_received(piece)
            if self.transport.is_closing() or self.transport.get_protocol() is not self:
                return self._stop_timer()
            if self._head > LARGEST_HEAD or len(self.headers or ()) > MOST_HEADERS:
                return self._turn_away(431, "Its request's headers were too large.")
            if len(self.pipeline) > MOST_PIPELINED:
                return self._turn_away(429, "It sent too many requests without waiting for an answer.")
        if not self._whole and not self._timer:
            self._timer = self.loop.call_later(REQUEST_SECONDS, self._too_slow)
        return None

    def on_message_begin(self) -> None:
        self._begun, self._whole = True, False
        super().on_message_begin()

    def on_body(self, body: bytes) -> None:
        self._head = 0
        super().on_body(body)

    def on_message_complete(self) -> None:
        self._begun, self._whole, self._head = False, True, 0
        self._stop_timer()
        self.listener.connections.heard(self.transport)
        super().on_message_complete()

    def send_400_response(self, msg: str) -> None:
        self.listener.refuse(_host(self.client), "It sent something that is not an HTTP request.")
        super().send_400_response(msg)

    def _stop_timer(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None

    def _too_slow(self) -> None:
        if self._begun:
            self._turn_away(408, "It began a request and did not finish it.")
        else:
            # Browsers open connections that they never use.
            self.shutdown()

    def _turn_away(self, status: int, reason: str) -> None:
        self.listener.refuse(_host(self.client), reason)
        if not (self.cycle and self.cycle.response_started and not self.cycle.response_complete):
            self.transport.write(STATUS_LINE[status] + b"content-length: 0\r\nconnection: close\r\n\r\n")
        self.transport.close()
        self.pipeline.clear()


class _Socket(WebSocketsSansIOProtocol):
    listener: ClassVar[_Listener]

    _received = 0
    _minute_ends = 0.0

    async def send(self, message: Any) -> None:
        if message["type"] == "websocket.accept" and not self.transport.is_closing():
            self.listener.connections.leave(self.transport)
            self.listener.workstations.enter(self.transport, _host(self.client))
        if FRAMES not in message:
            return await super().send(message)
        await self.writable.wait()
        if self.disconnected or self.close_sent or self.transport.is_closing():
            raise ClientDisconnected
        return self.transport.write(message[FRAMES])

    def data_received(self, data: bytes) -> None:
        if self.loop.time() >= self._minute_ends:
            self._received, self._minute_ends = 0, self.loop.time() + 60
        self._received += len(data)
        # Each ping is answered at once, whether or not the peer is reading.
        if self._received > SOCKET_BYTES_PER_MINUTE:
            self.listener.refuse(_host(self.client), "It sent far more than a workstation does.")
            return self.transport.abort()
        return super().data_received(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self.listener.connections.leave(self.transport)
        self.listener.workstations.leave(self.transport)
        super().connection_lost(exc)
