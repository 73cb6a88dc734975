"""Signing in and out, and changing operator without leaving the desk."""

import asyncio
import re
from contextlib import suppress
from typing import Annotated, Any

from fastapi import APIRouter, Form, Request, Response
from fastapi.responses import RedirectResponse
from msgspec import Struct
from pydantic import BaseModel
from sqlalchemy.exc import DBAPIError
from starlette.exceptions import HTTPException

from alarmd.accounts import sign_out_relay
from alarmd.accounts.directory import Accounts, Denied, Visitor
from alarmd.center import Center
from alarmd.helpers.hashing import token_digest
from alarmd.nodes.peers import Peers
from alarmd.web.access import (
    FORGED,
    address_of,
    center_of,
    get_cookie,
    guarded,
    is_forged,
    is_own_origin,
    known_principal,
    look_again,
    set_cookie,
    ticket_of,
    who_is,
)
from alarmd.web.limited import DUE
from alarmd.web.render import render
from alarmd.web.replies import reply, returns
from alarmd.web.roles import Principal

anyone = APIRouter(include_in_schema=False)
viewers = guarded("viewer", documented=False)
api = guarded("viewer", "/api/v1")
routers = (anyone, viewers, api)

Field = Annotated[str, Form()]
# Where someone goes who must put something right first. These pages show and sound alarms.
_FIRST = {"code": "/second-factor", "password": "/password"}


def visitor_of(request: Request) -> Visitor:
    browser, who = get_cookie(request, "browser"), known_principal(request)
    # A desk that has moved to another node has another cookie there, or none, and is the same position.
    if who and who.proof.browser in center_of(request).part(Accounts).records.positions:
        return Visitor(who.proof.browser, address_of(request))
    return Visitor(browser and token_digest(browser)[:32], address_of(request))


def our_page(next: str) -> str:
    return next if re.fullmatch(r"/([\w-][\w/-]*)?(\?[\w%+=&.-]*)?", next, re.ASCII) else "/"


def _page(request: Request, next: str, status: int = 200, error: str = "", username: str = "") -> Response:
    nobody = not center_of(request).part(Accounts).has_users
    return render(
        request, "sign_in.html", status, next=our_page(next), error=error, username=username, nobody=nobody
    )


@anyone.get("/sign-in")
async def sign_in_page(request: Request, next: str = "/") -> Response:
    return _page(request, next)


@anyone.post("/sign-in")
async def sign_in(
    request: Request,
    username: Field = "",
    password: Field = "",
    csrf: Field = "",
    next: Field = "/",
    code: Field = "",
    accepted: Field = "",
) -> Response:
    if is_forged(request, csrf):
        return _page(
            request, next, 403, "This form is out of date, or cookies are blocked. Try again.", username
        )
    cookie = await _check(
        request, Credentials(username=username, password=password, code=code, accepted=bool(accepted))
    )
    if isinstance(cookie, Denied):
        return _page(request, next, 429 if cookie.locked else 401, cookie.message, username)
    who = center_of(request).part(Accounts).by_cookie(cookie)
    response = RedirectResponse(_FIRST.get(who.due if who else "", our_page(next)), 303)
    await replace_session(request, response, cookie)
    return response


class Credentials(BaseModel):
    username: str
    password: str
    code: str = ""
    # The use notice.
    accepted: bool = False


@anyone.post("/change-operator")
async def change_operator(request: Request, credentials: Credentials) -> Response:
    """The outgoing operator stays signed in until the new one's password is accepted."""
    if is_forged(request, request.headers.get("x-csrf-token", "")):
        raise HTTPException(403, FORGED)
    cookie = await _check(request, credentials)
    if isinstance(cookie, Denied):
        raise HTTPException(429 if cookie.locked else 401, cookie.message)
    response = reply(pass_for(request, center_of(request).part(Accounts).by_cookie(cookie)))
    await replace_session(request, response, cookie)
    return response


def pass_for(request: Request, who: Principal | None) -> dict[str, Any]:
    """What a page needs to go on at another node."""
    center = center_of(request)
    if not (who and who.session and center.part(Peers).others):
        return {}
    return {"nodes": center.part(Peers).urls, "ticket": center.part(Accounts).ticket_for(who)}


@anyone.post("/sign-in/ticket")
async def arrive(request: Request) -> Response:
    """A page of a node that has died hands its sign-in over to this one."""
    who = known_principal(request) if ticket_of(request) and is_own_origin(request) else None
    if not (who and who.session):
        raise HTTPException(401, "Sign in again.")
    response = reply({})
    set_cookie(request, response, "session", center_of(request).part(Accounts).cookie_for(who))
    return response


@anyone.delete(sign_out_relay.PATH)
async def hear_of_sign_out(request: Request) -> Response:
    """From another node, while the database cannot pass it on."""
    accounts = center_of(request).part(Accounts)
    if not accounts.take_notice(request.headers.get(sign_out_relay.HEADER, "")):
        raise HTTPException(401, "That did not come from a node of this site.")
    await asyncio.to_thread(accounts.sign_outs.write_file)
    return reply({})


class Me(Struct, omit_defaults=True):
    name: str
    role: str
    operates: bool
    # Why a browser's sign-in is limited to the desk, as a word and as a sentence.
    due: str = ""
    due_text: str = ""
    locks_when_idle: bool = False
    nodes: list[str] = []
    ticket: str = ""


@api.get("/me", **returns(Me))
async def me(request: Request) -> Response:
    """Whom this token or cookie stands for."""
    who = who_is(request)
    locks = bool(who.session and center_of(request).part(Accounts).rules.idle_lock)
    return reply(
        Me(
            who.name,
            who.role,
            who.may("operator"),
            who.due,
            DUE.get(who.due, ""),
            locks,
            **pass_for(request, who),
        )
    )


@viewers.post("/sign-in/active")
async def note_activity() -> Response:
    """A page says that someone has touched it. The guard has already taken note."""
    return reply({})


@viewers.post("/sign-out")
async def sign_out(request: Request) -> Response:
    response = reply({})
    await replace_session(request, response, "")
    return response


async def _check(request: Request, given: Credentials) -> str | Denied:
    center = center_of(request)
    accounts = center.part(Accounts)
    if accounts.rules.notice and not given.accepted:
        # A desk that has been open since before there was a notice has no box to tick.
        return Denied("Accept the notice to sign in. If none is shown, reload the page.")
    # Checking a password is slow on purpose. Queueing here keeps guesses from taking every worker thread.
    async with request.app.state.signing_in:
        await look_again(center)
        visitor = visitor_of(request)
        return await asyncio.to_thread(accounts.sign_in, given.username, given.password, given.code, visitor)


async def replace_session(request: Request, response: Response, cookie: str) -> None:
    center = center_of(request)
    if (outgoing := known_principal(request)) and outgoing.session:
        center.part(Accounts).sign_out(outgoing)
    await save_sign_outs(center)
    set_cookie(request, response, "session", cookie)


async def save_sign_outs(center: Center) -> None:
    sign_outs = center.part(Accounts).sign_outs
    # A change of shift waits no longer than this for a disk or the database. The sweep tries again.
    with suppress(TimeoutError, DBAPIError):
        async with asyncio.timeout(1):
            await asyncio.to_thread(sign_outs.write_file)
            if center.board.storage == "ok":
                await asyncio.to_thread(sign_outs.write_table, center.store, center.clock())
