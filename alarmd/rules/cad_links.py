"""What passes between a call and the agency's own CAD."""

from msgspec.structs import replace

from alarmd.alarms import CadLink, Unit
from alarmd.helpers.text import spaced
from alarmd.policy import Policy
from alarmd.rules import orders
from alarmd.rules.change import Change, Refusal


def _set(change: Change, cad: str, link: CadLink) -> None:
    change.set(cad_links=change.alarm.cad_links | {cad: link})


def delivered(change: Change, body: orders.CadDelivered, policy: Policy) -> Refusal | None:
    link = change.alarm.cad_links.get(body.cad) or CadLink(change.at)
    if link.delivered_at and body.number in ("", link.number):
        return None
    _set(
        change,
        body.cad,
        replace(link, delivered_at=link.delivered_at or change.at, number=body.number or link.number),
    )
    text = f"{body.cad} has the call{f' as {body.number}' * bool(body.number)}."
    if link.entered_by and body.number != link.number:
        change.note(
            "cad_duplicate", f"{text} It was also entered by hand as {link.number}: close one of the two."
        )
    else:
        change.log("cad_delivered", text)
    return None


def entered(change: Change, body: orders.CadNumber, policy: Policy) -> Refusal | None:
    """Records that the call was typed into a CAD. Nothing more about it is sent there."""
    links = change.alarm.cad_links
    waiting = [name for name, link in links.items() if link.waiting] or list(links)
    cad = body.cad or (waiting[0] if len(waiting) == 1 else "")
    if cad not in links:
        return Refusal(
            "bad_input", f"Say which CAD: {', '.join(links)}." if links else "No CAD is to get this."
        )
    if links[cad].delivered_at and links[cad].number == body.number:
        return None
    if links[cad].delivered_at:
        arrived = spaced(f"It has reached {cad} by itself", links[cad].number and f"as {links[cad].number}")
        change.note(
            "cad_duplicate", f"{arrived}, and was also entered as {body.number}: close one of the two."
        )
        _set(change, cad, replace(links[cad], entered_by=change.by or ""))
        return None
    _set(change, cad, replace(links[cad], number=body.number, entered_by=change.by or ""))
    change.note("cad_entered", f"Entered in {cad} by hand as {body.number}.", number=body.number)
    return None


def report(change: Change, body: orders.CadStatus, policy: Policy) -> Refusal | None:
    """Reports can come late, twice or out of order. None takes back a later one, or silences the desk."""
    link = change.alarm.cad_links.get(body.cad)
    # What was typed in by hand is still not to be sent there.
    if body.cad and not (link and link.entered_by):
        delivered(change, orders.CadDelivered(cad=body.cad, number=body.number or ""), policy)
    if not change.alarm.is_open:
        if body.status != "received":
            what = spaced(", ".join(body.units), body.status, ", ".join(body.dispositions))
            change.log(
                "cad_status", spaced(f"The CAD reported, after the alarm was cleared: {what}.", body.note)
            )
        return None
    if body.status != "received":
        for call_sign in dict.fromkeys(body.units or [unit.call_sign for unit in change.alarm.assigned]):
            _move(change, call_sign, body.status)
    known = tuple(name for name in dict.fromkeys(body.dispositions) if name in policy.dispositions)
    named = ", ".join(policy.dispositions.get(name, name) for name in body.dispositions)
    for text in (named and f"The CAD's disposition: {named}.", body.note):
        if text and not any((note.by, note.text) == (change.by, text) for note in change.alarm.notes):
            change.note("cad_status", text)
    change.set(proposed=known or change.alarm.proposed)
    return None


def _move(change: Change, call_sign: str, status: str) -> None:
    units, at = change.alarm.units, change.at
    before = next((unit for unit in reversed(units) if unit.call_sign == call_sign), None)
    if before and before.earlier and status == "dispatched":
        before = None  # It is being sent again, for a press that came after it left.
    if before and before.earlier and before.arrived_at and status == "arrived":
        # This may be a late copy of its first arrival, and must not release a held callback.
        text = f"The CAD reported {call_sign} on scene, but not sent again. If it is back, dispatch it here."
        if not any(note.text == text and note.at >= change.alarm.last_at for note in change.alarm.notes):
            change.note("cad_status", text)
    unit = before or Unit(call_sign, at)
    if not before:
        change.set(held_at=None)
        change.log("dispatched", f"Dispatched {call_sign}.", units=[call_sign])
    if status == "arrived" and not unit.arrived_at:
        unit = replace(unit, arrived_at=unit.cleared_at or at, checked_at=at)
        change.log("arrived", f"Unit {call_sign} on scene.", unit=call_sign)
    if status == "cleared" and not unit.cleared_at:
        unit = replace(unit, cleared_at=at)
        change.note("unit_released", f"Unit {call_sign} back in service.", unit=call_sign)
    change.set(units=tuple(unit if each is before else each for each in units) if before else (*units, unit))
