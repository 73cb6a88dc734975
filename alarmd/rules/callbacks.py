"""The welfare callback: placing it, and recording how it went."""

from datetime import timedelta

from alarmd.alarms import Alarm
from alarmd.helpers.phone_numbers import dial_string
from alarmd.helpers.text import spaced
from alarmd.policy import Policy
from alarmd.rules import orders
from alarmd.rules.change import Change, Refusal
from alarmd.rules.procedure import OUTCOMES, left_undone

# After this, a call that the phone system never finished reporting no longer blocks another.
_LONGEST_RING = timedelta(seconds=90)


def _barred(alarm: Alarm) -> str | None:
    if alarm.callback_rule == "never":
        return "This device is never called back."
    if alarm.callback_bar:
        return "The callback is held until an officer is on scene."
    return None


def may_dial(alarm: Alarm) -> bool:
    return alarm.is_call and not _barred(alarm) and dial_string(alarm.place.extension) is not None


def dial(change: Change, body: orders.Dial, policy: Policy) -> Refusal | None:
    alarm = change.alarm
    if not may_dial(alarm):
        unverified = "Confirm the alarm first." if alarm.doubt else None
        return Refusal(
            "wrong_state", _barred(alarm) or unverified or "There is no number that can be dialled."
        )
    if alarm.dialling_since and change.at - alarm.dialling_since < _LONGEST_RING:
        return Refusal("wrong_state", "A callback is already being placed.")
    text = f"Ringing {body.desk}. Pick up to call {alarm.place.extension}." if body.desk else ""
    change.set(dialling=text, dialling_since=change.at if body.desk else None)
    change.log("dialling", text or f"Dialled {alarm.place.extension} from the workstation.")
    return None


def dial_progress(change: Change, body: orders.DialProgress, policy: Policy) -> Refusal | None:
    """An answer is not a welfare check: only the operator can say how the person is."""
    change.set(dialling=body.text, dialling_since=None if body.over else change.alarm.dialling_since)
    change.remark("dial_progress", f"Callback: {body.text}")
    return None


def record(change: Change, body: orders.Callback, policy: Policy) -> Refusal | None:
    """Records how the welfare callback went. No outcome cancels the response."""
    barred = None if change.alarm.callback_outcome else _barred(change.alarm)
    if barred and not body.reason and body.outcome != "no_number":
        return Refusal("wrong_state", f"{barred} Give a reason to record one anyway.")
    change.set(callback_outcome=body.outcome, callback_at=change.at, units_updated_at=None)
    why = f"Made against the callback rule: {body.reason}" if barred and body.reason else body.reason
    text = spaced(f"Callback: {OUTCOMES[body.outcome].lower()}.", body.note, why)
    change.note("callback", text, outcome=body.outcome)
    return None


def update_units(change: Change, body: orders.Remarked, policy: Policy) -> Refusal | None:
    """Records that the units were told how the callback went."""
    if "callback" in left_undone(change.alarm, policy):
        return Refusal("wrong_state", "There is no callback to report yet. Record or skip it first.")
    change.set(units_updated_at=change.at)
    change.note("units_updated", spaced("Units told how the callback went.", body.note))
    return None
