"""Requests from Twilio, which are signed, and carry no token."""

from urllib.parse import parse_qsl

from fastapi import Request
from starlette.datastructures import FormData
from starlette.exceptions import HTTPException

from alarmd.escalation.settings import twilio_of
from alarmd.signals import refused
from alarmd.web.access import center_of


def is_signed(token: str, url: str, form: FormData, signature: str, how: str = "") -> bool:
    """`url` is the public one. Behind a proxy, the one that alarmd sees is not what Twilio signed.

    `how` is the header that names a newer algorithm than SHA-1.
    """
    from twilio.request_validator import RequestValidator, get_signature_algorithm

    return (
        signature.isascii()
        and bool(signature)
        and bool(RequestValidator(token).validate(url, form, signature, get_signature_algorithm(how)))
    )


def refuse(request: Request, status: int, reason: str) -> HTTPException:
    center_of(request).bus.submit(refused("twilio", "feed:twilio", "Twilio", reason))
    return HTTPException(status, reason)


async def signed_form(request: Request, public_url: str) -> FormData:
    twilio, raw, query = twilio_of(center_of(request).settings), await request.body(), request.url.query
    form = FormData(parse_qsl(raw.decode(errors="replace"), keep_blank_values=True))  # type: ignore[arg-type]
    url = public_url.rstrip("/") + request.url.path + (f"?{query}" if query else "")
    signature = request.headers.get("x-twilio-signature", "")
    how = request.headers.get("x-twilio-webhooks-signature-settings", "")
    if not (twilio and any(is_signed(each, url, form, signature, how) for each in twilio.signing_secrets)):
        secret = "shared_keys under [twilio]" if how else "the auth token"
        reason = f"Its signature is wrong. Check {secret}, and that public_url is what Twilio posts to."
        raise refuse(request, 403, reason)
    return form
