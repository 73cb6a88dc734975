"""Sign-in, roles and protection from other sites, checked before a request's body is read."""

import asyncio
import hmac
import secrets
from collections.abc import Callable, Coroutine
from contextlib import suppress
from datetime import timedelta
from typing import Any, NamedTuple, Protocol, cast
from urllib.parse import urlsplit

from fastapi import APIRouter, Request, Response
from fastapi.routing import APIRoute
from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection

from alarmd.center import Center
from alarmd.web import limited
from alarmd.web.roles import Principal

# Browsers keep a cookie for 400 days at most. The desk renews it whenever a page loads.
COOKIE_LIFE = timedelta(days=400)
FORGED = "This request did not come from an alarmd page. Reload the page."


class Offers(NamedTuple):
    """What a form for signing in must show."""

    notice: str
    single_sign_on: bool
    codes: bool


class SignIns(Protocol):
    """What the guards ask of the accounts feature."""

    @property
    def revision(self) -> int: ...

    @property
    def offers(self) -> Offers: ...

    def note_use(self, who: Principal, address: str, by_hand: bool) -> None: ...

    def note_refusal(self, who: Principal, request: str) -> None: ...

    def by_token(self, token: str) -> Principal | None: ...

    def by_ticket(self, ticket: str) -> Principal | None: ...

    def by_cookie(self, cookie: str) -> Principal | None: ...

    def look_again(self) -> None: ...


def sign_ins(center: Center) -> SignIns:
    return cast(SignIns, center.parts["accounts"])


def center_of(connection: HTTPConnection) -> Center:
    return cast(Center, connection.app.state.center)


def who_is(request: Request) -> Principal:
    """Whom a guarded route let in."""
    return cast(Principal, request.state.who)


def address_of(connection: HTTPConnection) -> str:
    return connection.client.host[:64] if connection.client else ""


def own_device(request: Request) -> str:
    who = who_is(request)
    if (device := who.device) is None:
        # An operator has the right to send signals, and only lacks a device to send them for.
        raise HTTPException(409 if who.may("operator") else 403, "This needs a token that is for one device.")
    return device


def bearer_token(connection: HTTPConnection) -> str | None:
    scheme, _, token = connection.headers.get("authorization", "").partition(" ")
    return token.strip() if scheme.lower() == "bearer" else None


def ticket_of(connection: HTTPConnection) -> str | None:
    """From a page of another node. A browser lets it set no header on a WebSocket but the subprotocol."""
    protocols: list[str] = connection.scope.get("subprotocols") or []
    return (
        protocols[1]
        if len(protocols) == 2 and protocols[0] == "ticket"
        else connection.headers.get("x-ticket")
    )


def _cookie_name(connection: HTTPConnection, purpose: str) -> str:
    # Cookies ignore the port, and the demo may run beside a real site.
    return f"alarmd_{purpose}_{center_of(connection).sign('cookie name')[:8]}"


def get_cookie(connection: HTTPConnection, purpose: str) -> str:
    return connection.cookies.get(_cookie_name(connection, purpose), "")


def set_cookie(request: Request, response: Response, purpose: str, value: str) -> None:
    public = center_of(request).settings.web.public_url
    response.set_cookie(
        _cookie_name(request, purpose),
        value,
        max_age=int(COOKIE_LIFE.total_seconds()) if value else 0,
        httponly=True,
        samesite="lax",
        secure=request.url.scheme == "https" or bool(public and public.scheme == "https"),
    )


def known_principal(connection: HTTPConnection) -> Principal | None:
    accounts = sign_ins(center_of(connection))
    if (token := bearer_token(connection)) is not None:
        return accounts.by_token(token)
    if (ticket := ticket_of(connection)) is not None:
        return accounts.by_ticket(ticket)
    return accounts.by_cookie(get_cookie(connection, "session"))


async def look_again(center: Center) -> None:
    with suppress(TimeoutError):
        await asyncio.wait_for(asyncio.to_thread(sign_ins(center).look_again), 1)


async def authenticate(connection: HTTPConnection) -> Principal | None:
    who = known_principal(connection)
    if not who and (bearer_token(connection) or ticket_of(connection) or get_cookie(connection, "session")):
        await look_again(center_of(connection))
        who = known_principal(connection)
    return who


def is_own_origin(connection: HTTPConnection) -> bool:
    public = center_of(connection).settings.web.public_url
    ours = {connection.headers.get("host", "").lower(), urlsplit(str(public or "")).netloc} - {""}
    return connection.headers.get("origin", "").lower().partition("://")[2] in ours


def browser_id(request: Request) -> str:
    """Outlasts a change of operator, so that the page already open can go on posting."""
    return get_cookie(request, "browser") or secrets.token_hex(16)


def csrf_token(request: Request, browser: str) -> str:
    return center_of(request).sign(f"csrf {browser}")


def is_forged(request: Request, token: str) -> bool:
    # No other site's page can have a ticket, and a browser never adds one by itself.
    if (ticket := ticket_of(request)) is not None:
        return not sign_ins(center_of(request)).by_ticket(ticket)
    browser = get_cookie(request, "browser")
    right_token = hmac.compare_digest(token.encode(errors="replace"), csrf_token(request, browser).encode())
    return not (browser and right_token) or ("origin" in request.headers and not is_own_origin(request))


async def _admit(request: Request, role: str) -> None:
    who = await authenticate(request)
    if not who:
        raise HTTPException(401, "Sign in, or send a valid token.", {"WWW-Authenticate": "Bearer"})
    request.state.who = who
    center = center_of(request)
    if not who.may(role):
        sign_ins(center).note_refusal(who, f"{request.method} {request.url.path[:100]}")
        raise HTTPException(403, f'This needs the role "{role}", and {who.name} has "{who.role}".')
    changes = request.method not in ("GET", "HEAD")
    if changes and who.session and is_forged(request, request.headers.get("x-csrf-token", "")):
        raise HTTPException(403, FORGED)
    if who.session:
        # Pages ask for things by themselves, so only a change shows that someone is there.
        sign_ins(center).note_use(who, address_of(request), by_hand=changes)
    if who.due and not limited.allows(request, who, role, center.board):
        # Not 401, which leads to the sign-in page, where no alarm shows.
        raise HTTPException(403, limited.DUE[who.due])
    if changes and request.url.path.startswith("/api/"):
        # A desktop key's script may call its JSON anything. That must not cost an alarm.
        headers = [header for header in request.scope["headers"] if header[0] != b"content-type"]
        request.scope["headers"][:] = [*headers, (b"content-type", b"application/json")]
        request.__dict__.pop("_headers", None)


def guarded(role: str, prefix: str = "", *, documented: bool = True) -> APIRouter:
    """A router whose every route needs this role."""

    class Route(APIRoute):
        def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
            handle = super().get_route_handler()

            async def admit_and_handle(request: Request) -> Response:
                await _admit(request, role)
                return await handle(request)

            return admit_and_handle

    return APIRouter(prefix=prefix, route_class=Route, include_in_schema=documented)
