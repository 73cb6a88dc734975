"""The pages that import a list, and add, edit or enrol a device."""

import asyncio
from typing import Any
from urllib.parse import quote

from fastapi import Request, Response
from fastapi.responses import RedirectResponse
from starlette.exceptions import HTTPException

from alarmd.call_lists.departments import department
from alarmd.desk.signal_log import LoggedSignal
from alarmd.devices import Device, Inventory
from alarmd.inventory import unlisted
from alarmd.inventory.checks import is_monitored
from alarmd.inventory.columns import COLUMNS
from alarmd.inventory.csv_file import as_text
from alarmd.inventory.edit_routes import find_heard
from alarmd.inventory.grid import SIZE_LIMIT
from alarmd.inventory.lines import numbering_of
from alarmd.inventory.pages import DEVICES_SHOWN
from alarmd.store.devices import last_heard
from alarmd.web.access import center_of, guarded, who_is
from alarmd.web.render import render, templates
from alarmd.web.replies import Term, read

admins = guarded("admin", documented=False)
supervisors = guarded("supervisor", documented=False)
routers = (admins, supervisors)

KINDS = {
    "panic": "Panic button",
    "codeblue": "Blue light phone",
    "elevator": "Elevator phone",
    "generator": "Generator",
    "ups": "UPS",
    "equipment": "Other equipment",
}
_SUGGESTED = 500


def _is_unlisted(signal: LoggedSignal) -> bool:
    return not signal.device and unlisted.may_be_a_device(signal.address, signal.condition)


templates.tests |= {"monitored": is_monitored, "unlisted": _is_unlisted}


@admins.get("/setup/import")
async def import_page(request: Request) -> Response:
    return render(request, "import.html", kinds=KINDS, columns=COLUMNS, limit=SIZE_LIMIT)


@supervisors.get("/setup/unmonitored")
async def unmonitored(request: Request) -> Response:
    silent = [d for d in center_of(request).bus.inventory if not (d.retired or is_monitored(d))]
    heard = await read(request, lambda connection: last_heard(connection, [device.id for device in silent]))
    silent = [device for device in silent if device.id not in heard]
    return render(request, "unmonitored.html", devices=silent[:DEVICES_SHOWN], total=len(silent), kinds=KINDS)


@supervisors.get("/setup/device")
async def device_form(request: Request, id: Term = "", signal: Term = "", alarm: Term = "") -> Response:
    center, inventory = center_of(request), center_of(request).bus.inventory
    numbering = numbering_of(center.settings)
    shared: dict[str, Any] = {
        "kinds": KINDS,
        "conditions": center.conditions,
        "buildings": _buildings(inventory),
    }
    if signal or alarm:
        heard = await find_heard(request, signal or alarm)
        if owner := await asyncio.to_thread(unlisted.owner, heard, inventory, numbering):
            return RedirectResponse(f"/devices/{quote(owner, safe='')}", 303)
        return render(request, "enrol.html", heard=heard, alarm=alarm, **shared)
    if id and not who_is(request).may("admin"):
        raise HTTPException(403, 'Changing a device needs the role "admin".')
    device = inventory.by_id.get(id) if id else Device(id="", kind="panic")
    if not device:
        raise HTTPException(404, "There is no such device.")
    recent = [] if id else await read(request, lambda c: unlisted.recent(c, inventory, numbering))
    values = {column: as_text(getattr(device, column)) for column in COLUMNS if column != "code_word"}
    shared["has_department"] = bool(department(device))
    return render(request, "device_form.html", device=device, values=values, recent=recent, **shared)


def _buildings(inventory: Inventory) -> list[str]:
    """Offered as one types, because alarms are related only if their buildings are spelt alike."""
    return sorted({device.building for device in inventory} - {""})[:_SUGGESTED]
