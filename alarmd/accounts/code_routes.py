"""Setting up one's own second factor."""

import asyncio
from typing import Annotated

import pyotp
import segno
from fastapi import Request, Response
from markupsafe import Markup
from pydantic import Field
from starlette.exceptions import HTTPException

from alarmd.accounts import codes, manage
from alarmd.accounts.directory import Accounts
from alarmd.accounts.records import SecondFactor
from alarmd.accounts.routes import Password, confirm_password, save_change
from alarmd.rules.orders import Body
from alarmd.web.access import center_of, guarded, set_cookie, who_is
from alarmd.web.render import render
from alarmd.web.replies import reply

viewers = guarded("viewer", documented=False)
routers = (viewers,)


class NewFactor(Body):
    secret: Annotated[str, Field(pattern="^[A-Z2-7]{32}$")]
    code: Annotated[str, Field(max_length=100)]
    current: Password


@viewers.get("/second-factor")
async def second_factor_page(request: Request) -> Response:
    center, who, secret = center_of(request), who_is(request), pyotp.random_base32()
    accounts = center.part(Accounts)
    factor = accounts.records.second_factors.get(who.name.casefold())
    # Apps take the first colon for the end of the issuer's name.
    name, site = (text.replace(":", " ")[:64] for text in (who.name, center.settings.site.name))
    picture = segno.make(pyotp.TOTP(secret).provisioning_uri(name, issuer_name=site))
    return render(
        request,
        "second_factor.html",
        secret=secret,
        picture=Markup(picture.svg_inline(scale=4, light="#fff", title="QR code of the key")),
        left=sum(each not in accounts.sign_outs for each in factor.recovery) if factor else None,
    )


@viewers.post("/second-factor")
async def set_up_second_factor(request: Request, body: NewFactor) -> Response:
    """The recovery codes are in this reply, and cannot be shown again."""
    center, who = center_of(request), who_is(request)
    accounts = center.part(Accounts)
    await confirm_password(request, body.current)
    if who.name.casefold() in accounts.records.second_factors and who.proof.method != "code":
        raise HTTPException(409, "You have a second factor already. Sign in with it before you replace it.")
    recovery = codes.new_recovery_codes()
    factor = SecondFactor(body.secret, tuple(map(codes.recovery_digest, recovery)))
    if not (mark := codes.code_digest(factor, body.code, center.clock())):
        raise HTTPException(422, "That is not the app's code for this key. Check the phone's clock too.")
    await save_change(request, manage.set_second_factor, who.name, factor)
    await asyncio.to_thread(accounts.spend, mark)
    response = reply({"recovery_codes": recovery})
    proved = who._replace(proof=who.proof._replace(method="code"))
    set_cookie(request, response, "session", accounts.cookie_for(proved))
    return response
