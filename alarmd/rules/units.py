"""The units on a call: sent, on scene, checked on and released."""

from typing import Any

from msgspec.structs import replace

from alarmd.alarms import Unit
from alarmd.helpers.text import spaced
from alarmd.policy import Policy
from alarmd.rules import orders
from alarmd.rules.change import Change, Refusal


def send(change: Change, body: orders.Dispatch) -> Refusal | None:
    alarm = change.alarm
    already = {unit.call_sign for unit in alarm.assigned}
    new = [call_sign for call_sign in dict.fromkeys(body.units) if call_sign not in already]
    if not new:
        return Refusal("wrong_state", f"Already on this call: {', '.join(body.units)}.")
    change.set(units=(*alarm.units, *(Unit(call_sign, change.at) for call_sign in new)), held_at=None)
    change.log("dispatched", f"Dispatched {', '.join(new)}.", units=new)
    if body.note:
        change.note("note", body.note)
    return None


def arrive(change: Change, body: orders.OneUnit, policy: Policy) -> Refusal | None:
    """Records a unit on scene, which releases a held callback."""
    unit = _find(change, body.unit)
    if isinstance(unit, Refusal):
        return unit
    if unit.arrived_at:
        return Refusal("wrong_state", f"Unit {body.unit} is already on scene.")
    _update(change, unit, arrived_at=change.at, checked_at=change.at, unanswered=0)
    change.log("arrived", spaced(f"Unit {body.unit} on scene.", body.note), unit=body.unit)
    return None


def release(change: Change, body: orders.Release, policy: Policy) -> Refusal | None:
    """Puts one unit back in service. Calling off a unit that has not arrived takes a reason."""
    unit = _find(change, body.unit)
    if isinstance(unit, Refusal):
        return unit
    alarm = change.alarm
    by_officer = policy.first_on_scene_cancels_backup and alarm.attended_at
    if not (unit.arrived_at or by_officer or alarm.cancel_verified or body.reason):
        return Refusal("bad_input", f"Give a reason for calling off unit {body.unit} before it arrives.")
    _update(change, unit, cleared_at=change.at)
    what = "back in service" if unit.arrived_at else "called off"
    change.note("unit_released", spaced(f"Unit {body.unit} {what}.", body.reason, body.note), unit=body.unit)
    return None


def check(change: Change, body: orders.UnitCheck, policy: Policy) -> Refusal | None:
    """Records that a unit reported, or did not answer when called."""
    unit = _find(change, body.unit)
    if isinstance(unit, Refusal):
        return unit
    unanswered = 0 if body.answered else unit.unanswered + 1
    _update(change, unit, checked_at=change.at, unanswered=unanswered)
    what = "reported in" if body.answered else f"did not answer (try {unanswered})"
    change.log("unit_checked", spaced(f"Unit {body.unit} {what}.", body.note), unit=body.unit)
    return None


def _find(change: Change, call_sign: str) -> Unit | Refusal:
    missing = Refusal("wrong_state", f"Unit {call_sign} is not on this call. Dispatch it first.")
    return next((unit for unit in change.alarm.assigned if unit.call_sign == call_sign), missing)


def _update(change: Change, unit: Unit, **fields: Any) -> None:
    change.set(units=tuple(replace(u, **fields) if u is unit else u for u in change.alarm.units))
