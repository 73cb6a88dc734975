"""Reminders that the policy attaches to situations, at once or after a time."""

from collections.abc import Iterator
from datetime import datetime, timedelta

from alarmd.alarms import Alarm, Prompt
from alarmd.policy import Policy, PromptRule
from alarmd.rules import call_list, calls, shelving
from alarmd.rules.change import Change
from alarmd.rules.procedure import left_undone


def situations(alarm: Alarm, policy: Policy) -> Iterator[tuple[str, datetime, str]]:
    """Each situation that the call is in, since when, and for which unit or CAD if it is about one."""
    if alarm.state == "acknowledged":
        yield from _neglect(alarm, policy)
    if alarm.doubt:
        return
    yield "received", alarm.needed_at or alarm.raised_at, ""
    yield from (("cad_waiting", link.since, cad) for cad, link in alarm.cad_links.items() if link.waiting)
    if alarm.major_at:
        yield "major_incident", alarm.major_at, ""
    if alarm.nature_at or not alarm.calls:
        yield "nature_set", alarm.nature_at or alarm.raised_at, ""
    if alarm.abandoned_at and {"dispatch", "callback"} & set(left_undone(alarm, policy)):
        yield "abandoned", alarm.abandoned_at, ""
    cars = [alarm.place] if alarm.device else alarm.choices.values()
    if alarm.abandoned_at and any(car.console for car in cars):
        yield "unheard_with_console", alarm.abandoned_at, ""
    for unit in alarm.assigned:
        if unit.checked_at and unit.unanswered >= policy.status_tries:
            yield "unit_lost", unit.checked_at, unit.call_sign
        elif unit.checked_at and (unit.arrived_at or unit.unanswered):
            yield "unit_unanswered" if unit.unanswered else "unit_quiet", unit.checked_at, unit.call_sign
        else:
            yield "unit_on_the_way", unit.checked_at or unit.dispatched_at, unit.call_sign
    if alarm.attended_at:
        yield "on_scene", alarm.attended_at, ""
    if alarm.channel_held and alarm.channel_at:
        yield "channel_held", alarm.channel_at, ""
    if incident := alarm.incident:
        times = {"incident_spread": incident.widespread_at, "incident_grew": incident.caught_up_at}
        yield from ((situation, at, "") for situation, at in times.items() if at)
    if alarm.cancel_at and alarm.responding:
        yield "cancel_verified" if alarm.cancel_verified else "cancel_unverified", alarm.cancel_at, ""
    if alarm.cancel_verified:
        return
    if alarm.callback_at and alarm.callback_outcome == "all_is_well":
        yield "callback_says_false", alarm.callback_at, ""
    if alarm.callback_at and alarm.callback_outcome in ("needs_help", "wrong_code_word"):
        yield "callback_confirms", alarm.callback_at, ""
    yield from _response(alarm, policy)


def _neglect(alarm: Alarm, policy: Policy) -> Iterator[tuple[str, datetime, str]]:
    """Since when nothing has been logged, while the next move is the operator's."""
    times = [alarm.acknowledged_at, alarm.resounded_at, *(note.at for note in alarm.notes if note.by)]
    times += [at for unit in alarm.units for at in (unit.dispatched_at, unit.checked_at)]
    last = max(filter(None, times), default=alarm.raised_at)
    unsent = alarm.doubt or ("dispatch" in left_undone(alarm, policy) and not alarm.held_at)
    yield "acknowledged_only" if unsent else "left_open", last, ""


def _response(alarm: Alarm, policy: Policy) -> Iterator[tuple[str, datetime, str]]:
    wanted = "dispatch" not in alarm.skipped and (
        alarm.abandoned_at or policy.call_type(alarm.call_type).units
    )
    units, since = alarm.responding, alarm.needed_at or alarm.raised_at
    if wanted and not alarm.assigned and not alarm.attended_at:
        yield "no_unit", max((unit.cleared_at for unit in units if unit.cleared_at), default=since), ""
        if alarm.held_at:
            yield "held", alarm.held_at, ""
    if not units:
        return
    first_sent = units[0].dispatched_at
    if len(units) < policy.call_type(alarm.call_type).units:
        yield "short_of_units", first_sent, ""
    if alarm.last_at > first_sent:
        yield "pressed_again", alarm.last_at, ""
    if (not alarm.place.extension and not alarm.calls) or alarm.callback_outcome == "no_number":
        yield "no_callback_number", first_sent, ""


def settle(change: Change, policy: Policy) -> None:
    """Raises the prompts that are due, withdraws those overtaken by events, and sets the next deadline."""
    alarm = change.alarm
    if alarm.category == "trouble":
        shelving.settle(change, policy)
        call_list.settle(change, policy, alarm.due_at)
    if alarm.category != "emergency":
        return
    if not alarm.is_open:
        change.set(due_at=None)
        return
    deadlines = calls.settle(change, policy) if alarm.calls and alarm.is_call else []
    known = {prompt.id: prompt for prompt in alarm.prompts}
    kept = {prompt.id: prompt for prompt in alarm.prompts if prompt.done_at}
    for name, rule, since, unit in _rules_in_force(change.alarm, policy):
        due = since + timedelta(seconds=rule.after_seconds)
        # A situation that comes about again prompts again.
        prompt_id = f"{name}/{unit}/{since.timestamp():.3f}"
        if prompt_id in known:
            kept[prompt_id] = known[prompt_id]
        elif rule.after_seconds and due > change.at:
            deadlines.append(due)
        else:
            kept[prompt_id] = Prompt(
                prompt_id,
                rule.text_for(unit),
                change.at,
                timed=due > since or rule.chime,
                notify=rule.notify,
                unit=unit if rule.when in ("unit_quiet", "unit_unanswered", "unit_on_the_way") else "",
                cad=unit if rule.when == "cad_waiting" else "",
                ask=tuple(rule.ask),
                required=rule.required,
                link=str(rule.link or ""),
                channel=rule.channel,
            )
            change.remark("prompted", f"Prompt: {rule.text_for(unit)}")
    change.set(prompts=tuple(kept.values()), due_at=min(deadlines, default=None))


def _rules_in_force(alarm: Alarm, policy: Policy) -> Iterator[tuple[str, PromptRule, datetime, str]]:
    rules = policy.prompts_for(alarm.call_type, alarm.priority, alarm.place.campus)
    for situation, since, unit in situations(alarm, policy):
        for name, rule in rules.get(situation, ()):
            if rule.channel == "hold" and alarm.channel_at:
                continue
            answers = [p.done_at for p in alarm.prompts if p.done_at and p.id.startswith(f"{name}/")]
            yield name, rule, max([since, *answers]) if rule.repeat else since, unit
