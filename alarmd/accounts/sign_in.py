"""Signing in and out, and changing operator without leaving the desk."""

import asyncio
import re
from contextlib import suppress
from typing import Annotated

from fastapi import APIRouter, Form, Request, Response
from fastapi.responses import RedirectResponse
from pydantic import BaseModel
from sqlalchemy.exc import DBAPIError
from starlette.exceptions import HTTPException

from alarmd.accounts import sign_out_relay
from alarmd.accounts.directory import Accounts, Denied
from alarmd.nodes.peers import Peers
from alarmd.web.access import (
    center_of,
    guarded,
    is_forged,
    is_own_origin,
    known_principal,
    look_again,
    set_cookie,
    ticket_of,
    who_is,
)
from alarmd.web.render import render
from alarmd.web.replies import reply
from alarmd.web.roles import Principal

anyone = APIRouter(include_in_schema=False)
viewers = guarded("viewer", documented=False)
routers = (anyone, viewers)

Field = Annotated[str, Form()]


def _ours(next: str) -> str:
    return next if re.fullmatch(r"/([\w-][\w/-]*)?(\?[\w%+=&.-]*)?", next, re.ASCII) else "/"


def _page(request: Request, next: str, status: int = 200, error: str = "", username: str = "") -> Response:
    nobody = not center_of(request).part(Accounts).has_users
    return render(
        request, "sign_in.html", status, next=_ours(next), error=error, username=username, nobody=nobody
    )


@anyone.get("/sign-in")
async def sign_in_page(request: Request, next: str = "/") -> Response:
    return _page(request, next)


@anyone.post("/sign-in")
async def sign_in(
    request: Request, username: Field = "", password: Field = "", csrf: Field = "", next: Field = "/"
) -> Response:
    if is_forged(request, csrf):
        return _page(
            request, next, 403, "This form is out of date, or cookies are blocked. Try again.", username
        )
    cookie = await _check(request, username, password)
    if isinstance(cookie, Denied):
        return _page(request, next, 429 if cookie.locked else 401, cookie.message, username)
    response = RedirectResponse(_ours(next), 303)
    await _replace_session(request, response, cookie)
    return response


class Credentials(BaseModel):
    username: str
    password: str


@anyone.post("/change-operator")
async def change_operator(request: Request, credentials: Credentials) -> Response:
    """The outgoing operator stays signed in until the new one's password is accepted."""
    if is_forged(request, request.headers.get("x-csrf-token", "")):
        raise HTTPException(403, "This request did not come from an alarmd page. Reload the page.")
    cookie = await _check(request, credentials.username, credentials.password)
    if isinstance(cookie, Denied):
        raise HTTPException(429 if cookie.locked else 401, cookie.message)
    response = reply(_pass_for(request, center_of(request).part(Accounts).by_cookie(cookie)))
    await _replace_session(request, response, cookie)
    return response


def _pass_for(request: Request, who: Principal | None) -> dict[str, object]:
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


@viewers.get("/api/v1/me")
async def me(request: Request) -> Response:
    who = who_is(request)
    return reply(
        {"name": who.name, "role": who.role, "operates": who.may("operator"), **_pass_for(request, who)}
    )


@viewers.post("/sign-out")
async def sign_out(request: Request) -> Response:
    response = reply({})
    await _replace_session(request, response, "")
    return response


async def _check(request: Request, username: str, password: str) -> str | Denied:
    center = center_of(request)
    # Checking a password is slow on purpose. Queueing here keeps guesses from taking every worker thread.
    async with request.app.state.signing_in:
        await look_again(center)
        return await asyncio.to_thread(center.part(Accounts).sign_in, username, password)


async def _replace_session(request: Request, response: Response, cookie: str) -> None:
    center = center_of(request)
    if (outgoing := known_principal(request)) and outgoing.session:
        center.part(Accounts).sign_out(outgoing)
        # A change of shift waits no longer than this for a disk or the database. The sweep tries again.
        with suppress(TimeoutError, DBAPIError):
            async with asyncio.timeout(1):
                await asyncio.to_thread(center.part(Accounts).sign_outs.write_file)
                if center.board.storage == "ok":
                    await asyncio.to_thread(
                        center.part(Accounts).sign_outs.write_table, center.store, center.clock()
                    )
    set_cookie(request, response, "session", cookie)
