"""For what features add to the card: an open alarm, its incident and their devices, from memory."""

from collections.abc import Iterable

from fastapi import Request
from starlette.exceptions import HTTPException

from alarmd.alarms import Alarm
from alarmd.devices import Device, Inventory
from alarmd.web.access import center_of


def open_alarm(request: Request, id: str) -> Alarm:
    alarm = center_of(request).board.get(id)
    if not (alarm and alarm.is_open) or alarm.cover:
        raise HTTPException(404, "There is no such open alarm.")
    return alarm


def with_incident(request: Request, alarm: Alarm) -> list[Alarm]:
    """This alarm, and then the others of its incident."""
    members = center_of(request).board.members(alarm.incident_id) if alarm.incident else []
    return [alarm, *(each for each in members if each.id != alarm.id)]


def devices_of(alarms: Iterable[Alarm], inventory: Inventory, *, or_building: bool = False) -> list[Device]:
    """On a shared line, every phone that it may be. `or_building` stands in for an unlisted device."""
    found: dict[str, Device] = {}
    for alarm in alarms:
        listed = list(
            filter(None, map(inventory.by_id.get, [alarm.device] if alarm.device else alarm.choices))
        )
        found |= {device.id: device for device in listed}
        if or_building and not listed and (place := alarm.place).building:
            found[alarm.id] = Device(id="", kind="", campus=place.campus, building=place.building)
    return list(found.values())
