"""Placing the welfare callback with one click."""

from typing import Annotated

from fastapi import Request, Response
from pydantic import Field
from starlette.exceptions import HTTPException

from alarmd.alarms import Alarm
from alarmd.helpers.phone_numbers import dial_string
from alarmd.helpers.text import clean
from alarmd.rules import orders
from alarmd.web.access import center_of, guarded, who_is
from alarmd.web.replies import Term, alarm_reply, returns
from alarmd.web.views import AlarmView

operators = guarded("operator", "/api/v1/alarms")
routers = (operators,)


class DialRequest(orders.Body):
    desk: Annotated[orders.Text, Field(description="Which desk phone to ring, where there are several.")] = ""


@operators.post("/{id}/dial", **returns(AlarmView))
async def dial(request: Request, id: Term, body: DialRequest | None = None) -> Response:
    """Rings the desk phone, then the alarm's extension. With no phone system set up, it only logs."""
    center, by = center_of(request), who_is(request).name
    dialler, desk = center.dialling.dialler, ""
    if dialler:
        only = next(iter(dialler.desks)) if len(dialler.desks) == 1 else ""
        desk = (body.desk if body else "") or only
        if desk not in dialler.desks:
            raise HTTPException(422, f"Choose your desk phone: {', '.join(dialler.desks)}.")
    receipt = center.bus.act(id, "dial", {"desk": desk}, by)
    response = await alarm_reply(request, receipt)
    alarm = receipt.result()

    def progress(text: str, over: bool) -> None:
        center.bus.act(id, "dial-progress", {"text": clean(text), "over": over}, by)

    # Here and not in the outbox: a call that a restart placed again could endanger someone.
    if dialler and isinstance(alarm, Alarm):
        dialler.call(desk, dial_string(alarm.place.extension) or "", progress)
    return response
