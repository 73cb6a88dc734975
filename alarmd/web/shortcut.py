"""The quick way for a good signal with a good token: the way to a route costs more than storing it.

It answers from the HTTP parser's own callbacks. Anything else goes on to the route, which gives the refusals.
"""

import asyncio
from concurrent.futures import Future
from functools import partial
from typing import Any, ClassVar

from pydantic import ValidationError
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from alarmd.bus.events import Result
from alarmd.center import Center
from alarmd.text import device_text
from alarmd.web.signal_routes import PostedSignal, as_signal, may_be_posted

_PATIENCE_SECONDS = 5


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
    """Stands where uvicorn keeps the request in hand, so that it queues any that follow."""

    response_started = response_complete = disconnected = False
    keep_alive = True
    message_event = asyncio.Event()


class SignalShortcut(HttpToolsProtocol):
    center: ClassVar[Center]

    # Of a request that may take the quick way, while its body comes.
    _sender: str | None = None
    _body = b""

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
        who = self.center.accounts.by_token(token.decode("latin-1").strip())
        return who.name if who and who.may("sender") else None

    def on_body(self, body: bytes) -> None:
        if self._sender:
            self._body += body
        else:
            super().on_body(body)

    def on_message_complete(self) -> None:
        if not self._sender:
            return super().on_message_complete()
        try:
            posted = PostedSignal.model_validate_json(device_text(self._body))
        except ValidationError:
            posted = None
        if not (posted and may_be_posted(posted, self.center)):
            super().on_headers_complete()
            super().on_body(self._body)
            return super().on_message_complete()
        waiting: Any = _Waiting()
        self.cycle, receipt = waiting, self.center.bus.submit(as_signal(posted, self._sender, self._body))
        timer = self.loop.call_later(_PATIENCE_SECONDS, self._answer, waiting, None, None)
        return receipt.add_done_callback(partial(self._stored, waiting, timer))

    def _stored(self, waiting: _Waiting, timer: asyncio.TimerHandle, receipt: Future[Result]) -> None:
        """On the bus's thread."""
        if not self.loop.is_closed():
            self.loop.call_soon_threadsafe(self._answer, waiting, timer, receipt)

    def _answer(
        self, waiting: _Waiting, timer: asyncio.TimerHandle | None, receipt: Future[Result] | None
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
