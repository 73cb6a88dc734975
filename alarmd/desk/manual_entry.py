"""An alarm that an operator types in."""

from typing import Annotated

from fastapi import Request, Response
from pydantic import Field
from starlette.exceptions import HTTPException

from alarmd.helpers.errors import suggest
from alarmd.helpers.text import spaced
from alarmd.rules.orders import Body, Name, Text
from alarmd.signals import ByHand, Complainant, Signal, new_id
from alarmd.web.access import center_of, guarded, who_is
from alarmd.web.replies import alarm_reply, returns
from alarmd.web.views import AlarmView

operators = guarded("operator", "/api/v1")
routers = (operators,)


class Caller(Body):
    name: Text = ""
    address: Text = ""
    phone: Text = ""
    confidential: bool = False


class ManualAlarm(Body):
    type: Annotated[Name, Field(description="One of the policy's call types, such as `fire`.")]
    location: Text = ""
    device: Text = ""
    complainant: Caller = Caller()
    note: Text = ""


@operators.post("/alarms", **returns(AlarmView, 201))
async def enter_alarm(request: Request, entered: ManualAlarm) -> Response:
    """Enters an alarm by hand, at a listed device or any location. It starts out acknowledged."""
    center = center_of(request)
    if entered.type not in center.policy.call_types:
        hint = suggest(entered.type, center.policy.call_types)
        raise HTTPException(422, f'Unknown call type "{entered.type}". {hint}')
    if entered.device and entered.device not in center.bus.inventory.by_id:
        raise HTTPException(422, f'There is no device "{entered.device}". Give a location instead.')
    if not (entered.device or entered.location):
        raise HTTPException(422, "Give the location, or a device.")
    known = center.conditions.get(entered.type)
    caller = Complainant(**entered.complainant.model_dump())
    signal = Signal(
        condition=entered.type if known and known.category == "emergency" else "reported",
        feed="operator",
        address=f"device:{entered.device}" if entered.device else f"by-hand:{new_id()}",
        place=entered.location,
        detail=spaced(entered.device and entered.location, entered.note),
        by_hand=ByHand(who_is(request).name, entered.type, caller if caller != Complainant() else None),
    )
    return await alarm_reply(request, center.bus.submit(signal), 201)
