"""The Health page: feeds, faults, and what is down where."""

import asyncio

from fastapi import Request, Response

from alarmd.maps.records import with_pins
from alarmd.maps.views import figures
from alarmd.outbox import mail
from alarmd.repairs import records
from alarmd.repairs.faults import open_troubles, what_is_down
from alarmd.repairs.keeper import fault_of
from alarmd.store import devices
from alarmd.supervision.disk import space
from alarmd.web.access import center_of, guarded
from alarmd.web.render import render
from alarmd.web.replies import read_if_up

viewers = guarded("viewer", documented=False)
routers = (viewers,)

ROWS = 300
MAPS_SHOWN = 8


@viewers.get("/health")
async def health(request: Request) -> Response:
    center, troubles = center_of(request), open_troubles(center_of(request).board)
    # This page is most needed when the database is down, so it does without.
    repairs = await read_if_up(request, lambda connection: list(records.open_for(connection).values()))
    waiting = await read_if_up(request, lambda connection: [mail.count_waiting(connection)])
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
