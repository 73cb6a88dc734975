"""Reading CAD events, units, devices and the log of signals."""

from functools import partial
from typing import Any, Literal

from fastapi import Request, Response
from msgspec import Struct
from msgspec.structs import asdict
from starlette.exceptions import HTTPException

from alarmd import roster
from alarmd.cad import CadEvent, cad_event
from alarmd.devices import Device
from alarmd.store import alarms, devices
from alarmd.store.signals import LoggedSignal, signal_log
from alarmd.web.access import center_of, guarded
from alarmd.web.replies import (
    Cursor,
    Limit,
    Page,
    Term,
    newest_first,
    read,
    read_cursor,
    read_if_up,
    reply,
    returns,
    write_cursor,
)

viewers = guarded("viewer", "/api/v1")
routers = (viewers,)


@viewers.get("/cad-events/{number}", **returns(CadEvent))
async def get_cad_event(request: Request, number: Term) -> Response:
    alarm = await read(request, lambda connection: alarms.by_cad_number(connection, number))
    if not alarm:
        raise HTTPException(404, "There is no such CAD event.")
    return reply(cad_event(alarm, center_of(request).policy))


class UnitStatus(Struct):
    unit: str
    status: Literal["available", "dispatched", "on_scene"]
    alarm: str | None = None


@viewers.get("/units", **returns(Page[UnitStatus]))
async def list_units(request: Request) -> Response:
    """The roster, and any unit on a call or sent in the last 14 days. One on two calls shows its latest."""
    center, state = center_of(request), request.app.state
    # With the database down, the desk keeps the units that it last had.
    for listed in await read_if_up(request, lambda connection: [roster.listed(connection, center.clock())]):
        state.units = listed
    known = getattr(state, "units", ())
    units = {call_sign: UnitStatus(call_sign, "available") for call_sign in known}
    on_calls = [(unit, alarm.id) for alarm in center.board.open_alarms() for unit in alarm.assigned]
    for unit, alarm_id in sorted(on_calls, key=lambda pair: pair[0].arrived_at or pair[0].dispatched_at):
        units[unit.call_sign] = UnitStatus(
            unit.call_sign, "on_scene" if unit.arrived_at else "dispatched", alarm_id
        )
    return reply(Page([units[call_sign] for call_sign in sorted(units)], len(units)))


def _device_fields(device: Device) -> dict[str, Any]:
    return {
        name: value for name, value in asdict(device).items() if name not in ("code_word", "cancel_names")
    }


@viewers.get("/devices", **returns(Page[dict[str, Any]]))
async def list_devices(
    request: Request, device: Term | None = None, limit: Limit = 100, cursor: Cursor = None
) -> Response:
    by_id = center_of(request).bus.inventory.by_id
    matching = sorted(id for id in by_id if device in (None, id))
    after = read_cursor(cursor, str) or ""
    rest = [id for id in matching if id > after]
    more = write_cursor(rest[limit - 1]) if len(rest) > limit else None
    return reply(Page([_device_fields(by_id[id]) for id in rest[:limit]], len(matching), more))


@viewers.get("/devices/{id:path}", **returns(dict[str, Any]))
async def get_device(request: Request, id: Term) -> Response:
    """The inventory's columns, with `last_heard_at` and `readings`."""
    device, heard, readings = await read(
        request, lambda c: (devices.by_id(c, id), devices.last_heard(c, [id]), devices.readings(c, id))
    )
    if not device:
        raise HTTPException(404, "There is no such device.")
    center = center_of(request)
    readings |= center.readings.of(id, center.clock())
    return reply({**_device_fields(device), "last_heard_at": heard.get(id), "readings": readings})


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
