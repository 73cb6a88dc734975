"""An open alarm takes the place of the device that has just been listed for it."""

from collections.abc import Callable

from alarmd.alarms import Alarm
from alarmd.devices import Inventory
from alarmd.rules.change import Change, Refusal
from alarmd.rules.intake import place_of
from alarmd.rules.orders import Order
from alarmd.signals import Complainant
from alarmd.text import spaced

ACTION = "enrolled"
PANEL_HINT = "Other devices on the same panel are in"


def take_place(
    alarm: Alarm, order: Order, inventory: Inventory, open_at: Callable[[str], list[Alarm]]
) -> Change | Refusal:
    device = inventory.by_id.get(order.fields["device"])
    if not (device and alarm.is_open):
        return Refusal("wrong_state", "The alarm is over, or the device is not listed.")
    change, place = Change(alarm, order.at, order.by), place_of(device)
    # A guess at the building must not stand beside the real one.
    change.set(device=device.id, place=place, detail=alarm.detail.partition(PANEL_HINT)[0].strip())
    # The next press will come under the device's name, and must join this alarm.
    subject = spaced(f"device:{device.id}", order.fields["part"], by="#")
    if not any(other.condition == alarm.condition for other in open_at(subject)):
        change.set(subject=subject)
    if alarm.category == "emergency":
        if device.person or (device.extension and not alarm.complainant):
            change.set(
                complainant=Complainant(device.person, device.address, place.extension, device.confidential)
            )
        if device.callback in ("never", "after_arrival") and alarm.callback_rule != "never":
            change.set(callback_rule=device.callback)
    change.note("identified", f"Now listed as {device.id}, at {place.location}.", device=device.id)
    return change
