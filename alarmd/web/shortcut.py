"""The quick way for a good signal with a good token: FastAPI's routing costs as much as storing it does.

Anything else goes on to the ordinary route, which gives the refusals.
"""

from pydantic import ValidationError
from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from alarmd.center import Center
from alarmd.signals import Signal
from alarmd.text import device_text
from alarmd.web.access import bearer_token
from alarmd.web.replies import durable, reply
from alarmd.web.signal_routes import Accepted, PostedSignal, as_signal, may_be_posted


class SignalShortcut:
    def __init__(self, app: ASGIApp, center: Center) -> None:
        self._app, self._center = app, center

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["path"] != "/api/v1/signals" or scope["method"] != "POST":
            return await self._app(scope, receive, send)
        connection, unread = HTTPConnection(scope), list[Message]()
        who = self._center.accounts.by_token(bearer_token(connection) or "")
        signal = None
        # Larger bodies are left unread, for the ordinary route and its limit.
        if who and who.may("sender") and len(connection.headers.get("content-length", "chunked")) <= 4:
            while not unread or unread[-1].get("more_body"):
                unread.append(await receive())
            signal = self._signal(b"".join(part.get("body", b"") for part in unread), who.name)
        if not signal:

            async def receive_again() -> Message:
                return unread.pop(0) if unread else await receive()

            return await self._app(scope, receive_again, send)
        try:
            await durable(self._center.bus.submit(signal))
            response = reply(Accepted(), 202)
        except HTTPException as error:
            response = reply({"detail": error.detail}, error.status_code)
        return await response(scope, receive, send)

    def _signal(self, body: bytes, sender: str) -> Signal | None:
        try:
            posted = PostedSignal.model_validate_json(device_text(body))
        except ValidationError:
            return None
        return as_signal(posted, sender, body) if may_be_posted(posted, self._center) else None
