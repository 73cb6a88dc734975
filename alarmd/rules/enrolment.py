"""What an open alarm takes from the device list when its device is listed or changed."""

from collections.abc import Callable

from alarmd.alarms import Alarm
from alarmd.devices import CALLBACK_RULES, Device, Inventory
from alarmd.helpers.text import spaced
from alarmd.rules.change import Change, Refusal
from alarmd.rules.intake import complainant_of, place_of, point_of
from alarmd.rules.orders import Order

ACTION = "enrolled"
PANEL_HINT = "Other devices on the same panel are in"

OpenAt = Callable[[str], list[Alarm]]


def take_place(alarm: Alarm, order: Order, inventory: Inventory, open_at: OpenAt) -> Change | Refusal:
    device = inventory.by_id.get(order.fields["device"])
    if not (device and alarm.is_open):
        return Refusal("wrong_state", "The alarm is over, or the device is not listed.")
    change = Change(alarm, order.at, order.by)
    enrol(change, device, order.fields["part"], open_at)
    return change


def enrol(change: Change, device: Device, part: str, open_at: OpenAt) -> None:
    alarm, place = change.alarm, place_of(device)
    # A guess at the building must not stand beside the real one.
    change.set(device=device.id, place=place, detail=alarm.detail.partition(PANEL_HINT)[0].strip())
    # The next press will come under the device's name, and must join this alarm.
    subject = spaced(f"device:{device.id}", part, by="#")
    if not any(other.condition == alarm.condition for other in open_at(subject)):
        change.set(subject=subject)
    if alarm.category == "emergency":
        # A caller's own name and number stand, unless the list names someone.
        listed = device.person or alarm.device or not alarm.complainant
        change.set(
            point=point_of(device), complainant=complainant_of(device) if listed else alarm.complainant
        )
        if _is_stricter(device, alarm):
            change.set(callback_rule=device.callback)
    if (alarm.device, alarm.place) != (device.id, place):
        change.note("identified", f"Now listed as {device.id}, at {place.location}.", device=device.id)


def _is_stricter(device: Device, alarm: Alarm) -> bool:
    return CALLBACK_RULES.index(device.callback or "now") > CALLBACK_RULES.index(alarm.callback_rule)


def newly_listed(alarm: Alarm, inventory: Inventory) -> tuple[Device, str] | None:
    """The device that has been listed for an alarm from an unknown one, and the part of it that alarmed."""
    if alarm.device:
        return None
    for address, part in ((alarm.subject, ""), alarm.subject.rpartition("#")[::2]):
        by_id = address.startswith("device:") and inventory.by_id.get(address.removeprefix("device:"))
        if device := by_id or inventory.by_source.get(address):
            return device, part
    return None


def newly_barred(alarm: Alarm, inventory: Inventory) -> Device | None:
    """The alarm's device, if the list has since barred calls to the number that the card offers."""
    device = inventory.by_id.get(alarm.device or "")
    same_phone = device and alarm.phone and place_of(device).extension == alarm.place.extension
    return device if device and same_phone and _is_stricter(device, alarm) else None


def follow_list(change: Change, inventory: Inventory, open_at: OpenAt) -> None:
    """Any other edit waits for the next press, since the person who pressed is where the device was."""
    if listed := newly_listed(change.alarm, inventory):
        enrol(change, *listed, open_at)
    elif device := newly_barred(change.alarm, inventory):
        change.set(callback_rule=device.callback)
        when = "never" if device.callback == "never" else "only once an officer is there"
        change.note("callback_held", f"The device list now says to phone this place {when}.")
