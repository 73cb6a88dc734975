"""Calls from emergency phones: what the phone system reports, and what the operator learns."""

from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import Any

from msgspec.structs import replace

from alarmd.alarms import Alarm, PhoneCall, Place
from alarmd.helpers.errors import suggest
from alarmd.helpers.text import spaced
from alarmd.policy import Policy
from alarmd.rules import orders
from alarmd.rules.change import Change, Refusal
from alarmd.signals import CallReport

# Two routes report one call within moments. A phone's own trap can come before it has finished dialling.
SAME_CALL = timedelta(seconds=10)
# A report with no id is about the call that began no longer ago than this.
RECENT = timedelta(seconds=120)
# A PBX's offer of a call, and its events about that call, are no further apart than this.
SAME_MOMENT = timedelta(seconds=2)
HIDDEN = "line:hidden"
_KEPT_CALLS = 10


def known_call(alarms: Iterable[Alarm], report: CallReport, at: datetime) -> tuple[Alarm, PhoneCall] | None:
    """The call that this route has reported before."""
    for alarm in alarms:
        for call in reversed(alarm.calls):
            id = call.ids.get(report.route)
            if id is not None and (id == report.id if report.id else at - call.started_at <= RECENT):
                return alarm, call
    return None


def same_call(alarms: Iterable[Alarm], report: CallReport, at: datetime) -> tuple[Alarm, PhoneCall] | None:
    """The call that another route has just reported. Each route matches a call once, so a redial is news."""
    matches = [(alarm, call) for alarm in alarms for call in alarm.calls if _may_be(alarm, call, report, at)]
    return min(matches, key=lambda match: match[1].started_at, default=None)


def _may_be(alarm: Alarm, call: PhoneCall, report: CallReport, at: datetime) -> bool:
    if report.route in call.ids:
        return False
    # On a line that anyone may be using, one route's answer must not cover for the other's lost caller.
    both_follow = alarm.subject.startswith("call:") and call.tracked and report.tracked
    if both_follow and (not report.number or call.state != "ringing"):
        return False
    # An announcement can play for a while before the ring group is offered the call.
    waiting = not report.tracked and call.state == "ringing" and _is_followed(call, at)
    return waiting or abs(at - timedelta(seconds=report.age) - call.started_at) <= SAME_CALL


def _is_followed(call: PhoneCall, at: datetime) -> bool:
    return call.tracked and not (call.ended_at or call.asked_at) and at - call.started_at <= RECENT


def offered_call(alarms: Iterable[Alarm], origin: str, at: datetime) -> tuple[Alarm, PhoneCall] | None:
    """The followed call that a ring group is offering again, or under a withheld or rewritten number.

    Should the offer be of some other call, the route that follows that PBX reports it separately.
    """
    for alarm in alarms:
        for call in reversed(alarm.calls):
            if not call.tracked or (call.ended_at and at - call.ended_at >= SAME_MOMENT):
                continue
            withheld = origin == HIDDEN and (call.state == "ringing" or at - call.started_at < SAME_MOMENT)
            if withheld or origin in (alarm.origin, *call.aliases):
                return alarm, call
    return None


def withheld_offer(
    hidden: Iterable[Alarm], report: CallReport, at: datetime
) -> tuple[Alarm, PhoneCall] | None:
    """An offer with no number, which came just ahead of this report of who is calling."""
    for alarm in hidden if report.tracked and report.number and report.event == "ringing" else ():
        call = alarm.calls[-1] if alarm.calls else None
        if call and call.offer and not call.tracked and at - call.started_at < SAME_MOMENT:
            return alarm, call
    return None


def is_press_during(call: PhoneCall, report: CallReport, at: datetime) -> bool:
    """The phone's button was pressed again while its call is up. That sounds, but is no new call."""
    return not report.tracked and report.event == "ringing" and _is_followed(call, at)


def begin(change: Change, report: CallReport, policy: Policy) -> PhoneCall:
    alarm = change.alarm
    call = PhoneCall(
        ids={report.route: report.id},
        started_at=change.at - timedelta(seconds=report.age),
        name=report.name,
        asked_at=None if report.tracked else change.at,
        tracked=report.tracked,
        offer=report.offer,
    )
    change.set(calls=(*alarm.calls, call)[-_KEPT_CALLS:])
    # Someone who only wanted directions may be calling about something else now.
    first = policy.call_type(alarm.first_type)
    if alarm.nature_at and alarm.priority > first.priority:
        change.set(nature_at=None, call_type=alarm.first_type, title=first.name, priority=first.priority)
    return call


def join(change: Change, call: PhoneCall, report: CallReport) -> PhoneCall:
    if report.route in call.ids:
        return call
    tracked = call.tracked or report.tracked
    change.log("call_seen", f"The same call was also reported by {report.route}.")
    asked_at = None if report.tracked else call.asked_at
    return _update(
        change, call, ids={**call.ids, report.route: report.id}, tracked=tracked, asked_at=asked_at
    )


def progress(change: Change, call: PhoneCall, report: CallReport) -> None:
    """Reports can come late, twice or out of order. None takes back an answer given at the center."""
    if set(report.aliases) - set(call.aliases):
        call = _update(change, call, aliases=report.aliases)
    if report.channel and report.channel != call.channel:
        call = _update(change, call, channel=report.channel)
    if report.passed_on and not call.ended_at:
        _update(change, call, state="ringing", answered_by="", asked_at=None)
        change.move("signal")
        change.note("call_passed_on", "The call was passed to an emergency number, and is ringing there.")
        return
    ends = report.event in ("abandoned", "ended") and not call.ended_at
    if report.event == "answered" and call.state != "answered":
        # One operator's phone can report busy before another's has begun to ring.
        ended_at = None if call.state == "abandoned" else call.ended_at
        _heard(change, call, answered_by=report.by, ended_at=ended_at)
        change.note("call_answered", f"Call answered{f' by {report.by}' if report.by else ''}.")
    elif call.state == "answered" and ends:
        _update(change, call, ended_at=change.at)
        change.note("call_ended", "Call ended. This does not clear the alarm.")
    elif call.state == "answered" and report.event == "lost":
        _update(change, call, tracked=False)
    elif report.event == "abandoned" and call.state == "ringing":
        _abandon(
            change, call, "The caller hung up, or was cut off, before anyone answered.", ended_at=change.at
        )
    elif call.state == "ringing" and (ends or (report.event == "lost" and not call.asked_at)):
        _update(change, call, asked_at=call.asked_at or change.at, ended_at=change.at if ends else None)
        what = "The call is over, and it" if ends else "The phone system is out of touch, so it"
        what = f"{report.doubt} It" if report.doubt else what
        change.log("call_unknown", f"{what} is not known whether anyone answered.")


def _update(change: Change, call: PhoneCall, **fields: Any) -> PhoneCall:
    updated = replace(call, **fields)
    change.set(calls=tuple(updated if each is call else each for each in change.alarm.calls))
    return updated


def _heard(change: Change, call: PhoneCall, **fields: Any) -> None:
    if call is change.alarm.calls[-1]:
        change.set(abandoned_at=None)
    _update(change, call, state="answered", asked_at=None, **fields)


def _abandon(change: Change, call: PhoneCall, why: str, **fields: Any) -> None:
    alarm = change.alarm
    _update(change, call, state="abandoned", asked_at=None, **fields)
    if call is not alarm.calls[-1] and alarm.calls[-1].state == "answered":
        return change.log("call_abandoned", f"{why} They have called again since.")
    priority = alarm.priority if alarm.abandoned_at else max(0, alarm.priority - 1)
    _unheard(change)
    change.set(priority=priority)
    return change.note("call_abandoned", f"{why} Priority is {priority}.")


def _unheard(change: Change) -> None:
    """The callback and the dispatch are due afresh, whatever was done about an earlier call."""
    change.set(
        abandoned_at=change.at, callback_outcome=None, callback_at=None, units_updated_at=None, skipped={}
    )


def settle(change: Change, policy: Policy) -> list[datetime]:
    """Applies the deadlines that have passed, and returns those still to come."""
    deadlines = []
    call = change.alarm.calls[-1]
    if call.asked_at:
        due = call.asked_at + timedelta(seconds=policy.spoke_seconds)
        if due > change.at:
            deadlines.append(due)
        else:
            why = f"Nobody said within {policy.spoke_seconds:g} seconds that they spoke to the caller."
            with change.by_itself():
                _abandon(change, call, f"{why} It counts as abandoned.")
    alarm = change.alarm
    seconds = policy.call_type(alarm.first_type).escalate_seconds
    escalated = alarm.escalated_at and alarm.escalated_at >= alarm.waiting_since
    if seconds and alarm.state == "unacknowledged" and not escalated:
        due = alarm.waiting_since + timedelta(seconds=seconds)
        if due > change.at:
            deadlines.append(due)
        else:
            change.set(escalated_at=change.at, priority=0)
            with change.by_itself():
                change.note("escalated", f"Not acknowledged in {seconds:g} seconds. Priority is 0.")
    return deadlines


def identify(change: Change, device: str, place: Place) -> None:
    change.set(device=device, place=place)
    change.note("identified", f"The call is from {place.location}.", device=device)


def relocate(change: Change, named: Alarm) -> None:
    """A better number came after the call was reported. `named` is the alarm that it would have opened."""
    if len(change.alarm.calls) > 1:  # The earlier calls may have come from somewhere else.
        change.move("signal")
        return change.note("identified", f"The latest call is from {named.place.location}.")
    fields = ["subject", "origin", "device", "place", "choices", "detail", "complainant", "callback_rule"]
    fields += ["first_type"] if change.alarm.nature_at else ["first_type", "call_type", "title"]
    change.set(**{name: getattr(named, name) for name in fields})
    # An incident's hold stays. One that came from the old number's other alarms is judged afresh.
    held = bool(change.alarm.incident and change.alarm.incident.callbacks_held)
    rule = "after_arrival" if held and named.callback_rule == "now" else named.callback_rule
    change.set(callback_rule=rule, hold_shared=held)
    return change.note("identified", f"The call is from {named.place.location}.", device=named.device)


def spoke(change: Change, body: orders.Spoke, policy: Policy) -> Refusal | None:
    """Answers "Did you speak to the caller?". No counts as an abandoned call."""
    call = change.alarm.calls[-1]
    if call.state == ("answered" if body.spoke else "abandoned"):
        return Refusal("wrong_state", "That is already on the record.")
    if body.spoke:
        _heard(change, call, answered_by=change.by or "")
        change.note("call_answered", spaced("Spoke to the caller.", body.note))
    else:
        _abandon(change, call, spaced("Did not speak to the caller.", body.note), ended_at=change.at)
    return None


def set_nature(change: Change, body: orders.Nature, policy: Policy) -> Refusal | None:
    """Sets the nature of a phone call, and with it the CAD type and priority."""
    alarm = change.alarm
    if body.nature not in policy.call_types:
        return Refusal("bad_input", f'Unknown nature "{body.nature}". {suggest(body.nature, policy.natures)}')
    nature = policy.call_types[body.nature]
    priority, call = max(0, nature.priority - bool(alarm.related_at)), alarm.calls[-1]
    # A nature is only a guess while the caller is known to have gone unheard.
    gone = call.state == "abandoned" and call.ended_at is not None
    if gone and alarm.callback_outcome not in ("all_is_well", "needs_help"):
        priority = min(priority, alarm.priority)
    # First setting the nature is not a lowering.
    if (
        alarm.nature_at
        and priority > alarm.priority
        and policy.lowering_needs_approval
        and not body.approved_by
    ):
        return Refusal("bad_input", "That lowers the priority. Name the supervisor who approved it.")
    if nature.unheard:
        _update(change, call, state="abandoned" if gone else "answered", asked_at=None)
        if not alarm.abandoned_at:
            _unheard(change)
    # While the phone system is following the call, it will say whether anyone answered.
    elif not gone and (call.state != "ringing" or call.asked_at):
        _heard(change, call)
    change.set(call_type=body.nature, title=nature.name, priority=priority, nature_at=change.at)
    approval = body.approved_by and f"Approved by {body.approved_by}."
    text = spaced(f"Nature: {nature.name.lower()}. Priority is {priority}.", approval, body.note)
    change.note("nature", text, nature=body.nature)
    return None


def pick_car(change: Change, body: orders.Car, policy: Policy) -> Refusal | None:
    """Says which of the phones on a shared line is calling."""
    choices = change.alarm.choices
    if body.device not in choices:
        return Refusal("bad_input", f"That is not on this line. It has: {', '.join(choices) or 'one phone'}.")
    identify(change, body.device, choices[body.device])
    return None
