"""Reading a CAD event; and the way back, by which a CAD reports what its units are doing."""

from fastapi import Request, Response
from msgspec import Struct
from starlette.exceptions import HTTPException

from alarmd.accounts.names import TOKEN_MARK
from alarmd.cad.settings import cads_of
from alarmd.rules import orders
from alarmd.rules.cad_event import CadEvent, UnitTimes, cad_event
from alarmd.store import alarms
from alarmd.web.access import center_of, guarded, who_is
from alarmd.web.replies import (
    Term,
    accepted,
    durable,
    read,
    reply,
    returns,
)
from alarmd.web.roles import CAD

cads = guarded(CAD, "/api/v1")
viewers = guarded("viewer", "/api/v1")
routers = (viewers, cads)


class CadReceipt(Struct):
    """Says nothing of the place or the people, since a CAD's token can name any call's number."""

    number: str | None
    units: list[str]
    unit_times: list[UnitTimes]


@cads.post("/cad-events/{number}/status", **returns(CadReceipt))
async def report_status(request: Request, number: Term, body: orders.CadStatus) -> Response:
    """`number` is alarmd's, or while the alarm is open the CAD's own. Sending a report twice is harmless.

    An operator, who may read any call, gets the whole CAD event back.
    """
    center, by = center_of(request), who_is(request).name
    by_name = {cad.name: cad for cad in cads_of(center.settings)}
    if body.cad and body.cad not in by_name:
        raise HTTPException(422, f'cad: There is no [[cad]] named "{body.cad}".')
    # Of several, a report that names none still moves the units, and is credited to no CAD.
    cad = by_name.get(body.cad or by.removesuffix(TOKEN_MARK)) or (
        cads_of(center.settings)[0] if len(by_name) == 1 else None
    )
    name, open_alarms = cad.name if cad else "", center.board.open_alarms()
    # The CAD's own numbers could well look like ours, so ours are looked for first, and everywhere.
    alarm = next((a for a in open_alarms if a.cad_number == number), None)
    if not alarm and center.board.storage == "ok":
        alarm = await read(request, lambda connection: alarms.by_cad_number(connection, number))
    theirs = next(
        (a for a in open_alarms if name in a.cad_links and a.cad_links[name].number == number), None
    )
    if not (alarm := alarm if alarm and (alarm.is_open or not theirs) else theirs):
        raise HTTPException(404, "There is no such CAD event.")
    # Where several of ours share one of its codes, the first listed is meant.
    ours = {code: key for key, code in reversed(cad.dispositions.items())} if cad else {}
    fields = body.model_dump() | {"cad": name, "dispositions": [ours.get(d, d) for d in body.dispositions]}
    after = accepted(await durable(center.bus.act(alarm.id, "cad-status", fields, by)))
    event = cad_event(after, center.policy)
    may_read = who_is(request).may("viewer")
    return reply(event if may_read else CadReceipt(event.number, event.units, event.unit_times))


@viewers.get("/cad-events/{number}", **returns(CadEvent))
async def get_cad_event(request: Request, number: Term) -> Response:
    alarm = await read(request, lambda connection: alarms.by_cad_number(connection, number))
    if not alarm:
        raise HTTPException(404, "There is no such CAD event.")
    return reply(cad_event(alarm, center_of(request).policy))
