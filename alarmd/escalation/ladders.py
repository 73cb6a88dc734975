"""What an alarm's ladder calls for now. It does no I/O."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from alarmd.alarms import Alarm
from alarmd.escalation.contacts import Contact
from alarmd.escalation.settings import Channel, Ladder
from alarmd.helpers.durations import in_words
from alarmd.policy import Policy
from alarmd.rules import orders
from alarmd.rules.escalation import current
from alarmd.rules.procedure import left_undone

# A time further ahead than this was set before the clock was put back, and must not hold up a call for help.
_SKEW = timedelta(seconds=5)


class Rung(NamedTuple):
    """A step of a ladder that has somebody to tell."""

    pages: list[tuple[Contact, Channel]]
    wait_seconds: float


def answered(alarm: Alarm, ladder: Ladder, policy: Policy, attended: bool) -> str | None:
    """Why nobody more need be told, if that is so."""
    now = current(alarm)
    if alarm.category == "trouble" and alarm.restored_at:
        return "It is back to normal."
    if not alarm.is_open or alarm.shelf:
        return "The desk has cleared it." if not alarm.shelf else "The desk has set it aside."
    sent = (u for u in alarm.responding if u.arrived_at or not u.cleared_at)
    if any(unit.dispatched_at >= alarm.waiting_since for unit in sent):
        return "A unit has been sent."
    if alarm.state == "unacknowledged" or (ladder.always and not (now and now.reached)):
        return None
    # Once someone has said "I have it", the desk may well leave it to them. Only a unit shows that they did.
    needs_unit = ladder.until == "dispatched" or (now and now.claimed_by) or not attended
    if (
        needs_unit
        and alarm.category == "emergency"
        and (alarm.doubt or "dispatch" in left_undone(alarm, policy))
    ):
        return None
    return "The desk has acknowledged it."


def next_step(
    alarm: Alarm, ladder: Ladder, rungs: Sequence[Rung], at: datetime, attended: bool
) -> orders.Escalate | None:
    now, waited = current(alarm), at - alarm.waiting_since
    if now:
        # There is no point in waiting when every message has failed.
        in_vain = not (now.hopeful or now.paused) and now.steps < len(rungs)
        longest = timedelta(seconds=max(ladder.pause_seconds, *(rung.wait_seconds for rung in rungs)))
        if timedelta() < now.next_at - at <= longest + _SKEW and not in_vain:
            return None
    elif (
        -_SKEW
        < waited
        < timedelta(
            seconds=ladder.after_seconds if attended else min(ladder.after_seconds, ladder.unattended_seconds)
        )
    ):
        return None
    steps = now.steps if now else 0
    rung = rungs[min(steps, len(rungs) - 1)]
    return orders.Escalate(
        ladder=ladder.name,
        since=alarm.waiting_since,
        steps=steps,
        why=_why(alarm, waited, attended),
        wait_seconds=rung.wait_seconds,
        pages=[(contact.id, channel) for contact, channel in rung.pages],
        told=", ".join(dict.fromkeys(contact.name for contact, _ in rung.pages)),
    )


def _why(alarm: Alarm, waited: timedelta, attended: bool) -> str:
    if (now := current(alarm)) and now.paused:
        result = "it is not mended" if alarm.category == "trouble" else "no unit has been sent"
        return f"{now.claimed_by} had it, and {result}."
    if alarm.state != "unacknowledged" and not attended and alarm.category == "emergency":
        return "No unit has been sent, and no workstation is live."
    if alarm.state != "unacknowledged":
        return "The desk has acknowledged it" + (
            ", and no unit has been sent." if alarm.category == "emergency" else "."
        )
    return f"Not acknowledged in {in_words(waited)}." if attended else "No workstation is live."
