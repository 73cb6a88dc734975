"""What every response carries."""

from starlette.middleware.cors import CORSMiddleware
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src {}; "
    "worker-src 'self'; form-action 'self'; frame-ancestors 'none'; base-uri 'none'"
)


class SecurityHeaders:
    def __init__(self, app: ASGIApp, several_nodes: bool) -> None:
        # A page stays open for months, and must be able to reach a node that is added after it loaded.
        # Cookies are not allowed across, so another site's page gets only what a stranger would.
        self._app = app
        self._across = CORSMiddleware(app, ["*"], ["GET", "POST"], ["x-ticket"]) if several_nodes else app
        self._headers = [
            (
                b"content-security-policy",
                _POLICY.format("* ws: wss:" if several_nodes else "'self'").encode(),
            ),
            (b"x-content-type-options", b"nosniff"),
            (b"referrer-policy", b"same-origin"),
            (b"cache-control", b"no-store"),
        ]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message.get("headers", ()), *self._headers]
            await send(message)

        is_for_desks = scope["path"].startswith(("/api/", "/change-operator", "/sign-out"))
        return await (self._across if is_for_desks else self._app)(scope, receive, send_with_headers)
