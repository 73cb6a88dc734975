"""The steps of a call, and which one is next."""

from datetime import datetime
from typing import Literal, NamedTuple

from alarmd.alarms import Alarm
from alarmd.conditions import WORKED_BY_PHONE
from alarmd.policy import Policy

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
    "spoke": "Did you speak to the caller?",
    "nature": "Nature of the call",
    "car": "Which phone",
    "dispatch": "Dispatch",
    "callback": "Welfare callback",
    "update_units": "Update the units",
    "arrive": "Unit on scene",
    "call_list": "Phone the call list",
    "unshelve": "End the shelving",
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
    if alarm.calls and not alarm.abandoned_at:
        return "none"
    if alarm.callback_bar:
        return "held"
    return "due"


def steps(alarm: Alarm, policy: Policy) -> list[Step]:
    waiting = alarm.state in ("unacknowledged", "returned")
    first = Step("acknowledge", "todo") if waiting else Step("acknowledge", "done", alarm.acknowledged_at)
    last = Step("clear", "todo" if alarm.is_open else "done", alarm.cleared_at)
    if alarm.category == "trouble":
        return [Step("unshelve", "todo"), last] if alarm.shelf else [first, *_call_list(alarm), last]
    if alarm.doubt:
        return [first, Step("confirm", "todo"), last]

    response = _response(alarm, policy)
    if not alarm.calls:
        return [first, *response, last]
    if not (alarm.abandoned_at or alarm.callback_at):
        # The operator is talking to the caller, so there is nobody to call back.
        response = [step for step in response if step.id not in ("callback", "update_units")]
    return [first, *_questions(alarm), *response, last]


def _call_list(alarm: Alarm) -> list[Step]:
    if not any(alarm.condition == condition.name for condition in WORKED_BY_PHONE):
        return []
    # Whoever was reached before it began to sound again has not heard of that.
    told = (t.at for t in alarm.tries if t.outcome in ("reached", "coming") and t.at >= alarm.waiting_since)
    return [_step(alarm, "call_list", min(told, default=None), needed=not alarm.restored_at)]


def _questions(alarm: Alarm) -> list[Step]:
    if alarm.calls[-1].asked_at:
        return [Step("spoke", "todo")]
    nature = _step(alarm, "nature", alarm.nature_at, needed=not alarm.abandoned_at)
    if not alarm.choices or alarm.abandoned_at:
        return [nature]
    # A caller who cannot say which car must not hold up the dispatch.
    car = Step("car", "done" if alarm.device else "not_needed" if alarm.responding else "todo")
    return [nature, car]


def sent_at(alarm: Alarm) -> datetime | None:
    """When a unit was sent for the latest press. One that was called off on the way does not count."""
    return next((u.dispatched_at for u in alarm.responding if u.arrived_at or not u.cleared_at), None)


def _response(alarm: Alarm, policy: Policy) -> list[Step]:
    status = callback_status(alarm)
    wanted = bool(alarm.abandoned_at or policy.call_type(alarm.call_type).units)
    going = bool(alarm.responding) or (wanted and "dispatch" not in alarm.skipped)
    dispatch = _step(alarm, "dispatch", sent_at(alarm), wanted)
    arrive = _step(alarm, "arrive", alarm.attended_at, going)
    callback = _step(alarm, "callback", alarm.callback_at, needed=status != "none")
    if callback.status == "todo" and status == "held":
        callback = Step("callback", "held")
    news = status == "done" or (status != "none" and "callback" not in alarm.skipped)
    update = _step(alarm, "update_units", alarm.units_updated_at, going and news)
    if alarm.callback_rule == "after_arrival":
        return [dispatch, arrive, callback, update]
    return [dispatch, callback, update, arrive]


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


def left_undone(alarm: Alarm, policy: Policy) -> list[str]:
    return [s.id for s in steps(alarm, policy) if s.id in REQUIRED and s.status in ("todo", "held")]
