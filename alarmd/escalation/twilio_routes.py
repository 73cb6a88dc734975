"""What Twilio tells us of the texts and calls that alarmd sent, where it can reach us."""

import asyncio
from contextlib import suppress
from datetime import UTC, datetime

from fastapi import APIRouter, Request, Response
from sqlalchemy.exc import DBAPIError
from starlette.datastructures import FormData
from starlette.exceptions import HTTPException

from alarmd.escalation.contacts import ContactList
from alarmd.escalation.escalator import Escalator
from alarmd.escalation.settings import twilio_of
from alarmd.escalation.statuses import Statuses
from alarmd.escalation.twilio_requests import signed_form
from alarmd.web.access import center_of
from alarmd.web.replies import Term, durable

router = APIRouter(prefix="/twilio", include_in_schema=False)
routers = (router,)


async def _read(request: Request) -> tuple[Statuses, FormData]:
    center = center_of(request)
    statuses, twilio = center.find(Statuses), twilio_of(center.settings)
    if not (statuses and twilio and twilio.public_url):
        raise HTTPException(404, "Twilio is not set up to call back.")
    return statuses, await signed_form(request, str(twilio.public_url))


def _twiml(say: str = "") -> Response:
    return Response(f"<Response>{say and f'<Say>{say}</Say>'}</Response>", media_type="text/xml")


@router.post("/status/{key}")
async def status(request: Request, key: Term) -> Response:
    statuses, form = await _read(request)
    sid, state = (str(form.get(f"Message{name}") or form.get(f"Call{name}")) for name in ("Sid", "Status"))
    # With the database down, asking later finds the same.
    if center_of(request).board.storage == "ok":
        with suppress(DBAPIError):
            await asyncio.to_thread(statuses.note, key, sid, state, form.get("ErrorCode"))
    return Response(status_code=204)


@router.post("/key/{key}/{contact}/{paged_at}")
async def key_pressed(request: Request, key: Term, contact: Term, paged_at: str) -> Response:
    (statuses, form), center = await _read(request), center_of(request)
    if not form.get("Digits"):
        return _twiml()
    who, at = (
        center.part(ContactList).by_id.get(contact),
        datetime.fromtimestamp(float(paged_at) + 0.001, UTC),
    )
    receipts = center.part(Escalator).heard(who, key, at, None) if who else []
    for receipt in receipts:
        await durable(receipt)
    if center.board.storage == "ok":
        with suppress(DBAPIError):
            await asyncio.to_thread(statuses.pressed, key)
    return _twiml(
        "You have it. The desk will go on sounding until someone answers there." if receipts else "Thank you."
    )


@router.post("/replies")
async def text_reply(request: Request) -> Response:
    statuses, form = await _read(request)
    sid, sender, text = (str(form.get(name, "")) for name in ("MessageSid", "From", "Body"))
    center = center_of(request)
    # If the poll found it first, it may still be on its way to the database.
    for receipt in statuses.reply(sid, sender, text, center.clock()) or [center.bus.flush()]:
        await durable(receipt)
    return _twiml()
