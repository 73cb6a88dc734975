"""What an operator does once for a whole incident. Each alarm still keeps its own record of it."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any, NamedTuple

from pydantic import Field

from alarmd.alarms import Alarm
from alarmd.helpers.text import first_few
from alarmd.policy import Policy
from alarmd.rules import actions, incidents, orders, units
from alarmd.rules.change import Change, Refusal
from alarmd.rules.procedure import left_undone

# An order whose action has this prefix names one alarm, and applies to that alarm's whole incident.
PREFIX = "incident-"


class Seen(orders.Remarked):
    alarms: Annotated[list[orders.Name], Field(max_length=2000, description="Those that you have seen.")]
    counts: Annotated[
        dict[orders.Name, int],
        Field(
            max_length=2000,
            description="Each one's `count` as you saw it. If it has risen, it goes on sounding.",
        ),
    ] = {}


class OneAlarm(orders.Remarked):
    alarm: orders.Name


class Room(OneAlarm):
    checked: bool = True


def acknowledge(changes: list[Change], body: Seen, policy: Policy) -> Refusal | None:
    """Silences the alarms that you name, and no other. They take on any units that the incident has."""
    before, seen = [change.alarm for change in changes], set(body.alarms)
    for change in changes:
        alarm = change.alarm
        shown = alarm.id in seen and alarm.count <= body.counts.get(alarm.id, alarm.count)
        if shown and not actions.acknowledge(change, body, policy):
            incidents.catch_up(change, before)
    return None


def dispatch(changes: list[Change], body: orders.Dispatch, policy: Policy) -> Refusal | None:
    """Sends units to every alarm. It silences none, since a press may have come that you have not seen."""
    return _unless_one_worked([units.send(change, body) for change in changes])


def hold_callbacks(changes: list[Change], body: orders.Remarked, policy: Policy) -> Refusal | None:
    """No phone in the incident is rung until a unit is on scene. That goes for later presses too."""
    for change in changes:
        incidents.hold_callback(change, body.note)
    return None


def check_room(changes: list[Change], body: Room, policy: Policy) -> Refusal | None:
    """Ticks off one alarm's room as checked by an officer, or unticks it."""
    if not (named := next((change for change in changes if change.alarm.id == body.alarm), None)):
        return _NOT_IN_IT
    incidents.check_room(named, body.checked, body.note)
    return None


def remove(changes: list[Change], body: OneAlarm, policy: Policy) -> Refusal | None:
    """Takes one alarm out. It keeps its units, and becomes a call of its own."""
    if not (named := next((change for change in changes if change.alarm.id == body.alarm), None)):
        return _NOT_IN_IT
    incidents.leave(named, body.note)
    rest = [change for change in changes if change is not named]
    if len(rest) == 1:
        rest[0].set(incident=None)
        rest[0].note("incident_left", "The incident's other alarm was taken out, so this one stands alone.")
    elif rest and incidents.membership(rest[0].alarm).first == body.alarm:
        first = rest[0].alarm
        for change in rest:
            incidents.update(change, first=first.id, number=first.cad_number)
            change.log(
                "incident_joined", f"The incident now begins with {first.cad_number or 'another call'}."
            )
    return None


def answer(changes: list[Change], body: orders.Answer, policy: Policy) -> Refusal | None:
    """Answers one alarm's prompt, and the same prompt on the others, unless it asks about that one place."""
    results, kind = [], body.prompt.rpartition("/")[0]
    for change in changes:
        for prompt in change.alarm.prompts:
            alike = prompt.id.rpartition("/")[0] == kind and not prompt.ask
            if not prompt.done_at and (prompt.id == body.prompt or alike):
                results.append(actions.answer(change, body.model_copy(update={"prompt": prompt.id}), policy))
    return _unless_one_worked(
        results or [Refusal("wrong_state", "That prompt has been answered or overtaken.")]
    )


def take_over(changes: list[Change], body: orders.Remarked, policy: Policy) -> Refusal | None:
    """Makes you the operator who is handling it. It silences nothing."""
    results = [actions.take_over(change, body, policy) for change in changes if change.alarm.handler]
    return _unless_one_worked(results or [Refusal("wrong_state", "Acknowledge it first.")])


def clear(changes: list[Change], body: orders.Clear, policy: Policy) -> Refusal | None:
    """Clears every alarm, or none. The record says which rooms nobody ticked off as checked."""
    if sounding := [
        change.alarm.place.location for change in changes if change.alarm.state == "unacknowledged"
    ]:
        return Refusal("wrong_state", f"Acknowledge the press at {first_few(sounding, 1)} before clearing.")
    for change in changes:
        mine = incidents.membership(change.alarm)
        if not mine.checked_at:
            change.note("room_not_checked", "Nobody ticked off this room as checked.")
        if why := no_callback_needed(change.alarm):
            for step in ("callback", "update_units"):
                if step in left_undone(change.alarm, policy):
                    actions.skip(change, orders.Skip(step=step, reason=why), policy)
        if refusal := actions.clear(change, body, policy):
            return refusal
    return None


def no_callback_needed(alarm: Alarm) -> str:
    """The reason, or empty if one is needed. Officers in the building check the rooms instead."""
    mine = alarm.incident
    if not mine or alarm.callback_outcome:
        return ""
    if mine.checked_at:
        return "An officer checked the room."
    return "The incident's callbacks were held." if mine.callbacks_held and alarm.attended_at else ""


_NOT_IN_IT = Refusal("wrong_state", "That alarm is not open in this incident.")


def _unless_one_worked(results: Sequence[Refusal | None]) -> Refusal | None:
    """An alarm for which it was done already is no reason to refuse. Bad input is."""
    bad = next((result for result in results if result and result.cause == "bad_input"), None)
    return bad or (results[0] if all(results) else None)


class Action(NamedTuple):
    body: type[orders.Body]
    rule: Callable[[list[Change], Any, Policy], Refusal | None]


def _for_each(name: str) -> Action:
    action = actions.ACTIONS[name]

    def rule(changes: list[Change], body: orders.Body, policy: Policy) -> Refusal | None:
        return _unless_one_worked([action.rule(change, body, policy) for change in changes])

    rule.__doc__ = f"For every alarm that it applies to. {action.rule.__doc__}"
    return Action(action.body, rule)


_AS_FOR_ONE = (
    *("arrive", "release-unit", "check-unit", "hold", "skip", "update-units", "note", "notify"),
    *("priority", "major-incident", "cad-number", "channel", "response", "call-try", "open-call-list"),
)
# By the name of its route.
ACTIONS = {
    "acknowledge": Action(Seen, acknowledge),
    "dispatch": Action(orders.Dispatch, dispatch),
    "hold-callbacks": Action(orders.Remarked, hold_callbacks),
    "check-room": Action(Room, check_room),
    "remove": Action(OneAlarm, remove),
    "answer-prompt": Action(orders.Answer, answer),
    "take-over": Action(orders.Remarked, take_over),
    "clear": Action(orders.Clear, clear),
    **{name: _for_each(name) for name in _AS_FOR_ONE},
}


def carry_out(members: list[Alarm], order: orders.Order, policy: Policy) -> list[Change] | Refusal:
    """With a refusal, nothing has changed."""
    action = ACTIONS[order.action.removeprefix(PREFIX)]
    changes = [Change(alarm, order.at, order.by) for alarm in incidents.in_order(members)]
    return action.rule(changes, action.body.model_validate(order.fields), policy) or changes
