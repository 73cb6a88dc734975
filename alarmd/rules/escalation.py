"""What a ladder does to an alarm. None of it silences the desk."""

from datetime import timedelta

from msgspec.structs import replace

from alarmd.alarms import Alarm, Escalation
from alarmd.policy import Policy
from alarmd.rules import orders
from alarmd.rules.change import Change, Refusal

_OVERTAKEN = Refusal("wrong_state", "The alarm has moved on.")


def current(alarm: Alarm) -> Escalation | None:
    """An alarm that sounds again starts at the foot of its ladder."""
    return alarm.escalation if alarm.escalation and alarm.escalation.since == alarm.waiting_since else None


def escalate(change: Change, body: orders.Escalate, policy: Policy) -> Refusal | None:
    before = current(change.alarm) or Escalation(
        ladder=body.ladder, since=change.alarm.waiting_since, next_at=change.at
    )
    if (before.since, before.steps) != (body.since, body.steps):
        return _OVERTAKEN
    pages = tuple(body.pages)
    change.set(
        escalation=replace(
            before,
            steps=before.steps + 1,
            next_at=change.at + timedelta(seconds=body.wait_seconds),
            why=body.why,
            latest=pages,
            # Nothing tells of an email that goes unread, so it is waited for only when it is all there is.
            hopeful=tuple(page for page in pages if page[1] != "email") or pages,
            paged={contact: change.at for contact, _ in pages} | before.paged,
            paused=False,
            reached=before.reached or all(channel == "email" for _, channel in pages),
            over="",
            summary=body.summary,
            told_at=change.at,
        )
    )
    change.log("paged", f"{body.why} Telling {body.told}.")
    return None


def update(change: Change, body: orders.PageUpdate, policy: Policy) -> Refusal | None:
    now = current(change.alarm)
    if not now or now.over or now.summary == body.summary:
        return _OVERTAKEN
    change.set(escalation=replace(now, summary=body.summary, told_at=change.at))
    change.log("paged", f"Updating those who were told: {body.summary}.")
    return None


def stand_down(change: Change, body: orders.StandDown, policy: Policy) -> Refusal | None:
    if not change.alarm.escalation or change.alarm.escalation.over:
        return _OVERTAKEN
    change.set(escalation=replace(change.alarm.escalation, over=body.why))
    change.log("paging_ended", f"Nobody more will be called. {body.why}")
    return None


def page_result(change: Change, body: orders.PageResult, policy: Policy) -> Refusal | None:
    if now := change.alarm.escalation:
        hopeful = tuple(page for page in now.hopeful if body.reached or page != (body.contact, body.channel))
        change.set(escalation=replace(now, hopeful=hopeful, reached=now.reached or body.reached))
    change.log("page_result", body.text)
    return None


def reply(change: Change, body: orders.Reply, policy: Policy) -> Refusal | None:
    now = change.alarm.escalation
    if not now or body.id in now.replies:
        return _OVERTAKEN
    now = replace(now, replies=(*now.replies, body.id), reached=True)
    if body.pause_seconds is not None and not now.over:
        until = change.at + timedelta(seconds=body.pause_seconds)
        now = replace(now, claimed_by=change.by or "", paused=True, next_at=until)
    change.set(escalation=now)
    change.note("page_reply", body.text)
    return None
