"""The list of devices, and the page of one."""

import asyncio

from fastapi import Request, Response
from starlette.exceptions import HTTPException

from alarmd.inventory.finding import find_devices
from alarmd.maps import plot
from alarmd.maps.records import MAPS, pins_of
from alarmd.readiness.asking import readiness_of
from alarmd.repairs.faults import open_troubles
from alarmd.repairs.routes import repair_page
from alarmd.store import devices
from alarmd.web.access import center_of, guarded
from alarmd.web.render import render
from alarmd.web.replies import PAGE, Term, read

viewers = guarded("viewer", documented=False)
routers = (viewers,)

DEVICES_SHOWN = 300


@viewers.get("/devices")
async def device_list(request: Request, q: Term = "") -> Response:
    shown, total = await asyncio.to_thread(find_devices, center_of(request).bus.inventory, q, DEVICES_SHOWN)
    heard = await read(request, lambda connection: devices.last_heard(connection, [d.id for d in shown]))
    return render(request, "devices.html", devices=shown, total=total, heard=heard, q=q)


@viewers.get("/devices/{id:path}")
async def device_page(request: Request, id: Term) -> Response:
    center = center_of(request)
    device = center.bus.inventory.by_id.get(id)
    if not device:
        raise HTTPException(404, "There is no such device.")
    troubles = [alarm for alarm in open_troubles(center.board) if alarm.device == id]
    maps, pins = await read(request, lambda connection: (MAPS.all(connection), pins_of(connection, id)))
    return render(
        request,
        "device.html",
        pins=[(maps[pin.map], pin, pin.doubt(device, maps[pin.map])) for pin in pins],
        plot=await asyncio.to_thread(plot.around, device, center.bus.inventory, 380, 195),
        device=device,
        readiness=(await readiness_of(request, device))[id],
        troubles=troubles,
        out=next((alarm for alarm in troubles if alarm.condition == "out_of_service"), None),
        heard=(await read(request, lambda connection: devices.last_heard(connection, [id]))).get(id),
        history=await read(request, lambda connection: devices.history(connection, id)),
        repairs=(await repair_page(request, False, id, PAGE, None)).items,
    )
