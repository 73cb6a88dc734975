"""Setting a trouble aside for a stated time, and collapsing one that chatters."""

from datetime import datetime, timedelta

from alarmd.alarms import Alarm
from alarmd.helpers.text import spaced
from alarmd.policy import Policy
from alarmd.rules import orders
from alarmd.rules.change import Change, Refusal
from alarmd.signals import Shelf

OUT_OF_SERVICE = "out_of_service"
# A loud trouble that has been flickering, and then lasts this long, is the real thing.
HOLDING = timedelta(seconds=60)


def shelve(change: Change, body: orders.Shelve, policy: Policy) -> Refusal | None:
    """Quiets a maintenance alarm for a time. If its cause remains, it then sounds again."""
    if change.alarm.category == "emergency":
        return Refusal("wrong_state", "An emergency is never shelved.")
    put_on_shelf(change, Shelf(change.by or "", body.reason, change.at + timedelta(hours=body.hours)))
    return None


def put_on_shelf(change: Change, shelf: Shelf) -> None:
    change.move("shelve")
    change.set(shelf=shelf)
    hours = (shelf.until - change.at) / timedelta(hours=1)
    what = "Out of service" if shelf.whole_device else "Shelved"
    change.log("shelved", f"{what} for {hours:.3g} h, by {shelf.by}: {shelf.reason}", until=shelf.until)


def unshelve(change: Change, body: orders.Remarked, policy: Policy) -> Refusal | None:
    """Ends a shelving early, or puts a device back in service."""
    alarm = change.alarm
    over = alarm.restored_at is not None or alarm.condition == OUT_OF_SERVICE
    if not change.move("lapse" if over else "unshelve"):
        return Refusal("wrong_state", "This alarm is not shelved.")
    change.set(shelf=None)
    fault = "It is back to normal." if over else "The fault is still there."
    text = "Back in service." if alarm.condition == OUT_OF_SERVICE else f"Shelving ended. {fault}"
    change.log("unshelved", spaced(text, body.note))
    return None


def count_flap(change: Change, before: Alarm, policy: Policy) -> None:
    """`before` is this trouble's last appearance, which has ended or returned to normal."""
    ended = before.restored_at
    recent = ended is not None and change.at - ended < timedelta(seconds=policy.chatter_seconds)
    flaps = before.flaps + 1 if recent else 1
    change.set(flaps=flaps, chattering=flaps >= policy.chatter_count)
    if change.alarm.chattering and not before.chattering:
        text = f"It has come and gone {flaps} times. It stays open, quietly, until it settles."
        change.remark("chattering", text)


def settle(change: Change, policy: Policy) -> None:
    """Applies a trouble's deadline if it has passed, and sets the next."""
    alarm, due = change.alarm, None
    if alarm.is_open and alarm.shelf:
        due = alarm.shelf.until
    elif alarm.is_open and alarm.chattering and alarm.restored_at:
        due = alarm.restored_at + timedelta(seconds=policy.chatter_seconds)
    elif alarm.is_open and alarm.chattering and alarm.loud:
        due = alarm.last_at + HOLDING
    if due and due <= change.at:
        _expire(change, policy)
    change.set(due_at=_if_later(due, change.at))


def _expire(change: Change, policy: Policy) -> None:
    with change.by_itself():
        if change.alarm.shelf:
            unshelve(change, orders.Remarked(), policy)
            return
        change.set(chattering=False, flaps=0)
        if change.alarm.restored_at:
            change.move("restore")
            change.log("restored", "It has settled, and is back to normal.")
        else:
            change.move("loud_signal")
            change.log("repeated", "It has stopped coming and going, and the fault is still there.")


def _if_later(due: datetime | None, now: datetime) -> datetime | None:
    return due if due and due > now else None
