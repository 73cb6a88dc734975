"""What a signal does to an alarm."""

import re
from collections.abc import Mapping
from datetime import datetime, timedelta

from msgspec.structs import replace

from alarmd.alarms import Alarm, Place
from alarmd.conditions import Condition
from alarmd.devices import Device
from alarmd.helpers.text import spaced
from alarmd.policy import CallType, Policy
from alarmd.rules import new_press
from alarmd.rules.change import Change
from alarmd.signals import Complainant, Signal

# How long a node that wakes from a freeze takes to read what was sent to it meanwhile.
WAKING = timedelta(seconds=1)


def is_repeat(signal: Signal, at: datetime, seen: Mapping[str, datetime], alarm_open: bool) -> bool:
    """Whether the sender's own sequence or id proves this a retransmission. In doubt, it is a press."""
    for key in signal.keys:
        if key.name not in seen:
            continue
        if key.seconds is None:
            return True
        heard = seen[key.name]
        # Of two nodes that hear one message, the later may store it first, and its alarm may be over by now.
        if abs((at - heard).total_seconds()) < key.seconds and (alarm_open or heard > at):
            return True
        if signal.unread_since and signal.unread_since <= heard < (signal.unread_until or at - WAKING):
            return True
    return False


def open_alarm(
    signal: Signal, at: datetime, condition: Condition, device: Device | None, subject: str, policy: Policy
) -> Change:
    loud = condition.loud if signal.loud is None else signal.loud
    alarm = Alarm(
        id=signal.id,
        subject=subject,
        origin=signal.origin,
        device=(device.id or None) if device else None,
        category="emergency" if condition.category == "emergency" else "trouble",
        condition=condition.name,
        title=condition.title,
        loud=loud,
        place=place_of(device) if device else _unlisted_place(signal),
        detail=signal.detail,
        priority=min(3, policy.trouble_priority) if loud else policy.trouble_priority,
        state="unacknowledged",
        raised_at=at,
        last_at=at,
        doubt=signal.doubt,
    )
    change = Change(alarm, at, signal.by_hand.operator if signal.by_hand else None)
    if alarm.category == "emergency":
        _classify(change, signal, device, policy)
    doubt = signal.doubt and f"Unverified: {signal.doubt}"
    how = "Entered by hand" if signal.by_hand else "Received"
    change.log("raised", spaced(f"{how}: {change.alarm.title}.", signal.detail, doubt), signal=signal.id)
    if signal.by_hand:
        # The operator who typed it needs no bell to learn of it.
        change.move("acknowledge")
        change.set(acknowledged_at=at, handler=change.by)
        if signal.detail:
            change.note("note", signal.detail)
    return change


def _unlisted_place(signal: Signal) -> Place:
    return Place(name=signal.place or signal.address, extension=signal.call.number if signal.call else "")


def place_of(device: Device) -> Place:
    return Place(
        name=device.name or ("" if device.building else device.id),
        campus=device.campus,
        building=device.building,
        floor=device.floor,
        room=device.room,
        address=device.address,
        extension=device.extension.partition("|")[0].strip(),
        notes=device.notes,
        console=bool(device.console_url),
    )


def point_of(device: Device) -> tuple[float, float] | None:
    return (
        None if device.latitude is None or device.longitude is None else (device.latitude, device.longitude)
    )


def complainant_of(device: Device) -> Complainant | None:
    if not (device.person or device.extension):
        return None
    return Complainant(device.person, device.address, place_of(device).extension, device.confidential)


def _callback_rule(call_type: CallType, signal: Signal | None, device: Device | None, policy: Policy) -> str:
    own_rule = (signal and signal.call and signal.call.callback) or (device.callback if device else "")
    if signal and signal.condition == "officer_help":
        return call_type.callback or "never"
    return own_rule or call_type.callback or policy.callback


def _classify(change: Change, signal: Signal, device: Device | None, policy: Policy) -> None:
    name = signal.by_hand.call_type if signal.by_hand else signal.condition
    if name == "call" and device and f"{device.kind}_call" in policy.call_types:
        name = f"{device.kind}_call"
    call_type = policy.call_type(name)
    complainant = signal.by_hand.complainant if signal.by_hand else None
    if device and not complainant and (device.person or device.extension):
        complainant = complainant_of(device)
    elif signal.call and (signal.call.name or signal.call.number):
        complainant = Complainant(signal.call.name, phone=signal.call.number)
    if signal.by_hand and complainant and call_type.in_progress and not change.alarm.place.extension:
        change.set(place=replace(change.alarm.place, extension=complainant.phone))
    change.set(
        call_type=name,
        first_type=name if signal.call else "",
        title=call_type.name if name in policy.call_types else change.alarm.title,
        priority=call_type.priority,
        complainant=complainant,
        point=point_of(device) if device else None,
        callback_rule=_callback_rule(call_type, signal, device, policy),
    )


def signal_again(alarm: Alarm, signal: Signal, at: datetime, *, repeat: bool) -> Change:
    """An active signal for an alarm that is already open."""
    change = Change(alarm, at, signal.by_hand.operator if signal.by_hand else None)
    if alarm.doubt and not signal.doubt:
        change.set(doubt="")
        change.move("signal")
        change.log("confirmed", "Confirmed by a good signal.", signal=signal.id)
    if repeat or (signal.standing and not (alarm.category == "trouble" and alarm.restored_at)):
        if not repeat and alarm.category == "trouble" and _says_more(signal.detail, alarm.detail):
            change.set(detail=signal.detail)
            change.log("updated", signal.detail, signal=signal.id)
        return change
    change.move("signal")
    change.set(count=alarm.count + 1, last_at=at, restored_at=None, detail=signal.detail or alarm.detail)
    if alarm.category == "trouble":
        if may_be_an_emergency(signal):
            _sound_again(change)
        elif alarm.loud and alarm.state == "unacknowledged" and signal.condition == "bad_input":
            change.set(detail=alarm.detail)  # What made it sound stays on the card until someone has seen it.
        change.log("repeated", spaced(f"Again ({alarm.count + 1} in all).", signal.detail), signal=signal.id)
        return change
    if alarm.escalation and alarm.escalation.over:
        change.set(resounded_at=at)  # A CAD's unit can end a ladder with the alarm still sounding.
    # Whoever cancelled, said all was well or saw no need to go did not speak for this press.
    change.set(cancel_at=None, cancel_verified=False, skipped={})
    if alarm.callback_outcome == "all_is_well":
        new_press.forget_callback(change)
    caller = signal.by_hand and signal.by_hand.complainant
    reported = f"Reported by {spaced(caller.name, caller.phone, caller.address, by=', ')}." if caller else ""
    doubt = signal.doubt and f"Unverified: {signal.doubt}"
    text = spaced(f"Came in again ({alarm.count + 1} in all).", reported, signal.detail, doubt)
    change.note("pressed_again", text, signal=signal.id)
    return change


def may_be_an_emergency(signal: Signal) -> bool:
    """A trouble that tells of one message, which may have been a press. No shelf silences it."""
    return bool(signal.loud) and not signal.standing


def _sound_again(change: Change) -> None:
    alarm = change.alarm
    if change.move("unshelve"):
        change.remark("unshelved", "Shelving ended, because this message may be an emergency.")
    change.move("loud_signal")
    change.set(loud=True, shelf=None, priority=min(3, alarm.priority))
    if not alarm.loud or (alarm.escalation and alarm.escalation.over):
        change.set(resounded_at=change.at)


def _says_more(detail: str, before: str) -> bool:
    """A figure that drifts, such as a battery's voltage, is not worth a journal entry each time."""
    return bool(detail) and re.sub(r"[\d.]", "", detail) != re.sub(r"[\d.]", "", before)


def follow_device(
    change: Change, device: Device, signal: Signal | None = None, policy: Policy | None = None
) -> None:
    """This press comes from where the list has the device now, and from whoever it names there."""
    alarm, place = change.alarm, place_of(device)
    # An officer's radio moves, so the place that the operator entered stands.
    if alarm.category != "emergency" or (alarm.condition == "officer_help" and alarm.device):
        return
    # A caller's name from the phone system stands where the list has nobody to put in its place.
    kept = complainant_of(device) or (alarm.complainant if alarm.calls else None)
    change.set(device=device.id, place=place, point=point_of(device), complainant=kept)
    if policy:
        rule = _callback_rule(policy.call_type(alarm.first_type or alarm.call_type), signal, device, policy)
        # Another alarm's hold is on the phone, and stays for as long as the number does.
        held = alarm.hold_shared and place.extension == alarm.place.extension
        held |= bool(alarm.incident and alarm.incident.callbacks_held)
        change.set(callback_rule="after_arrival" if held and rule == "now" else rule, hold_shared=held)
    if (device.id, place, kept) == (alarm.device, alarm.place, alarm.complainant):
        return
    change.note("identified", f"The device list now puts it at {place.location}.", device=device.id)
    if (place.extension, kept) != (alarm.place.extension, alarm.complainant):
        new_press.forget_callback(change)
    if alarm.device and not place.is_at(alarm.place):
        new_press.leave_scene(change)


def hold_callback(change: Change, other: Alarm) -> None:
    """A phone that must not ring for one alarm must not ring for another."""
    if not other.callback_bar or change.alarm.callback_bar or change.alarm.hold_shared:
        return
    change.set(callback_rule="after_arrival", hold_shared=True)
    with change.by_itself():
        change.note(
            "callback_held", f"Callback held, because of the {other.title.lower()} at the same place."
        )


def restore(alarm: Alarm, signal: Signal, at: datetime) -> Change:
    change = Change(alarm, at)
    if alarm.restored_at:
        return change
    # One that chatters stays as it is until it has been quiet for a while.
    if not alarm.chattering:
        change.move("restore")
    change.set(restored_at=at)
    if alarm.category == "emergency":
        change.note("restored", "The device reset. This does not end the call.", signal=signal.id)
    else:
        change.log("restored", "Back to normal.", signal=signal.id)
    return change


def cancel(alarm: Alarm, signal: Signal, at: datetime) -> Change:
    """A cancel keyed in at the panel. Anyone could have been made to key it in."""
    change = Change(alarm, at)
    text = spaced("Cancel sent from the panel.", signal.detail, "This does not end the call.")
    change.note("panel_cancel", text, signal=signal.id)
    return change


def are_related(alarm: Alarm, other: Alarm, policy: Policy) -> bool:
    close = abs((alarm.last_at - other.last_at).total_seconds()) <= policy.related_seconds
    return close and alarm.subject != other.subject


def relate(change: Change, other: Alarm) -> None:
    """Flags an alarm as one of several in its building, and raises its priority one step, once."""
    if change.alarm.related_at:
        return
    priority = max(0, change.alarm.priority - 1)
    change.set(related_at=change.at, priority=priority)
    where = other.place.inside or other.place.location
    change.note(
        "related",
        f"Related: {other.title.lower()} in the same building ({where}). Priority is now {priority}.",
        other=other.id,
    )
