"""Related emergencies as one incident: joining it, holding its callbacks, and sharing its units."""

from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from hashlib import blake2b
from typing import Any

from msgspec.structs import replace

from alarmd.alarms import Alarm, Membership, Unit
from alarmd.helpers.text import spaced
from alarmd.rules.change import Change

# With alarms from this many devices, people may be hiding, and a ringing phone could give them away.
WIDESPREAD = 3


def may_join_by_itself(alarm: Alarm) -> bool:
    """An officer in trouble always keeps a row of their own."""
    return alarm.is_call and not alarm.apart and alarm.condition != "officer_help"


def in_order(alarms: Iterable[Alarm]) -> list[Alarm]:
    """As they were pressed."""
    return sorted(alarms, key=lambda a: (a.raised_at, a.incident.position if a.incident else 0, a.id))


def latest(alarms: Iterable[Alarm]) -> Alarm:
    return max(reversed(in_order(alarms)), key=lambda alarm: alarm.last_at)


def count_devices(alarms: Iterable[Alarm]) -> int:
    return len({alarm.subject for alarm in alarms})


def buildings(alarms: Iterable[Alarm]) -> str:
    names = {name.casefold(): name for name in (a.place.building or a.place.location for a in alarms)}
    return ", ".join(names.values())


def summary(alarms: Sequence[Alarm]) -> str:
    """For a supervisor's phone."""
    return f"{len(alarms)} alarms in {buildings(in_order(alarms))}. Latest: {latest(alarms).place.location}"


def begin(first: Alarm, second: Alarm) -> Membership:
    """The id depends only on the two alarms, so it is the same in memory as it will be in the database."""
    digest = blake2b(f"{first.id} {second.id}".encode(), digest_size=6).hexdigest()
    return Membership(
        id=f"{int(first.raised_at.timestamp()):08x}{digest}", first=first.id, number=first.cad_number
    )


def began_at(incident: str) -> datetime:
    """Raises ValueError for what is no incident's id."""
    return datetime.fromtimestamp(int(incident[:8], 16), UTC)


def membership(alarm: Alarm) -> Membership:
    if not alarm.incident:
        raise ValueError("this alarm is in no incident")
    return alarm.incident


def update(change: Change, **fields: Any) -> None:
    change.set(incident=replace(membership(change.alarm), **fields))


def join(change: Change, known: Sequence[Membership]) -> None:
    """`known` holds the memberships of some of the alarms that are in the incident already."""
    last = max(known, key=lambda each: each.position)
    mine = Membership(
        id=last.id,
        first=last.first,
        number=last.number,
        position=last.position + (change.alarm.id != last.first),
        widespread=any(each.widespread for each in known),
    )
    change.set(incident=mine, apart=False)
    # A press that has just been noted as related needs no second entry.
    if not (change.entries and change.entries[-1].kind == "related"):
        change.log("incident_joined", "Now part of an incident.", incident=mine.id)
    if any(each.callbacks_held for each in known):
        hold_callback(change)


def leave(change: Change, note: str | None) -> None:
    """A held callback stays held, since nobody has said that the room is safe."""
    incident = change.alarm.incident_id
    change.set(incident=None, apart=True)
    change.note("incident_left", spaced("Taken out of the incident.", note), incident=incident)


def hold_callback(change: Change, note: str | None = None) -> None:
    if membership(change.alarm).callbacks_held:
        return
    update(change, callbacks_held=True)
    if change.alarm.callback_rule != "never":
        change.set(callback_rule="after_arrival", hold_shared=True)
    change.note("callback_held", spaced("The incident's callbacks are held until a unit is on scene.", note))


def hold_beside(change: Change, neighbours: Iterable[Alarm]) -> None:
    """A press that comes too late to join its building's incident may still be from someone who is hiding."""
    alarm = change.alarm
    if alarm.hold_shared or alarm.callback_bar:
        return
    held = (other for other in neighbours if other.incident and other.incident.callbacks_held)
    if any(not any(unit.arrived_at for unit in other.assigned) for other in held):
        change.set(callback_rule="after_arrival", hold_shared=True)
        with change.by_itself():
            change.note("callback_held", "Callback held, because of the incident in the same building.")


def catch_up(change: Change, others: Iterable[Alarm]) -> None:
    """Gives an alarm the units that are on its incident. They are recorded as sent to it now."""
    alarm, on_scene = change.alarm, dict[str, bool]()
    for other in others:
        # A unit that has reached another building has yet to reach this one.
        is_here = bool(alarm.building) and other.building == alarm.building
        for unit in other.assigned:
            arrived = is_here and bool(unit.arrived_at)
            on_scene[unit.call_sign] = on_scene.get(unit.call_sign, False) or arrived
    mine = {unit.call_sign for unit in alarm.assigned}
    if not (new := [call_sign for call_sign in on_scene if call_sign not in mine]):
        return
    times = {call_sign: change.at if on_scene[call_sign] else None for call_sign in new}
    units = (Unit(call_sign, change.at, arrived_at=at, checked_at=at) for call_sign, at in times.items())
    change.set(units=(*alarm.units, *units), held_at=None)
    update(change, caught_up_at=change.at)
    change.log("dispatched", f"{', '.join(new)} already on this incident.", units=new)


def check_room(change: Change, checked: bool, note: str | None) -> None:
    update(change, checked_at=change.at if checked else None)
    text = "An officer has checked this room." if checked else "This room has not been checked after all."
    change.note("room_checked", spaced(text, note), checked=checked)
