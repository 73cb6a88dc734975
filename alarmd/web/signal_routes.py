"""Signals over HTTP, from desktop keys and other programs; and whether they can be stored."""

from contextlib import suppress
from typing import Annotated

from fastapi import APIRouter, Request, Response
from msgspec import Struct
from msgspec.structs import replace
from pydantic import BaseModel, BeforeValidator, Field
from starlette.exceptions import HTTPException

from alarmd.center import Center
from alarmd.helpers.errors import suggest
from alarmd.helpers.text import clean
from alarmd.rules.intake import place_of
from alarmd.rules.orders import Name
from alarmd.signals import Key, Signal, refused
from alarmd.web.access import center_of, guarded, own_device, who_is
from alarmd.web.replies import durable, reply, returns

senders = guarded("sender", "/api/v1")
anyone = APIRouter()
routers = (senders, anyone)


def _as_text(value: object) -> str | None:
    return None if value is None else clean(str(value))


class PostedSignal(BaseModel):
    """Optional and unknown fields are read generously, since refusing one would cost an alarm."""

    device: Name
    condition: Name
    id: Annotated[str | None, BeforeValidator(_as_text), Field(description="A repeat is ignored.")] = None
    active: Annotated[bool, BeforeValidator(lambda active: True if active in (None, "") else active)] = True
    text: Annotated[str | None, BeforeValidator(_as_text), Field(description="Shown on the card.")] = None


class Accepted(Struct):
    accepted: bool = True


@senders.post("/signals", **returns(Accepted, 202))
async def post_signal(request: Request, posted: PostedSignal) -> Response:
    """Answers once the signal is on disk. A device that is not listed still raises its alarm."""
    center = center_of(request)
    if not who_is(request).speaks_for(posted.device):
        raise _not_its_own(request, posted)
    if not may_be_posted(posted, center):
        hint = suggest(posted.condition.lower(), center.conditions)
        raise HTTPException(422, f'Unknown condition "{posted.condition}" from {posted.device}. {hint}')
    await durable(center.bus.submit(as_signal(posted, who_is(request).name, await request.body())))
    return reply(Accepted(), 202)


def _not_its_own(request: Request, posted: PostedSignal) -> HTTPException:
    center, own = center_of(request), own_device(request)
    condition, device = center.conditions.get(posted.condition.lower()), center.bus.inventory.by_id.get(own)
    # A script that was copied from another desk is still someone pressing for help.
    request.state.was_a_press = posted.active and condition and condition.category == "emergency"
    where = f" ({place_of(device).location})" if device else ""
    return HTTPException(
        403, f'This token is only for {own}{where}. It sent "{posted.condition}" for {posted.device}.'
    )


def may_be_posted(posted: PostedSignal, center: Center) -> bool:
    # Taking a device out of service needs a name, a reason and an end.
    return posted.condition.lower() in center.conditions and posted.condition.lower() != "out_of_service"


def as_signal(posted: PostedSignal, sender: str, raw: bytes) -> Signal:
    condition = posted.condition.lower()
    # Senders number their messages apart from each other, so an id is unique only within its device.
    identity = ("api", posted.device, condition, posted.active, posted.id)
    return Signal(
        condition=condition,
        feed="api",
        address=f"device:{posted.device}",
        place=f"Unknown device {posted.device}, sent by {sender}",
        detail=posted.text or "",
        active=posted.active,
        keys=(Key.of(*identity, seconds=None),) if posted.id else (),
        routine=condition == "check_in",
        raw=raw,
    )


async def count_refusal(request: Request, reason: str) -> None:
    """A desktop key with a bad token or script would otherwise fail unseen."""
    who = getattr(request.state, "who", None)
    source = who.name if who else request.client.host if request.client else "unknown"
    # Only a signed-in sender's body has been read.
    raw = getattr(request, "_body", b"")
    refusal = refused("api", f"api:{source}", f"API sender {source}", reason, raw)
    if getattr(request.state, "was_a_press", False):
        refusal = replace(refusal, loud=True, detail=f"{reason} It may be an emergency.")
    if kept := request.app.state.refusals.admit(refusal):
        with suppress(HTTPException):
            await durable(center_of(request).bus.submit(kept), seconds=2)


@anyone.get("/healthz", openapi_extra={"security": []})
async def health(request: Request) -> Response:
    """200 when the listeners are bound and the database can be written."""
    center = center_of(request)
    if center.board.storage == "ok":
        await durable(center.bus.flush(), seconds=3)
    storage = center.board.storage
    return reply({"status": storage, "leading": center.leadership.wanted}, 200 if storage == "ok" else 503)
