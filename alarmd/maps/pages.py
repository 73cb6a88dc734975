"""The pages that show maps, the one that pins devices on them, and the map on an alarm's card."""

import asyncio
import heapq
from collections.abc import Mapping
from functools import partial

from fastapi import Request, Response
from fastapi.responses import HTMLResponse
from msgspec.structs import replace

from alarmd.desk.alarm_routes import find_alarm
from alarmd.devices import Device
from alarmd.maps import plot, views
from alarmd.maps.pictures import SIZE_LIMIT, TOO_LARGE
from alarmd.maps.routes import existing, maps_with_pins, one_map
from alarmd.readiness.asking import ask, readiness_of
from alarmd.rules.intake import place_of
from alarmd.web.access import center_of, guarded
from alarmd.web.render import render, templates
from alarmd.web.replies import Term, read, read_if_up, reply

viewers, supervisors = guarded("viewer", documented=False), guarded("supervisor", documented=False)
routers = (viewers, supervisors)

_OFFERED = 100
# The room that a plot can count on, in pixels.
_ON_THE_CARD = 560, 170
_UPLOAD: Mapping[str, object] = {"limit": SIZE_LIMIT, "too_large": TOO_LARGE}


@viewers.get("/maps")
async def map_list(request: Request) -> Response:
    center, maps = center_of(request), await maps_with_pins(request)
    down = await ask(request, lambda tally: {*tally.by_state["down"], *tally.by_state["at_risk"]})
    figures = await asyncio.to_thread(views.figures, maps, center.bus.inventory, down)
    doubted = {each.id: sum(bool(pinned.doubt) for pinned in pins) for each, pins in maps}
    states = await readiness_of(request, *(device for figure in figures for device in figure.devices))
    return render(request, "maps.html", 200, figures=figures, states=states, doubted=doubted, **_UPLOAD)


@viewers.get("/maps/{id}")
async def map_page(request: Request, id: Term, device: Term = "") -> Response:
    shown, pins = await one_map(request, id)
    good = [pinned for pinned in pins if not pinned.doubt]
    states = await readiness_of(request, *(pinned.device for pinned in good))
    return render(request, "map.html", map=shown, pins=good, chosen=device, states=states)


@viewers.get("/alarms/{id}/map")
async def card_map(request: Request, id: Term) -> Response:
    """A piece of a page, empty if there is nothing to show. A plot needs no database."""
    center = center_of(request)
    alarm, inventory = center.board.get(id) or await find_alarm(request, id), center.bus.inventory
    devices = views.devices_of(alarm, inventory)
    maps = await read_if_up(request, partial(views.pinned, devices)) if devices else []
    plotted = None
    if not maps and len({plot.coordinates(device) for device in devices}) == 1:
        # By the alarm's name for it, since on a shared line it may be any of the cars.
        middle = replace(devices[0], name=alarm.place.name)
        plotted = await asyncio.to_thread(plot.around, middle, inventory, *_ON_THE_CARD)
    return HTMLResponse(templates.get_template("card_map.html").render(maps=maps[:2], plot=plotted))


@supervisors.get("/setup/maps/{id}")
async def pinning_page(request: Request, id: Term, device: Term = "") -> Response:
    shown = await read(request, partial(existing, id))
    return render(request, "pinning.html", 200, map=shown, chosen=device, **_UPLOAD)


@supervisors.get("/setup/maps/{id}/devices")
async def devices_to_pin(request: Request, id: Term, q: Term = "") -> Response:
    """Doubted pins first, then the devices of the building and floor that the map is named for."""
    (shown, pins), words = await one_map(request, id), q.casefold().split()
    doubted, name = {pinned.device.id for pinned in pins if pinned.doubt}, shown.name.casefold()
    on_it, parts = {pinned.device.id for pinned in pins}, name.replace(",", " ").split()

    def order(d: Device) -> tuple[bool | str, ...]:
        here = bool(d.building) and d.building.casefold() in name
        near = (d.id not in doubted, not here, not (here and d.floor.casefold() in parts))
        return *near, d.building, d.floor.zfill(4), d.room.zfill(8), d.id

    def find() -> dict[str, object]:
        in_use = (d for d in center_of(request).bus.inventory if not d.retired or d.id in on_it)
        found = [d for d in in_use if all(word in d.search_text for word in words)]
        first = heapq.nsmallest(_OFFERED, found, key=order)
        items = [{"device": d.id, "name": d.name, "location": place_of(d).location} for d in first]
        return {"items": items, "total": len(found)}

    return reply(await asyncio.to_thread(find))
