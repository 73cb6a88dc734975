"""The pages about what is broken: health, one device, and repairs."""

import asyncio
from collections import defaultdict
from functools import partial

from fastapi import Request, Response
from sqlalchemy import func, select
from starlette.exceptions import HTTPException

from alarmd import mail, outbox
from alarmd.alarms import Alarm
from alarmd.center import Center
from alarmd.maps import plot
from alarmd.maps.records import MAPS, pins_of, with_pins
from alarmd.maps.views import figures
from alarmd.repairs import records
from alarmd.repairs.keeper import fault_of
from alarmd.store import devices, tables
from alarmd.supervision.disk import space
from alarmd.web.access import center_of, guarded
from alarmd.web.pages import PAGE, older_link
from alarmd.web.render import render
from alarmd.web.repair_routes import existing, fault_remains, repair_page
from alarmd.web.replies import Term, read, read_if_up

viewers = guarded("viewer", documented=False)
routers = (viewers,)

ROWS = 300
MAPS_SHOWN = 8
_o = tables.outbox.c
_MAIL_WAITING = (_o.lane == mail.LANE, outbox.WAITING)


def _troubles(request: Request) -> list[Alarm]:
    alarms = center_of(request).board.open_alarms()
    return sorted(
        (alarm for alarm in alarms if alarm.category == "trouble"), key=lambda alarm: alarm.raised_at
    )


def what_is_down(center: Center) -> dict[str, list[str]]:
    """By device, what is wrong with it."""
    status = defaultdict(list)
    for feed in center.feeds.down():
        for device in center.feeds.devices(feed):
            status[device.id].append(f"Cannot be heard: {feed.place} is down")
    for alarm in sorted(center.board.open_alarms(), key=lambda alarm: alarm.raised_at):
        if alarm.category == "trouble" and alarm.device and not alarm.restored_at:
            status[alarm.device].append(alarm.title)
    return dict(status)


@viewers.get("/health")
async def health(request: Request) -> Response:
    center, troubles = center_of(request), _troubles(request)
    # This page is most needed when the database is down, so it does without.
    repairs = await read_if_up(request, lambda connection: list(records.open_for(connection).values()))
    waiting = await read_if_up(request, lambda c: list(c.scalars(select(func.count()).where(*_MAIL_WAITING))))
    by_fault = {repair.fault: repair for repair in repairs}
    feeds = [(f, center.feeds.fault(f), center.feeds.devices(f)) for f in list(center.feeds.all.values())]
    status, inventory = await asyncio.to_thread(what_is_down, center), center.bus.inventory
    listed = sorted(inventory, key=lambda d: (d.id not in status, d.campus, d.building, d.id))
    maps = await read_if_up(request, lambda connection: with_pins(connection, inventory))
    drawn = [f for f in await asyncio.to_thread(figures, maps, inventory, status) if f.pins or f.plot]
    heard = await read_if_up(
        request, lambda c: list(devices.last_heard(c, [d.id for d in listed[:ROWS]]).items())
    )
    return render(
        request,
        "health.html",
        feeds=sorted(feeds, key=lambda row: (not row[1], row[0].place)),
        faults=[(a, by_fault.get(fault_of(a))) for a in troubles if not a.shelf and not a.restored_at],
        shelved=[alarm for alarm in troubles if alarm.shelf],
        devices=listed[:ROWS],
        total=len(listed),
        wrong=status,
        figures=sorted((f for f in drawn if f.down), key=lambda f: -f.down)[:MAPS_SHOWN] or drawn[:2],
        heard=dict(heard),
        disk=space(center.site.folder),
        storage=center.board.storage,
        mail_waiting=sum(waiting),
        mail_server=center.settings.email is not None,
    )


@viewers.get("/devices/{id:path}")
async def device_page(request: Request, id: Term) -> Response:
    center = center_of(request)
    device = center.bus.inventory.by_id.get(id)
    if not device:
        raise HTTPException(404, "There is no such device.")
    troubles = [alarm for alarm in _troubles(request) if alarm.device == id]
    maps, pins = await read(request, lambda connection: (MAPS.all(connection), pins_of(connection, id)))
    return render(
        request,
        "device.html",
        pins=[(maps[pin.map], pin, pin.doubt(device, maps[pin.map])) for pin in pins],
        plot=await asyncio.to_thread(plot.around, device, center.bus.inventory, 380, 195),
        device=device,
        troubles=troubles,
        out=next((alarm for alarm in troubles if alarm.condition == "out_of_service"), None),
        heard=(await read(request, lambda connection: devices.last_heard(connection, [id]))).get(id),
        history=await read(request, lambda connection: devices.history(connection, id)),
        repairs=(await repair_page(request, False, id, PAGE, None)).items,
    )


@viewers.get("/repairs")
async def repair_list(request: Request, state: str = "open", cursor: str | None = None) -> Response:
    settings = center_of(request).settings
    page = await repair_page(request, state != "all", None, PAGE, cursor)

    return render(
        request,
        "repairs.html",
        page=page,
        state=state,
        older=older_link(request, page.next),
        waiting=await read(request, lambda c: c.scalar(select(func.count()).where(*_MAIL_WAITING))),
        mail_server=settings.email is not None,
    )


@viewers.get("/repairs/{id}")
async def repair_record(request: Request, id: Term) -> Response:
    repair = await read(request, partial(existing, id))
    return render(request, "repair.html", repair=repair, remains=fault_remains(request, repair))
