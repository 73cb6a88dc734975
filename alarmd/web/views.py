"""An alarm as the API and the workstation see it."""

from datetime import datetime

from msgspec import Struct
from msgspec.structs import asdict

from alarmd.alarms import Alarm, CadLink, CallTry, Escalation, Membership, Prompt
from alarmd.helpers.phone_numbers import dial_string
from alarmd.policy import Policy
from alarmd.rules import cad_event, procedure
from alarmd.rules.callbacks import may_dial
from alarmd.rules.incident_actions import no_callback_needed
from alarmd.rules.test_mode import cover_of
from alarmd.signals import Complainant, Shelf


class CallbackView(Struct):
    extension: str | None
    status: procedure.CallbackStatus
    rule: str
    outcome: str | None
    # What to dial, only while dialling is allowed; and how the call that alarmd is placing is going.
    dial: str | None
    progress: str
    # The rule says to wait for an officer, and none is there.
    waiting: bool = False


class CallView(Struct):
    # ringing, unknown (the operator is being asked), answered or abandoned.
    state: str
    ended: bool
    answered_by: str
    caller_name: str
    nature: str | None
    escalated: bool
    # By device id, the phones on a shared line.
    cars: dict[str, str]


class CadLinkView(Struct):
    cad: str
    # sending, overdue, delivered, entered (by hand) or duplicate (both).
    state: str
    number: str | None


class EscalationView(Struct):
    people_told: int
    claimed_by: str | None
    over: bool


class StepView(Struct):
    id: str
    name: str
    status: procedure.Status
    at: datetime | None


class MemberView(Struct):
    """An alarm's part in its incident."""

    position: int
    number: str | None
    widespread: bool
    callbacks_held: bool
    checked: bool
    needs_callback: bool


class AlarmView(Struct):
    id: str
    device: str | None
    category: str
    condition: str
    title: str
    priority: int
    state: str
    count: int
    revision: int
    raised_at: datetime
    last_at: datetime
    acknowledged_at: datetime | None
    restored_at: datetime | None
    cleared_at: datetime | None
    location: str
    place: dict[str, str]
    detail: str
    cad_number: str | None
    cad_links: list[CadLinkView]
    escalation: EscalationView | None
    callback: CallbackView
    call: CallView | None
    complainant: Complainant | None
    handler: str | None
    unverified: bool
    doubt: str
    related: bool
    held: bool
    major_incident: bool
    cancel: str | None
    recorded: bool
    shelf: Shelf | None
    chattering: bool
    loud: bool
    air_line: str | None
    alert_tone: bool
    units: list[cad_event.UnitTimes]
    steps: list[StepView]
    next_step: str | None
    left_undone: list[str]
    prompts: list[Prompt]
    proposed_dispositions: tuple[str, ...]
    dispositions: tuple[str, ...]
    incident: str | None = None
    in_incident: MemberView | None = None
    # "emergency" or "routine", and the site's words for that.
    response: tuple[str, str] | None = None
    channel_held: bool = False
    tries: tuple[CallTry, ...] = ()
    call_list_opened_at: datetime | None = None


def alarm_view(alarm: Alarm, policy: Policy) -> AlarmView:
    place, steps = alarm.place, procedure.steps(alarm, policy)
    emergency = alarm.category == "emergency"
    mode = cad_event.response_mode(alarm, policy) if emergency else ""
    return AlarmView(
        id=alarm.id,
        device=alarm.device,
        category=alarm.category,
        condition=alarm.condition,
        title=alarm.title,
        priority=alarm.priority,
        state=alarm.state,
        count=alarm.count,
        revision=alarm.revision,
        raised_at=alarm.raised_at,
        last_at=alarm.last_at,
        acknowledged_at=alarm.acknowledged_at,
        restored_at=alarm.restored_at,
        cleared_at=alarm.cleared_at,
        location=place.location,
        place={"inside": place.inside, **{k: v for k, v in asdict(place).items() if k != "console"}},
        detail=alarm.detail,
        cad_number=alarm.cad_number,
        cad_links=[_link_view(alarm, name, link) for name, link in alarm.cad_links.items()],
        escalation=_escalation_view(alarm.escalation) if alarm.escalation else None,
        callback=_callback_view(alarm),
        call=_call_view(alarm) if alarm.calls else None,
        complainant=alarm.complainant,
        handler=alarm.handler,
        unverified=bool(alarm.doubt),
        doubt=alarm.doubt,
        related=alarm.related_at is not None,
        held=alarm.held_at is not None,
        major_incident=alarm.major_at is not None,
        cancel=("verified" if alarm.cancel_verified else "requested") if alarm.cancel_at else None,
        recorded=alarm.recorded,
        shelf=alarm.shelf,
        chattering=alarm.chattering,
        loud=emergency or alarm.loud,
        air_line=cad_event.air_line(alarm, policy) if emergency else None,
        alert_tone=emergency and cad_event.needs_alert_tone(alarm, policy),
        units=cad_event.unit_times(alarm),
        steps=[StepView(step.id, procedure.STEPS[step.id], step.status, step.at) for step in steps],
        next_step=procedure.next_step(steps),
        left_undone=procedure.left_undone(alarm, policy),
        prompts=[prompt for prompt in alarm.prompts if not prompt.done_at] if alarm.is_open else [],
        proposed_dispositions=alarm.proposed,
        dispositions=alarm.dispositions,
        tries=alarm.tries,
        call_list_opened_at=alarm.list_opened_at,
        incident=alarm.incident_id or None,
        in_incident=_member_view(alarm, alarm.incident) if alarm.incident else None,
        response=(mode, getattr(policy.responses, mode)) if mode else None,
        channel_held=alarm.channel_held,
    )


def _member_view(alarm: Alarm, mine: Membership) -> MemberView:
    checked, needs_callback = mine.checked_at is not None, not no_callback_needed(alarm)
    return MemberView(
        mine.position, mine.number, mine.widespread, mine.callbacks_held, checked, needs_callback
    )


def _link_view(alarm: Alarm, name: str, link: CadLink) -> CadLinkView:
    if link.waiting:
        state = "overdue" if any(prompt.cad == name for prompt in alarm.prompts) else "sending"
    else:
        state = "delivered" if not link.entered_by else "duplicate" if link.delivered_at else "entered"
    return CadLinkView(name, state, link.number or None)


def _escalation_view(escalation: Escalation) -> EscalationView:
    return EscalationView(len(escalation.paged), escalation.claimed_by or None, bool(escalation.over))


def _callback_view(alarm: Alarm) -> CallbackView:
    return CallbackView(
        extension=alarm.place.extension or None,
        status=procedure.callback_status(alarm),
        rule=alarm.callback_rule,
        outcome=alarm.callback_outcome,
        dial=dial_string(alarm.place.extension) if may_dial(alarm) else None,
        progress=alarm.dialling,
        waiting=alarm.callback_bar == "after_arrival",
    )


def _call_view(alarm: Alarm) -> CallView:
    call = alarm.calls[-1]
    return CallView(
        state="unknown" if call.asked_at else call.state,
        ended=call.ended_at is not None,
        answered_by=call.answered_by,
        caller_name=call.name,
        nature=alarm.call_type if alarm.nature_at else None,
        escalated=alarm.escalated_at is not None,
        cars={id: place.inside or place.location for id, place in alarm.choices.items()},
    )


class CoverView(Struct):
    """A test in progress."""

    id: str
    device: str | None
    location: str
    tester: str
    running: bool
    until: datetime
    # How many presses are waiting for "that was me", when the first came, and when it becomes real.
    presses: int
    pressed_at: datetime | None
    confirm_by: datetime | None
    confirmed: bool
    # Where a real alarm came from while this device's signal was awaited.
    crossed: str | None


def cover_view(test: Alarm) -> CoverView:
    cover = cover_of(test)
    return CoverView(
        id=cover.test,
        device=test.device,
        location=test.place.location,
        tester=cover.tester,
        running=test.is_open,
        until=cover.until,
        presses=len(cover.presses),
        pressed_at=cover.presses[0].at if cover.presses else None,
        confirm_by=cover.confirm_by,
        confirmed=cover.confirmed is not None,
        crossed=cover.crossed[1] if cover.crossed else None,
    )


def queue_order(alarm: Alarm) -> tuple[bool, int, datetime, str]:
    """Emergencies first, then by priority, then the oldest."""
    return alarm.category != "emergency", alarm.priority, alarm.raised_at, alarm.id
