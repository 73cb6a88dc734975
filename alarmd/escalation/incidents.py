"""One alarm climbs the ladder for its whole incident, so a supervisor gets one message, not thirty."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from datetime import datetime, timedelta

from alarmd.alarms import Alarm
from alarmd.rules import incidents, orders
from alarmd.rules.escalation import current

# The least wait before those who were paged are told that the incident has grown.
FIRST_UPDATE, LATER_UPDATES = timedelta(seconds=20), timedelta(seconds=60)


def page_once_per_incident(
    alarms: Iterable[Alarm], decided: dict[str, orders.Body], ladder_of: Callable[[Alarm], str], at: datetime
) -> None:
    """`decided` has each alarm's next move on its own, by id, and is changed in place."""
    by_incident = defaultdict(list)
    for alarm in alarms:
        if alarm.incident:
            by_incident[alarm.incident.id].append(alarm)
    for members in (members for members in by_incident.values() if len(members) > 1):
        # A fire and a panic may be for different people.
        by_ladder = defaultdict(list)
        for alarm in incidents.in_order(members):
            if _is_climbing(alarm, decided) or isinstance(decided.get(alarm.id), orders.Escalate):
                by_ladder[ladder_of(alarm)].append(alarm)
        _say_what_still_waits(members, decided)
        for waiting in by_ladder.values():
            lead = next((alarm for alarm in waiting if _is_climbing(alarm, decided)), waiting[0])
            step = decided.get(lead.id)
            for alarm in waiting:
                decided.pop(alarm.id, None)
            if move := _move(lead, step, incidents.summary(members), at):
                decided[lead.id] = move


def _say_what_still_waits(members: list[Alarm], decided: dict[str, orders.Body]) -> None:
    """The message names the whole incident, so "the desk has it" must not speak for a press nobody saw."""
    ending = {a.id: body for a in members if isinstance(body := decided.get(a.id), orders.StandDown)}
    if any(alarm.state == "unacknowledged" and alarm.id not in ending for alarm in members):
        for id, body in ending.items():
            decided[id] = orders.StandDown(why=f"{body.why} Another press there is not acknowledged.")


def _is_climbing(alarm: Alarm, decided: dict[str, orders.Body]) -> bool:
    now = current(alarm)
    return bool(now and not now.over) and not isinstance(decided.get(alarm.id), orders.StandDown)


def _move(lead: Alarm, step: orders.Body | None, summary: str, at: datetime) -> orders.Body | None:
    if step:
        return step.model_copy(update={"summary": summary})
    now = current(lead)
    if not now or now.summary == summary:
        return None
    pause = LATER_UPDATES if now.summary else FIRST_UPDATE
    too_soon = now.told_at and timedelta() <= at - now.told_at < pause
    return None if too_soon else orders.PageUpdate(summary=summary)
