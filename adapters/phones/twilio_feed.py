"""Twilio's call status callbacks. alarmd only watches: it serves no TwiML, and so cannot affect the call."""

from collections import OrderedDict
from dataclasses import dataclass, field
from typing import Any

from fastapi import APIRouter, Request, Response
from msgspec.structs import replace

from adapters.phones.directory import Directory
from alarmd.bus import Bus
from alarmd.escalation.twilio_requests import refuse, signed_form
from alarmd.signals import CallReport
from alarmd.web.replies import durable

PATH = "/twilio/calls"

_FAILED = ("busy", "failed", "no-answer", "canceled")
_ANSWERED = ("in-progress", "answered", "completed")
_REMEMBERED_CALLS = 1000


@dataclass
class Legs:
    """`<Dial>` makes a leg for each operator's phone. The call is abandoned only when all have failed."""

    first_number: str
    number: str
    statuses: dict[str, str] = field(default_factory=dict)

    def events(self, leg: str | None, status: str) -> list[Any]:
        legs = self.statuses
        if leg is None:
            # The caller's own leg is "in progress" as soon as Twilio takes it, with nobody listening.
            if status == "completed":
                return ["abandoned" if legs else "ended"]
            return ["abandoned" if status in _FAILED else "ringing"]
        # Callbacks come out of order, and a leg never goes back to ringing.
        if legs.get(leg) not in (*_FAILED, *_ANSWERED):
            legs[leg] = status
        if status in _ANSWERED:
            return ["answered", "ended"] if status == "completed" else ["answered"]
        return ["abandoned" if all(each in _FAILED for each in legs.values()) else "ringing"]


def twilio_router(public_url: str, directory: Directory, bus: Bus) -> APIRouter:
    router, calls = APIRouter(include_in_schema=False), OrderedDict[str, Legs]()

    @router.post(PATH)
    async def call_status(request: Request) -> Response:
        form = await signed_form(request, public_url.rstrip("/").removesuffix(PATH))
        raw = await request.body()
        sid, parent, status, caller, to = (
            str(form.get(k, "")) for k in ("CallSid", "ParentCallSid", "CallStatus", "From", "To")
        )
        if not (sid and status):
            raise refuse(request, 422, "It sent something other than a call's status.")
        if not parent and directory.note_check_call(caller, [to]):
            return Response(status_code=204)
        # A leg to an operator does not say what was dialled, and reports here only if the site asked it to.
        wanted = parent or not directory.settings.emergency_numbers or directory.is_emergency(caller, [to])
        if not wanted or form.get("Direction") == "outbound-api":
            return Response(status_code=204)
        name, legs = str(form.get("CallerName", "")), calls.setdefault(parent or sid, Legs(caller, caller))
        if len(calls) > _REMEMBERED_CALLS:
            calls.popitem(last=False)
        events = legs.events(sid if parent else None, status)
        # With `<Dial callerId>`, only the caller's own leg has the caller's number.
        if not parent and caller != legs.number:
            legs.number, events = caller, ["ringing", *events]
        call = CallReport(
            route="Twilio", id=parent or sid, tracked=bool(parent), number=legs.number, name=name, by=to
        )
        signals = [directory.signal(replace(call, event=event), raw, [legs.first_number]) for event in events]
        await durable(bus.submit(*signals))
        return Response(status_code=204)

    return router
