"""Users and tokens, and changing one's own password."""

import asyncio
from collections.abc import Callable
from datetime import datetime
from functools import partial
from typing import Annotated, Any, TypeVar

from fastapi import Request, Response
from msgspec import Struct
from pydantic import Field
from sqlalchemy import Table, select
from sqlalchemy.exc import DBAPIError
from starlette.exceptions import HTTPException

from alarmd.accounts import manage
from alarmd.accounts.directory import Accounts, Denied
from alarmd.accounts.lockouts import UNTIL_RELEASED
from alarmd.accounts.passwords import refuse_if_banned
from alarmd.accounts.sign_in import visitor_of
from alarmd.helpers.errors import Mistake
from alarmd.rules.orders import Body, Name, Text
from alarmd.store import tables
from alarmd.web.access import center_of, guarded, look_again, set_cookie, who_is
from alarmd.web.render import render
from alarmd.web.replies import Page, Term, read, reply, returns
from alarmd.web.roles import ROLES, TOKEN_ROLES, split_role

T = TypeVar("T")

admins, viewers = guarded("admin", "/api/v1"), guarded("viewer", "/api/v1")
admin_pages, viewer_pages = guarded("admin", documented=False), guarded("viewer", documented=False)
routers = (admins, viewers, admin_pages, viewer_pages)

ROLE_WORDS = {
    "viewer": "Sees everything at the desk, and changes nothing",
    "tester": "Also tests phones, buttons and generators",
    "operator": "Also handles alarms: a dispatcher",
    "supervisor": "Also keeps the maps, units and test plans, and searches the journal",
    "admin": "Also keeps the devices, users and tokens",
    "sender": "Only sends alarms in, as a panic key on a computer does",
    "cad": "Only reports what a CAD's units are doing",
}
Password = Annotated[str, Field(max_length=1000)]


class NewRole(Body):
    role: Name


class NewToken(Body):
    name: Name
    role: Name = Field(description=", ".join(TOKEN_ROLES))
    device: Text | None = Field(None, description="The one device that a sender may signal for.")


class NewPassword(Body):
    password: Password


class NewUser(NewPassword):
    name: Name
    role: Name = Field(description=", ".join(ROLES))


class OwnPassword(NewPassword):
    current: Password


class Account(Struct, omit_defaults=True):
    name: str
    role: str
    # While too many failed sign-ins keep a user out.
    locked_until: datetime | None = None
    # It has not been used for too long.
    disabled: bool = False
    second_factor: bool = False
    # The one device that a token is for.
    device: str | None = None


class IssuedToken(Struct):
    name: str
    role: str
    token: str


async def save_change(request: Request, change: Callable[..., T], *arguments: Any) -> T:
    """Calls one of `manage`'s functions. The change holds on this node before the reply goes."""
    center = center_of(request)
    down = HTTPException(503, "The database is not answering, so that was not saved.")
    if center.board.storage != "ok":
        raise down
    try:
        done = await asyncio.to_thread(change, center.store, *arguments, center.clock(), who_is(request).name)
    except Mistake as error:
        status = {manage.Unknown: 404, manage.Clash: 409}.get(type(error), 422)
        raise HTTPException(status, str(error).strip()) from None
    except DBAPIError:
        raise down from None
    await look_again(center)
    return done


async def _refuse_if_banned(request: Request, name: str, password: str) -> None:
    try:
        await asyncio.to_thread(refuse_if_banned, center_of(request).settings, name, password)
    except Mistake as error:
        raise HTTPException(422, str(error)) from None


async def confirm_password(request: Request, password: str) -> None:
    """Before someone changes how they sign in."""
    who, accounts = who_is(request), center_of(request).part(Accounts)
    if not who.session:
        raise HTTPException(409, "A token has no password.")
    if who.proof.method == "sso":
        raise HTTPException(409, "You signed in by single sign-on, so you have no password here.")
    # Guesses at an unattended desk are counted and locked out, as at a sign-in.
    async with request.app.state.signing_in:
        checked = await asyncio.to_thread(accounts.check_password, who.name, password, visitor_of(request))
    if isinstance(checked, Denied):
        if checked.locked:
            raise HTTPException(429, checked.message)
        raise HTTPException(422, "That is not your current password.")


async def _listed(request: Request, table: Table) -> Page[Account]:
    rows, now = (
        await read(request, lambda c: c.execute(select(table)).mappings().all()),
        center_of(request).clock(),
    )
    accounts = [
        Account(
            row["name"],
            role,
            until if (until := row.get("locked_until")) and until > now else None,
            device=device,
        )
        for row in rows
        for role, device in [split_role(row["role"])]
    ]
    known = center_of(request).part(Accounts)
    for account in accounts if table is tables.users else ():
        account.disabled = known.is_disabled(account.name.casefold())
        account.second_factor = account.name.casefold() in known.records.second_factors
    return Page(sorted(accounts, key=lambda account: account.name.casefold()), len(accounts))


@admins.get("/users", **returns(Page[Account]))
async def list_users(request: Request) -> Response:
    return reply(await _listed(request, tables.users))


@admins.post("/users", **returns(Account, 201))
async def add_user(request: Request, body: NewUser) -> Response:
    await _refuse_if_banned(request, body.name, body.password)
    await save_change(request, manage.add_user, body.name, body.role, body.password)
    return reply(Account(body.name, body.role), 201)


@admins.post("/users/{name:path}/role", **returns(dict[str, str]))
async def change_user_role(request: Request, name: Term, body: NewRole) -> Response:
    """409 for the only admin."""
    await save_change(request, manage.set_role, tables.users, name, body.role)
    return reply({})


@admins.post("/users/{name:path}/password", **returns(dict[str, str]))
async def reset_password(request: Request, name: Term, body: NewPassword) -> Response:
    """Also lifts a lockout, and signs the user out everywhere."""
    await _refuse_if_banned(request, name, body.password)
    await save_change(request, manage.set_password, name, body.password)
    return reply({})


@admins.post("/users/{name:path}/release", **returns(dict[str, str]))
async def release_user(request: Request, name: Term) -> Response:
    """Lifts a lockout, and enables an account that stood idle."""
    await save_change(request, manage.release, name)
    return reply({})


@admins.post("/users/{name:path}/reset-second-factor", **returns(dict[str, str]))
async def reset_second_factor(request: Request, name: Term) -> Response:
    await save_change(request, manage.set_second_factor, name, None)
    return reply({})


@admins.post("/users/{name:path}/remove", **returns(dict[str, str]))
async def remove_user(request: Request, name: Term) -> Response:
    """409 for the only admin."""
    await save_change(request, manage.remove, tables.users, name)
    return reply({})


@admins.get("/tokens", **returns(Page[Account]))
async def list_tokens(request: Request) -> Response:
    return reply(await _listed(request, tables.tokens))


@admins.post("/tokens", **returns(IssuedToken, 201))
async def add_token(request: Request, body: NewToken) -> Response:
    """The token is in this reply, and cannot be shown again."""
    token = await save_change(
        request, partial(manage.add_token, device=body.device or None), body.name, body.role
    )
    return reply(IssuedToken(body.name, body.role, token), 201)


@admins.post("/tokens/{name:path}/role", **returns(dict[str, str]))
async def change_token_role(request: Request, name: Term, body: NewRole) -> Response:
    await save_change(request, manage.set_role, tables.tokens, name, body.role)
    return reply({})


@admins.post("/tokens/{name:path}/remove", **returns(dict[str, str]))
async def remove_token(request: Request, name: Term) -> Response:
    await save_change(request, manage.remove, tables.tokens, name)
    return reply({})


@viewers.post("/me/password", **returns(dict[str, str]))
async def change_own_password(request: Request, body: OwnPassword) -> Response:
    """For someone signed in at a browser. That browser stays signed in, and their others are signed out."""
    who, accounts = who_is(request), center_of(request).part(Accounts)
    await confirm_password(request, body.current)
    await _refuse_if_banned(request, who.name, body.password)
    await save_change(request, manage.set_password, who.name, body.password)
    response = reply({})
    # The same sign-in goes on, under the new password.
    renewed = who._replace(proof=who.proof._replace(limit=""))
    set_cookie(request, response, "session", accounts.cookie_for(renewed))
    return response


@admin_pages.get("/setup/users")
async def users_page(request: Request) -> Response:
    users = (await _listed(request, tables.users)).items
    return render(
        request,
        "users.html",
        users=users,
        roles=ROLES,
        until_released=UNTIL_RELEASED,
        words=ROLE_WORDS,
        shortest=manage.SHORTEST_PASSWORD,
    )


@admin_pages.get("/setup/tokens")
async def tokens_page(request: Request) -> Response:
    tokens = (await _listed(request, tables.tokens)).items
    return render(
        request,
        "tokens.html",
        tokens=tokens,
        roles=TOKEN_ROLES,
        words=ROLE_WORDS,
        url=center_of(request).settings.url,
    )


@viewer_pages.get("/password")
async def password_page(request: Request) -> Response:
    return render(request, "password.html", shortest=manage.SHORTEST_PASSWORD)
