"""A new press on an open emergency gets its own response, whatever was done about the earlier ones."""

from msgspec.structs import replace

from alarmd.alarms import Unit
from alarmd.policy import Policy
from alarmd.rules.change import Change


def respond_afresh(change: Change, policy: Policy) -> None:
    alarm = change.alarm
    gone = [unit for unit in alarm.responding if unit.cleared_at]
    change.set(units=tuple(replace(u, earlier=True) if u in gone else u for u in alarm.units), proposed=())
    if alarm.response == "routine":
        change.set(response="")
    if alarm.incident and alarm.incident.checked_at:
        change.set(incident=replace(alarm.incident, checked_at=None))
        change.note("room_checked", "This room must be checked again.", checked=False)
    if gone and not alarm.assigned:
        change.set(needed_at=change.at)
        forget_callback(change)
        change.note("unit_needed", "The units sent before have left. This needs a unit again.")
    priority = max(0, policy.call_type(alarm.call_type).priority - bool(alarm.related_at))
    if priority < alarm.priority:
        change.set(priority=priority)
        change.note("priority", f"Priority is back to {priority}, for the new press.", priority=priority)


def forget_callback(change: Change) -> None:
    change.set(callback_outcome=None, callback_at=None, units_updated_at=None)


def leave_scene(change: Change) -> None:
    """The place has changed. A unit that reached the old one stays on the call, and has yet to arrive."""
    units = change.alarm.units
    there = [unit for unit in change.alarm.assigned if unit.arrived_at]
    done = (replace(u, cleared_at=change.at, earlier=True) if u in there else u for u in units)
    change.set(units=(*done, *(Unit(unit.call_sign, unit.dispatched_at) for unit in there)))
    if sent := ", ".join(unit.call_sign for unit in change.alarm.assigned):
        change.note("place_changed", f"Give the new place to {sent}. Nobody is on scene there.")
