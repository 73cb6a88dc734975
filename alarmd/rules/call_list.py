"""Phoning the people on a call list: when it is held, each try, and sounding again if nobody is reached."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from alarmd.alarms import Alarm, CallTry
from alarmd.helpers.text import spaced
from alarmd.policy import Policy
from alarmd.rules import escalation, orders
from alarmd.rules.change import Change, Refusal
from alarmd.rules.procedure import next_step, steps

OUTCOMES = {
    "reached": "reached",
    "coming": "coming",
    "no_answer": "no answer",
    "left_message": "left a message",
}
QUIET_MINUTES = 15


def hold_on(alarm: Alarm, incident: Sequence[Alarm], nearby: Sequence[Alarm]) -> str:
    """Why nobody on the list may be rung. A keyholder may be in the room with whoever pressed the button.

    So a held callback anywhere in the building holds the list of every alarm there, even of a tamper.
    """
    holders = [a for a in incident if a.callback_bar]
    holders += [a for a in nearby if a.callback_bar == "after_arrival"]
    # A reason that was given before the latest press does not answer for that press.
    if not holders or (alarm.list_opened_at and all(a.last_at <= alarm.list_opened_at for a in holders)):
        return ""
    if holders[0].callback_bar == "never":
        return "Held: this place is never phoned."
    where = "" if holders[0] in incident else f" at {holders[0].place.location}"
    return f"Held until an officer is on scene{where}."


def record_try(change: Change, body: orders.CallTry, policy: Policy) -> Refusal | None:
    """Logs one try at someone on the call list."""
    if not (body.who and body.outcome):
        return Refusal("bad_input", "Say who was tried, and how it went.")
    others = tuple(each for each in change.alarm.tries if each.who != body.who)
    change.set(tries=(*others, CallTry(body.who, body.outcome, change.at, body.eta_minutes)))
    eta = None if body.eta_minutes is None else f"ETA {body.eta_minutes} min."
    text = spaced(f"Call list: {body.who}, {OUTCOMES[body.outcome]}.", eta, body.note)
    change.note("call_try", text, who=body.who, outcome=body.outcome, eta_minutes=body.eta_minutes)
    return None


def open_anyway(change: Change, body: orders.OpenCallList, policy: Policy) -> Refusal | None:
    """Shows the numbers of a call list that is held, for a reason that the record keeps."""
    if not body.reason:
        return Refusal("bad_input", "Give a reason for opening a call list that is held.")
    change.set(list_opened_at=change.at)
    change.note("call_list_opened", f"Call list opened against its hold: {body.reason}")
    return None


def settle(change: Change, policy: Policy, due: datetime | None) -> None:
    """A freezer or leak that is left with nobody reached sounds again. `due` is its deadline so far."""
    alarm = change.alarm
    # One that chatters has a deadline of its own.
    if alarm.state != "acknowledged" or alarm.chattering or next_step(steps(alarm, policy)) != "call_list":
        return
    if (paged := escalation.current(alarm)) and paged.claimed_by:
        return
    if change.by or not due:
        due = change.at + timedelta(minutes=QUIET_MINUTES)
    if due > change.at:
        change.set(due_at=due)
        return
    change.move("loud_signal")
    text = f"Nobody has been reached, and nothing was logged for {QUIET_MINUTES} min. Try the list again."
    change.remark("repeated", text)
