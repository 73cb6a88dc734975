"""Who is signed in, and which browsers are dispatch positions."""

import asyncio
from contextlib import suppress
from datetime import UTC, datetime

from fastapi import Request, Response
from msgspec import Struct
from sqlalchemy.exc import DBAPIError
from starlette.exceptions import HTTPException

from alarmd.accounts import manage
from alarmd.accounts.directory import Accounts
from alarmd.accounts.routes import save_change
from alarmd.accounts.sign_in import save_sign_outs
from alarmd.center import Center
from alarmd.rules.orders import Body, Name
from alarmd.web.access import center_of, guarded, who_is
from alarmd.web.render import render
from alarmd.web.replies import Page, Term, reply, returns
from alarmd.web.roles import Principal

admins, pages = guarded("admin", "/api/v1"), guarded("admin", documented=False)
routers = (admins, pages)


class SignedIn(Struct):
    id: str
    name: str
    role: str
    # "password", "code" or "sso".
    method: str
    since: datetime | None
    last_seen: datetime
    address: str
    position: str | None
    due: str


class Position(Struct):
    id: str
    name: str


class NewPosition(Body):
    name: Name


async def _everyone(center: Center) -> list[Principal]:
    accounts = center.part(Accounts)
    # With the database down, this node's own are still listed, and can be ended.
    with suppress(TimeoutError, DBAPIError):
        await asyncio.wait_for(asyncio.to_thread(accounts.sessions.sync, accounts.sign_outs), 3)
    return accounts.signed_in()


async def _find(center: Center, id: str) -> Principal:
    if who := next((each for each in await _everyone(center) if each.session == id), None):
        return who
    raise HTTPException(404, "That sign-in has already ended.")


async def _listed(center: Center) -> list[SignedIn]:
    everyone, accounts = await _everyone(center), center.part(Accounts)
    sessions = accounts.sessions.all()
    found = [
        SignedIn(
            who.session or "",
            who.name,
            who.role,
            who.proof.method,
            datetime.fromtimestamp(who.proof.at, UTC) if who.proof.at else None,
            session.seen,
            session.address,
            accounts.records.positions.get(who.proof.browser),
            who.due,
        )
        for who in everyone
        if (session := sessions.get(who.session or ""))
    ]
    return sorted(found, key=lambda each: (each.name.casefold(), each.id))


def _positions(center: Center) -> list[Position]:
    known = center.part(Accounts).records.positions
    return sorted((Position(*each) for each in known.items()), key=lambda each: each.name.casefold())


@admins.get("/sign-ins", **returns(Page[SignedIn]))
async def list_sign_ins(request: Request) -> Response:
    found = await _listed(center_of(request))
    return reply(Page(found, len(found)))


@admins.post("/sign-ins/{id}/end", **returns(dict[str, str]))
async def end_sign_in(request: Request, id: Term) -> Response:
    """That browser shows no alarms until someone signs in there."""
    center = center_of(request)
    center.part(Accounts).end(await _find(center, id), who_is(request).name)
    await save_sign_outs(center)
    return reply({})


@admins.post("/sign-ins/{id}/enrol", **returns(Position))
async def enrol_position(request: Request, id: Term, body: NewPosition) -> Response:
    """Makes that browser a dispatch position, whoever signs in there afterwards."""
    if not (browser := (await _find(center_of(request), id)).proof.browser):
        raise HTTPException(409, "That sign-in does not say which browser it is in. Sign in again there.")
    await save_change(request, manage.enrol_position, browser, body.name)
    return reply(Position(browser, body.name))


@admins.get("/positions", **returns(Page[Position]))
async def list_positions(request: Request) -> Response:
    found = _positions(center_of(request))
    return reply(Page(found, len(found)))


@admins.post("/positions/{id}/remove", **returns(dict[str, str]))
async def remove_position(request: Request, id: Term) -> Response:
    await save_change(request, manage.remove_position, id)
    return reply({})


@pages.get("/setup/users/sign-ins")
async def sign_ins_page(request: Request) -> Response:
    center = center_of(request)
    return render(request, "sign_ins.html", sign_ins=await _listed(center), positions=_positions(center))
