"""An open alarm's call list. It is read from memory alone, so it shows while the database is down."""

from fastapi import Request, Response
from msgspec import Struct

from alarmd.alarms import Alarm
from alarmd.call_lists.entries import Directory
from alarmd.call_lists.lists import Owners, entries_of
from alarmd.escalation.contacts import ContactList
from alarmd.escalation.settings import escalation_of
from alarmd.rules.call_list import hold_on
from alarmd.web.access import center_of, guarded, who_is
from alarmd.web.open_alarms import devices_of, open_alarm, with_incident
from alarmd.web.replies import Term, reply, returns

viewers = guarded("viewer", "/api/v1/alarms")
routers = (viewers,)


class Person(Struct):
    name: str
    # Null while the list is held, and for a role below operator. Empty if no number is known.
    numbers: str | None


class AlarmCallList(Struct):
    departments: list[str]
    people: list[Person]
    # Why nobody may be rung yet. Empty if they may.
    held: str


@viewers.get("/{id}/call-list", **returns(AlarmCallList))
async def get_call_list(request: Request, id: Term) -> Response:
    """Whom to phone, in order: for this alarm, and then for the rest of its incident."""
    center, who, alarm = center_of(request), who_is(request), open_alarm(request, id)
    inventory, alarms = center.bus.inventory, with_incident(request, alarm)
    devices = devices_of(alarms, inventory, or_building=True)
    entries = dict.fromkeys(entry for device in devices for entry in entries_of(device, inventory))
    held = hold_on(alarm, alarms, _nearby(request, alarms)) if entries else ""
    # At night the desk needs a keyholder's home number, unless the site has itself said who may see those.
    escalation = escalation_of(center.settings)
    with_home = "home_numbers_role" not in escalation.model_fields_set or who.may(
        escalation.home_numbers_role
    )
    directory = Directory(center.part(ContactList).by_id.values())
    # Someone who is on two of the lists is rung once.
    numbers: dict[str, tuple[str, list[str]]] = {}
    for entry in entries:
        known = numbers.setdefault(entry.name.casefold(), (entry.name, []))[1]
        known.append(directory.numbers(entry, with_home))
    shown = who.may("operator") and not held
    people = [
        Person(name, "; or ".join(dict.fromkeys(filter(None, known))) if shown else None)
        for name, known in numbers.values()
    ]
    departments = list(dict.fromkeys(filter(None, map(Owners(inventory).of, devices))))
    return reply(AlarmCallList(departments, people, held))


def _nearby(request: Request, alarms: list[Alarm]) -> list[Alarm]:
    def spot(alarm: Alarm) -> tuple[str, str]:
        return alarm.place.campus.casefold(), alarm.place.building.casefold() or alarm.subject

    spots = set(map(spot, alarms))
    return [
        a for a in center_of(request).board.open_alarms() if a.category == "emergency" and spot(a) in spots
    ]
