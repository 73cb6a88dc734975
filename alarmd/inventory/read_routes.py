"""Reading the device list."""

from typing import Any

from fastapi import Request, Response
from msgspec.structs import asdict
from starlette.exceptions import HTTPException

from alarmd.devices import Device
from alarmd.store import devices
from alarmd.web.access import center_of, guarded
from alarmd.web.replies import (
    Cursor,
    Limit,
    Page,
    Term,
    read,
    read_cursor,
    reply,
    returns,
    write_cursor,
)

viewers = guarded("viewer", "/api/v1")
routers = (viewers,)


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
