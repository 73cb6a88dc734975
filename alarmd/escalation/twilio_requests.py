"""Requests from Twilio, which are signed, and carry no token."""

from urllib.parse import parse_qsl

from fastapi import Request
from starlette.datastructures import FormData
from starlette.exceptions import HTTPException

from alarmd.escalation.settings import twilio_of
from alarmd.signals import refused
from alarmd.web.access import center_of


def is_signed(token: str, url: str, form: FormData, signature: str) -> bool:
    """`url` is the public one. Behind a proxy, the one that alarmd sees is not what Twilio signed."""
    from twilio.request_validator import RequestValidator

    return (
        signature.isascii()
        and bool(signature)
        and bool(RequestValidator(token).validate(url, form, signature))
    )


def refuse(request: Request, status: int, reason: str) -> HTTPException:
    center_of(request).bus.submit(refused("twilio", "feed:twilio", "Twilio", reason))
    return HTTPException(status, reason)


async def signed_form(request: Request, public_url: str) -> FormData:
    twilio, raw, query = twilio_of(center_of(request).settings), await request.body(), request.url.query
    form = FormData(parse_qsl(raw.decode(errors="replace"), keep_blank_values=True))  # type: ignore[arg-type]
    url = public_url.rstrip("/") + request.url.path + (f"?{query}" if query else "")
    signature = request.headers.get("x-twilio-signature", "")
    if not (twilio and is_signed(twilio.auth_token.get_secret_value(), url, form, signature)):
        reason = "Its signature is wrong. Check the auth token, and that public_url is what Twilio posts to."
        raise refuse(request, 403, reason)
    return form
