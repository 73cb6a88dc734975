"""What is said on the air during a call: holding the channel, the response mode, and an officer's place."""

from alarmd.alarms import Place
from alarmd.helpers.text import spaced
from alarmd.policy import Policy
from alarmd.rules import new_press, orders
from alarmd.rules.change import Change, Refusal


def set_channel(change: Change, body: orders.Channel, policy: Policy) -> Refusal | None:
    """Records that the radio channel is held for this call, or released."""
    if change.alarm.channel_held == body.held:
        return Refusal(
            "wrong_state", f"The channel is {'already' if body.held else 'not'} held for this call."
        )
    change.set(channel_held=body.held, channel_at=change.at)
    text = "Channel held for this call." if body.held else "Channel released."
    change.note("channel", spaced(text, body.note), held=body.held)
    return None


def set_response(change: Change, body: orders.ResponseMode, policy: Policy) -> Refusal | None:
    """Changes the response mode, or acknowledges a unit's change of it."""
    change.set(response=body.mode)
    who = body.unit and f"Asked for by {body.unit}, and acknowledged."
    text = spaced(f"Changed to {getattr(policy.responses, body.mode)}.", who, body.note)
    change.note("response", text, mode=body.mode)
    return None


def locate(change: Change, body: orders.Locate, policy: Policy) -> Refusal | None:
    """Says where an officer in trouble is, or a sender that the device list does not place."""
    alarm = change.alarm
    if alarm.condition != "officer_help" and (alarm.device or alarm.choices):
        return Refusal("wrong_state", "The device list gives this alarm's place. Add a note instead.")
    if not body.location:
        return Refusal("bad_input", "Give the place.")
    change.set(place=Place(name=body.location, extension=alarm.place.extension), point=None)
    change.note("identified", f"The place is {body.location}. It was {alarm.place.location}.")
    new_press.leave_scene(change)
    return None
