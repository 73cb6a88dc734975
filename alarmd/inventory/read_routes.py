"""Reading the device list."""

from typing import Any

from fastapi import Request, Response
from msgspec.structs import asdict
from starlette.exceptions import HTTPException

from alarmd.devices import Device
from alarmd.inventory.columns import PRIVATE
from alarmd.readiness.asking import ask, readiness_of
from alarmd.readiness.states import Readiness, State
from alarmd.store import devices
from alarmd.web.access import center_of, guarded
from alarmd.web.replies import (
    Cursor,
    Limit,
    Page,
    Term,
    first_page,
    read,
    read_cursor,
    reply,
    returns,
)

viewers = guarded("viewer", "/api/v1")
routers = (viewers,)

_KEPT_BACK = (*PRIVATE, "lists_changed")


def _device_fields(device: Device, readiness: Readiness) -> dict[str, Any]:
    fields = {name: value for name, value in asdict(device).items() if name not in _KEPT_BACK}
    return fields | {"readiness": readiness}


@viewers.get("/devices", **returns(Page[dict[str, Any]]))
async def list_devices(
    request: Request,
    device: Term | None = None,
    limit: Limit = 100,
    cursor: Cursor = None,
    readiness: State | None = None,
) -> Response:
    """With `readiness`, those in that state."""
    in_state = await ask(request, lambda tally: set(tally.by_state[readiness])) if readiness else None
    by_id = center_of(request).bus.inventory.by_id
    matching = sorted(id for id in by_id if device in (None, id) and (in_state is None or id in in_state))
    after = read_cursor(cursor, str) or ""
    ids, more = first_page([id for id in matching if id > after], limit, str)
    states = await readiness_of(request, *(by_id[id] for id in ids))
    return reply(
        Page([_device_fields(by_id[id], state) for id, state in states.items()], len(matching), more)
    )


@viewers.get("/devices/{id:path}", **returns(dict[str, Any]))
async def get_device(request: Request, id: Term) -> Response:
    """The inventory's columns, with `readiness`, `last_heard_at` and `readings`."""
    device, heard, readings = await read(
        request, lambda c: (devices.by_id(c, id), devices.last_heard(c, [id]), devices.readings(c, id))
    )
    if not device:
        raise HTTPException(404, "There is no such device.")
    center = center_of(request)
    readings |= center.readings.of(id, center.clock())
    fields = _device_fields(device, (await readiness_of(request, device))[id])
    return reply({**fields, "last_heard_at": heard.get(id), "readings": readings})
