"""The web server, and the only module that imports uvicorn.

These classes override methods, and read attributes, that uvicorn does not promise to keep. So pyproject.toml
allows only the versions that were tried. Before widening that range, run tests/web/test_limits.py,
tests/web/test_api.py and tests/accounts/test_access.py on the new version.
"""

import asyncio
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, ClassVar, Protocol

import uvicorn
from starlette.types import ASGIApp
from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol
from uvicorn.protocols.utils import ClientDisconnected
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol

from alarmd.helpers.connection_limit import ConnectionLimit
from alarmd.site.settings import WebSettings

# In a message to send on a WebSocket: frames that are ready for the wire. They go in one write.
FRAMES = "alarmd.frames"
# The limits are checked after each piece, since one read can hold thousands of requests.
_PIECE = 2048
_PATIENCE_SECONDS = 5


class Limits(Protocol):
    """What one server's connections may cost. `limits.py` has the figures."""

    connections: ConnectionLimit
    workstations: ConnectionLimit
    largest_head: int
    most_headers: int
    most_pipelined: int
    socket_bytes_per_minute: int

    @property
    def request_seconds(self) -> float: ...

    def refuse(self, host: str, reason: str) -> None: ...


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config) -> None:
        super().__init__(config)
        self._stopping = asyncio.Event()

    def stop(self) -> None:
        self.should_exit = True
        self._stopping.set()

    async def main_loop(self) -> None:
        """uvicorn's own wakes ten times a second, to see whether it should stop."""
        while not await self.on_tick(0):
            with suppress(TimeoutError):
                await asyncio.wait_for(self._stopping.wait(), 1)

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # alarmd handles them, so that the feeds and the bus stop in order too.


def web_server(app: ASGIApp, web: WebSettings, http: type[asyncio.Protocol]) -> _Server:
    config = uvicorn.Config(
        app,
        lifespan="off",
        log_config=None,
        log_level="warning",
        access_log=False,
        server_header=False,
        http=http,
        ws="websockets-sansio",
        ws_max_size=4096,
        ws_per_message_deflate=False,
        timeout_keep_alive=75,
        timeout_graceful_shutdown=2,
        ssl_certfile=web.certificate,
        ssl_keyfile=web.key,
        proxy_headers=bool(web.trusted_proxies),
        forwarded_allow_ips=web.trusted_proxies,
    )
    return _Server(config)


def _response(status: bytes, body: bytes, more: bytes = b"") -> bytes:
    kind = b"content-type: application/json\r\nx-content-type-options: nosniff\r\ncache-control: no-store\r\n"
    return b"HTTP/1.1 %b\r\n%b%bcontent-length: %d\r\n\r\n%b" % (status, kind, more, len(body), body)


_ACCEPTED = _response(b"202 Accepted", b'{"accepted":true}')
_NOT_STORED = _response(
    b"503 Service Unavailable",
    b'{"detail":"alarmd cannot store this now. Send it again."}',
    b"retry-after: 1\r\n",
)


class _Waiting:
    """Stands in for uvicorn's current request, so that uvicorn queues any request that follows."""

    response_started = response_complete = disconnected = False
    keep_alive = True
    message_event = asyncio.Event()


class QuickHttp(HttpToolsProtocol):
    """Answers a posted signal from the parser's own callbacks. Anything else goes on to the routes."""

    # Of a request that may take the quick way, while its body comes.
    _sender: str | None = None
    _body = b""

    def sender_with(self, token: str) -> str | None:
        """The name of this token, if it may post signals."""
        raise NotImplementedError

    def submit(self, sender: str, body: bytes) -> Future[Any] | None:
        """The signal's receipt, or None to leave the request to its route."""
        raise NotImplementedError

    def on_headers_complete(self) -> None:
        self._sender, self._body = self._known_sender() if self.url == b"/api/v1/signals" else None, b""
        if not self._sender:
            super().on_headers_complete()

    def _known_sender(self) -> str | None:
        parser, headers = self.parser, dict(self.headers)
        plain = (
            parser.get_method() == b"POST"
            and parser.get_http_version() == "1.1"
            and parser.should_keep_alive()
        )
        # A larger body is left for the ordinary route and its limit.
        small = len(headers.get(b"content-length", b"chunked")) <= 4 and not self.expect_100_continue
        idle = not (self.cycle and not self.cycle.response_complete) and not self.flow.write_paused
        scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
        if not (plain and small and idle and scheme.lower() == b"bearer") or parser.should_upgrade():
            return None
        return self.sender_with(token.decode("latin-1").strip())

    def on_body(self, body: bytes) -> None:
        if self._sender:
            self._body += body
        else:
            super().on_body(body)

    def on_message_complete(self) -> None:
        if not self._sender:
            return super().on_message_complete()
        if not (receipt := self.submit(self._sender, self._body)):
            super().on_headers_complete()
            super().on_body(self._body)
            return super().on_message_complete()
        waiting: Any = _Waiting()
        self.cycle = waiting
        timer = self.loop.call_later(_PATIENCE_SECONDS, self._answer, waiting, None, None)
        return receipt.add_done_callback(partial(self._stored, waiting, timer))

    def _stored(self, waiting: _Waiting, timer: asyncio.TimerHandle, receipt: Future[Any]) -> None:
        """On the bus's thread."""
        if not self.loop.is_closed():
            self.loop.call_soon_threadsafe(self._answer, waiting, timer, receipt)

    def _answer(
        self, waiting: _Waiting, timer: asyncio.TimerHandle | None, receipt: Future[Any] | None
    ) -> None:
        if timer:
            timer.cancel()
        if waiting.response_complete or self.transport.is_closing():
            return
        waiting.response_complete = True
        self.transport.write(_ACCEPTED if receipt and not receipt.exception() else _NOT_STORED)
        if not waiting.keep_alive:
            self.transport.close()
        self.on_response_complete()  # type: ignore[no-untyped-call, unused-ignore]


def _host(client: tuple[str, int] | None) -> str:
    return client[0] if client else "unknown"


class LimitedHttp(QuickHttp):
    limits: ClassVar[Limits]
    socket_class: ClassVar[type[WebSocketsSansIOProtocol]]

    _timer: asyncio.TimerHandle | None = None
    _begun = _whole = False
    # Bytes since the last that were body.
    _head = 0

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self.ws_protocol_class = self.socket_class
        self.limits.connections.enter(transport, _host(self.client))
        self._timer = self.loop.call_later(self.limits.request_seconds, self._too_slow)

    def connection_lost(self, exc: Exception | None) -> None:
        self._stop_timer()
        self.limits.connections.leave(self.transport)
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        self._whole = False
        for start in range(0, len(data), _PIECE):
            piece = data[start : start + _PIECE]
            self._head += len(piece)
            super().data_received(piece)
            if self.transport.is_closing() or self.transport.get_protocol() is not self:
                return self._stop_timer()
            if self._head > self.limits.largest_head or len(self.headers or ()) > self.limits.most_headers:
                return self._turn_away(431, "Its request's headers were too large.")
            if len(self.pipeline) > self.limits.most_pipelined:
                return self._turn_away(429, "It sent too many requests without waiting for an answer.")
        if not self._whole and not self._timer:
            self._timer = self.loop.call_later(self.limits.request_seconds, self._too_slow)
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
        self.limits.connections.heard(self.transport)
        super().on_message_complete()

    def send_400_response(self, msg: str) -> None:
        self.limits.refuse(_host(self.client), "It sent something that is not an HTTP request.")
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
        self.limits.refuse(_host(self.client), reason)
        if not (self.cycle and self.cycle.response_started and not self.cycle.response_complete):
            self.transport.write(STATUS_LINE[status] + b"content-length: 0\r\nconnection: close\r\n\r\n")
        self.transport.close()
        self.pipeline.clear()


class LimitedSocket(WebSocketsSansIOProtocol):
    limits: ClassVar[Limits]

    _received = 0
    _minute_ends = 0.0

    async def send(self, message: Any) -> None:
        if message["type"] == "websocket.accept" and not self.transport.is_closing():
            self.limits.connections.leave(self.transport)
            self.limits.workstations.enter(self.transport, _host(self.client))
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
        if self._received > self.limits.socket_bytes_per_minute:
            self.limits.refuse(_host(self.client), "It sent far more than a workstation does.")
            return self.transport.abort()
        return super().data_received(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self.limits.connections.leave(self.transport)
        self.limits.workstations.leave(self.transport)
        super().connection_lost(exc)
