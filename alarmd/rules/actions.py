"""What each of an operator's actions does to an alarm."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from msgspec.structs import replace

from alarmd.alarms import Alarm
from alarmd.helpers.errors import suggest
from alarmd.helpers.text import spaced
from alarmd.policy import Policy
from alarmd.rules import cad_links, call_list, callbacks, calls, escalation, orders, radio, shelving, units
from alarmd.rules.change import Change, Refusal
from alarmd.rules.procedure import STEPS, left_undone


def acknowledge(change: Change, body: orders.Remarked, policy: Policy) -> Refusal | None:
    """Silences the alarm. The first operator to do so is handling it."""
    alarm = change.alarm
    if not change.move("acknowledge"):
        return Refusal("wrong_state", f"{alarm.handler} has already acknowledged this alarm.")
    change.set(acknowledged_at=alarm.acknowledged_at or change.at, handler=alarm.handler or change.by)
    change.log("acknowledged", spaced("Acknowledged.", body.note))
    return None


def take_over(change: Change, body: orders.Remarked, policy: Policy) -> Refusal | None:
    """Makes you the operator who is handling the alarm."""
    if not change.alarm.handler:
        return acknowledge(change, body, policy)
    change.log("taken_over", spaced(f"Taken over from {change.alarm.handler}.", body.note))
    change.set(handler=change.by)
    return None


def confirm(change: Change, body: orders.Remarked, policy: Policy) -> Refusal | None:
    """Treats an unverified alarm as real, which opens its CAD event."""
    if not change.alarm.doubt:
        return Refusal("wrong_state", "This alarm is already confirmed.")
    if not change.alarm.acknowledged_at:
        acknowledge(change, orders.Remarked(), policy)
    change.set(doubt="")
    change.log("confirmed", spaced("Confirmed as real.", body.note))
    return None


def dispatch(change: Change, body: orders.Dispatch, policy: Policy) -> Refusal | None:
    """Sends units; the first is primary. It also acknowledges and confirms the alarm if nobody has."""
    if not change.alarm.acknowledged_at:
        acknowledge(change, orders.Remarked(), policy)
    if change.alarm.doubt:
        confirm(change, orders.Remarked(), policy)
    return units.send(change, body)


def hold(change: Change, body: orders.Remarked, policy: Policy) -> Refusal | None:
    """Records that the call is waiting because no unit is free."""
    if change.alarm.assigned or change.alarm.held_at:
        return Refusal("wrong_state", "This call has a unit, or is already holding.")
    change.set(held_at=change.at)
    change.note("held", spaced("Holding: no unit is free.", body.note))
    return None


def skip(change: Change, body: orders.Skip, policy: Policy) -> Refusal | None:
    """Passes over a required step, with a reason that the record keeps."""
    if body.step not in left_undone(change.alarm, policy):
        return Refusal("wrong_state", f'"{STEPS[body.step]}" is not waiting to be done.')
    _skip(change, body.step, body.reason)
    return None


def _skip(change: Change, step: str, reason: str) -> None:
    change.set(skipped={**change.alarm.skipped, step: reason})
    change.note("skipped", f'Skipped "{STEPS[step]}": {reason}', step=step)


def note(change: Change, body: orders.AddNote, policy: Policy) -> Refusal | None:
    """Adds a note. This is also how a cleared call is corrected."""
    change.note("note", body.text)
    return None


def notify(change: Change, body: orders.Notify, policy: Policy) -> Refusal | None:
    """Logs who was told, with any estimated arrival."""
    eta = None if body.eta_minutes is None else f"ETA {body.eta_minutes} min."
    text = spaced(f"Notified: {body.who}.", eta, body.note)
    change.note("notified", text, who=body.who, eta_minutes=body.eta_minutes)
    return None


def answer(change: Change, body: orders.Answer, policy: Policy) -> Refusal | None:
    """Marks a prompt as done."""
    prompts = change.alarm.prompts
    prompt = next((p for p in prompts if p.id == body.prompt and not p.done_at), None)
    if not prompt:
        return Refusal("wrong_state", "That prompt has been answered or overtaken.")
    if prompt.unit:
        check = orders.UnitCheck(unit=prompt.unit, answered=True, note=body.note)
        return units.check(change, check, policy)
    if prompt.required and sum(map(bool, body.answers[: len(prompt.ask)])) < len(prompt.ask):
        return Refusal("bad_input", f"Fill in: {', '.join(prompt.ask).lower()}.")
    if prompt.channel:
        radio.set_channel(change, orders.Channel(held=prompt.channel == "hold"), policy)
    change.set(prompts=tuple(replace(p, done_at=change.at) if p is prompt else p for p in prompts))
    if who := body.who or prompt.notify:
        return notify(
            change, orders.Notify(who=who[:200], eta_minutes=body.eta_minutes, note=body.note), policy
        )
    found = [
        f"{ask}: {said.removesuffix('.')}."
        for ask, said in zip(prompt.ask, body.answers, strict=False)
        if said
    ]
    change.note("prompt_done", spaced(f"Done: {prompt.text}", *found, body.note))
    return None


def set_priority(change: Change, body: orders.SetPriority, policy: Policy) -> Refusal | None:
    """Changes the priority. Most policies want the name of the supervisor who approved a lowering."""
    before = change.alarm.priority
    if body.priority == before:
        return Refusal("wrong_state", f"The priority is already {before}.")
    lowering = body.priority > before
    if lowering and policy.lowering_needs_approval and not body.approved_by:
        return Refusal("bad_input", "Lowering a priority needs the name of the supervisor who approved it.")
    change.set(priority=body.priority)
    approval = body.approved_by and f"Approved by {body.approved_by}."
    text = f"Priority {'lowered' if lowering else 'raised'} from {before} to {body.priority}."
    change.note("priority", spaced(text, approval, body.note), priority=body.priority)
    return None


def major_incident(change: Change, body: orders.Remarked, policy: Policy) -> Refusal | None:
    """Declares a major incident."""
    if change.alarm.major_at:
        return Refusal("wrong_state", "This is already a major incident.")
    change.set(major_at=change.at)
    change.note("major_incident", spaced("Declared a major incident.", body.note))
    return None


def cancel(change: Change, body: orders.Cancel, policy: Policy) -> Refusal | None:
    """Records that someone phoned to cancel. The operator still clears the alarm."""
    ends = body.verified and policy.verified_cancel_ends_response
    change.set(cancel_at=change.at, cancel_verified=ends)
    check = "Name and code word verified." if body.verified else "Not verified."
    result = "The response may end." if ends else "The response goes on."
    text = spaced(f"{body.name} phoned to cancel.", check, result, body.note)
    change.note("cancel_requested", text, verified=body.verified)
    return None


def clear(change: Change, body: orders.Clear, policy: Policy) -> Refusal | None:
    """Ends the alarm. It takes a reason if required steps are left undone."""
    alarm = change.alarm
    if not change.move("clear"):
        again = "It came in again. " if alarm.acknowledged_at and alarm.category == "emergency" else ""
        return Refusal("wrong_state", f"{again}Acknowledge the alarm before clearing it.")
    for name in body.dispositions:
        if name not in policy.dispositions:
            return Refusal("bad_input", f'Unknown disposition "{name}". {suggest(name, policy.dispositions)}')
    if alarm.category == "emergency" and not body.dispositions:
        return Refusal("bad_input", "Choose at least one disposition.")
    undone = left_undone(alarm, policy)
    if undone and not body.reason:
        names = ", ".join(STEPS[step].lower() for step in undone)
        return Refusal("bad_input", f"Give a reason for the steps left undone: {names}.")
    for step in undone:
        _skip(change, step, body.reason or "")
    for prompt in alarm.prompts:
        if not prompt.done_at:
            change.log("prompt_left", f"Prompt left unanswered: {prompt.text}")
    if alarm.channel_held:
        radio.set_channel(change, orders.Channel(held=False), policy)
    if remark := spaced(body.note, None if undone else body.reason):
        change.note("note", remark)
    chosen = tuple(dict.fromkeys(body.dispositions))
    back = tuple(replace(unit, cleared_at=unit.cleared_at or change.at) for unit in alarm.units)
    change.set(dispositions=chosen, units=back)
    names = ", ".join(policy.dispositions[name].lower() for name in chosen)
    change.log("cleared", f"Cleared: {names}." if names else "Cleared.", dispositions=chosen)
    return None


class Action(NamedTuple):
    body: type[orders.Body]
    rule: Callable[[Change, Any, Policy], Refusal | None]
    for_troubles: bool = False
    phones_only: bool = False
    # False where the web layer has work of its own to do first, or where only alarmd may ask.
    plain_route: bool = True
    after_clearing: bool = False


_own = partial(Action, for_troubles=True, plain_route=False, after_clearing=True)

# By the name of its route.
ACTIONS = {
    "acknowledge": Action(orders.Remarked, acknowledge, for_troubles=True),
    "take-over": Action(orders.Remarked, take_over, for_troubles=True),
    "confirm": Action(orders.Remarked, confirm),
    "dispatch": Action(orders.Dispatch, dispatch),
    "hold": Action(orders.Remarked, hold),
    "arrive": Action(orders.OneUnit, units.arrive),
    "release-unit": Action(orders.Release, units.release),
    "check-unit": Action(orders.UnitCheck, units.check),
    "callback": Action(orders.Callback, callbacks.record),
    "update-units": Action(orders.Remarked, callbacks.update_units),
    "skip": Action(orders.Skip, skip),
    "note": Action(orders.AddNote, note, for_troubles=True, after_clearing=True),
    "notify": Action(orders.Notify, notify, for_troubles=True),
    "call-try": Action(orders.CallTry, call_list.record_try, for_troubles=True),
    "open-call-list": Action(orders.OpenCallList, call_list.open_anyway, for_troubles=True),
    "answer-prompt": Action(orders.Answer, answer),
    "priority": Action(orders.SetPriority, set_priority),
    "major-incident": Action(orders.Remarked, major_incident),
    "channel": Action(orders.Channel, radio.set_channel),
    "response": Action(orders.ResponseMode, radio.set_response),
    "locate": Action(orders.Locate, radio.locate),
    "cancel": Action(orders.Cancel, cancel, plain_route=False),
    "dial": Action(orders.Dial, callbacks.dial, plain_route=False),
    "dial-progress": Action(
        orders.DialProgress, callbacks.dial_progress, plain_route=False, after_clearing=True
    ),
    "spoke": Action(orders.Spoke, calls.spoke, phones_only=True),
    "nature": Action(orders.Nature, calls.set_nature, phones_only=True),
    "car": Action(orders.Car, calls.pick_car, phones_only=True),
    "shelve": Action(orders.Shelve, shelving.shelve, for_troubles=True),
    "unshelve": Action(orders.Remarked, shelving.unshelve, for_troubles=True),
    "clear": Action(orders.Clear, clear, for_troubles=True),
    "cad-number": Action(orders.CadNumber, cad_links.entered, after_clearing=True),
    "cad-status": Action(orders.CadStatus, cad_links.report, plain_route=False, after_clearing=True),
    "cad-delivered": Action(orders.CadDelivered, cad_links.delivered, plain_route=False, after_clearing=True),
    "escalate": Action(orders.Escalate, escalation.escalate, for_troubles=True, plain_route=False),
    "stand-down": _own(orders.StandDown, escalation.stand_down),
    "page-update": _own(orders.PageUpdate, escalation.update),
    "page-result": _own(orders.PageResult, escalation.page_result),
    "page-reply": _own(orders.Reply, escalation.reply),
}


def carry_out(alarm: Alarm, order: orders.Order, policy: Policy) -> Change | Refusal:
    action = ACTIONS[order.action]
    if not alarm.is_open and not action.after_clearing:
        return Refusal("wrong_state", "This alarm has already been cleared.")
    if alarm.category == "trouble" and not action.for_troubles:
        return Refusal("wrong_state", "A maintenance alarm is not a police call.")
    if alarm.shelf and order.action in ("acknowledge", "take-over", "clear"):
        return Refusal("wrong_state", "This alarm is shelved. End that first.")
    if action.phones_only and not alarm.calls:
        return Refusal("wrong_state", "This alarm is not a call from an emergency phone.")
    change = Change(alarm, order.at, order.by)
    return action.rule(change, action.body.model_validate(order.fields), policy) or change
