"""The quick way for a good signal with a good token: FastAPI's routing costs as much as storing it does.

Anything else goes on to the ordinary route, which gives the refusals.
"""

from pydantic import ValidationError
from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from alarmd.center import Center
from alarmd.signals import Signal
from alarmd.web.access import bearer_token
from alarmd.web.replies import durable, reply
from alarmd.web.signal_routes import Accepted, PostedSignal, as_signal


class SignalShortcut:
    def __init__(self, app: ASGIApp, center: Center) -> None:
        self._app, self._center = app, center

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["path"] != "/api/v1/signals" or scope["method"] != "POST":
            return await self._app(scope, receive, send)
        # Larger bodies are left unread, for the ordinary route and its limit.
        connection = HTTPConnection(scope)
        unread = [await receive()] if len(connection.headers.get("content-length", "chunked")) <= 4 else []
        signal = unread and self._signal(connection, unread[0])
        if not signal:

            async def receive_again() -> Message:
                return unread.pop() if unread else await receive()

            return await self._app(scope, receive_again, send)
        try:
            await durable(self._center.bus.submit(signal))
            response = reply(Accepted(), 202)
        except HTTPException as error:
            response = reply({"detail": error.detail}, error.status_code)
        return await response(scope, receive, send)

    def _signal(self, connection: HTTPConnection, request: Message) -> Signal | None:
        who = self._center.accounts.by_token(bearer_token(connection) or "")
        if not who or not who.may("sender") or request.get("more_body") or "body" not in request:
            return None
        try:
            posted = PostedSignal.model_validate_json(request["body"])
        except ValidationError:
            return None
        known = posted.condition.lower() in self._center.conditions
        return as_signal(posted, who.name, request["body"]) if known else None
