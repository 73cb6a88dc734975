"""The steps of a call, and which one is next."""

from datetime import datetime
from typing import Literal, NamedTuple

from alarmd.alarms import Alarm

CallbackStatus = Literal["due", "held", "done", "none"]
Status = Literal["done", "skipped", "not_needed", "held", "todo"]

OUTCOMES = {
    "all_is_well": "All is well",
    "needs_help": "Needs help",
    "no_answer": "No answer",
    "busy_or_voicemail": "Busy or voicemail",
    "wrong_code_word": "Wrong code word",
    "no_number": "No number",
}

STEPS = {
    "acknowledge": "Acknowledge",
    "confirm": "Confirm the alarm",
    "dispatch": "Dispatch",
    "callback": "Welfare callback",
    "update_units": "Update the units",
    "arrive": "Unit on scene",
    "clear": "Clear",
}

# Clearing with one of these undone takes a reason.
REQUIRED = ("dispatch", "callback", "update_units")


class Step(NamedTuple):
    id: str
    status: Status
    at: datetime | None = None


def callback_status(alarm: Alarm) -> CallbackStatus:
    if alarm.callback_outcome:
        return "done"
    if alarm.category == "trouble" or not alarm.place.extension or alarm.callback_rule == "never":
        return "none"
    if alarm.callback_rule == "after_arrival" and not alarm.arrived_at:
        return "held"
    return "due"


def steps(alarm: Alarm) -> list[Step]:
    waiting = alarm.state in ("unacknowledged", "returned")
    first = Step("acknowledge", "todo") if waiting else Step("acknowledge", "done", alarm.acknowledged_at)
    last = Step("clear", "todo" if alarm.is_open else "done", alarm.cleared_at)
    if alarm.category == "trouble":
        return [first, last]
    if alarm.doubt:
        return [first, Step("confirm", "todo"), last]

    status = callback_status(alarm)
    no_callback = status == "none" or "callback" in alarm.skipped
    dispatch = _step(alarm, "dispatch", alarm.dispatched_at)
    arrive = _step(alarm, "arrive", alarm.arrived_at, needed="dispatch" not in alarm.skipped)
    callback = _step(alarm, "callback", alarm.callback_at, needed=status != "none")
    if callback.status == "todo" and status == "held":
        callback = Step("callback", "held")
    somebody_to_tell = bool(alarm.units) or "dispatch" not in alarm.skipped
    something_to_tell = status == "done" or not no_callback
    update = _step(alarm, "update_units", alarm.units_updated_at, somebody_to_tell and something_to_tell)
    if alarm.callback_rule == "after_arrival":
        return [first, dispatch, arrive, callback, update, last]
    return [first, dispatch, callback, update, arrive, last]


def _step(alarm: Alarm, step: str, at: datetime | None, needed: bool = True) -> Step:
    if at:
        return Step(step, "done", at)
    if step in alarm.skipped:
        return Step(step, "skipped")
    return Step(step, "todo" if needed and not alarm.cancel_verified else "not_needed")


def next_step(all_steps: list[Step]) -> str | None:
    if all_steps[-1].status == "done":
        return None
    return next(step.id for step in all_steps if step.status in ("todo", "held"))


def left_undone(alarm: Alarm) -> list[str]:
    return [step.id for step in steps(alarm) if step.id in REQUIRED and step.status in ("todo", "held")]
