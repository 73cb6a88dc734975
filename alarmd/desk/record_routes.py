"""Reading the units and the log of signals."""

from functools import partial
from typing import Literal

from fastapi import Request, Response
from msgspec import Struct

from alarmd.desk import unit_roster
from alarmd.desk.signal_log import LoggedSignal, signal_log
from alarmd.web.access import center_of, guarded
from alarmd.web.replies import (
    Cursor,
    Limit,
    Page,
    Term,
    newest_first,
    read_if_up,
    reply,
    returns,
)

viewers = guarded("viewer", "/api/v1")
routers = (viewers,)


class UnitStatus(Struct):
    unit: str
    status: Literal["available", "dispatched", "on_scene"]
    alarm: str | None = None


@viewers.get("/units", **returns(Page[UnitStatus]))
async def list_units(request: Request) -> Response:
    """The roster, and any unit on a call or sent in the last 14 days. One on two calls shows its latest."""
    center, state = center_of(request), request.app.state
    # With the database down, the desk keeps the units that it last had.
    for listed in await read_if_up(
        request, lambda connection: [unit_roster.listed(connection, center.clock())]
    ):
        state.units = listed
    known = getattr(state, "units", ())
    units = {call_sign: UnitStatus(call_sign, "available") for call_sign in known}
    on_calls = [(unit, alarm.id) for alarm in center.board.open_alarms() for unit in alarm.assigned]
    for unit, alarm_id in sorted(on_calls, key=lambda pair: pair[0].arrived_at or pair[0].dispatched_at):
        units[unit.call_sign] = UnitStatus(
            unit.call_sign, "on_scene" if unit.arrived_at else "dispatched", alarm_id
        )
    return reply(Page([units[call_sign] for call_sign in sorted(units)], len(units)))


async def signal_page(
    request: Request, device: str | None, limit: int, cursor: str | None, counted: bool = True
) -> Page[LoggedSignal]:
    return await newest_first(request, partial(signal_log, device, counted=counted), "at", limit, cursor)


@viewers.get("/signals", **returns(Page[LoggedSignal]))
async def list_signals(
    request: Request, device: Term | None = None, limit: Limit = 100, cursor: Cursor = None
) -> Response:
    """Every stored signal, newest first, including retransmissions and codes that raise no alarm."""
    return reply(await signal_page(request, device, limit, cursor))
