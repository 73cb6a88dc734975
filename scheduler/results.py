"""Putting evidence and results on the record."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

import msgspec
from msgspec.structs import replace
from pydantic import Field
from sqlalchemy import Connection, delete

from alarmd.alarms import Alarm
from alarmd.center import Center
from alarmd.helpers.text import spaced
from alarmd.plugins import Step
from alarmd.rules.change import Entry, Refusal
from alarmd.rules.orders import Body, Text
from alarmd.store import journal, tables
from alarmd.store.runs import SHUTDOWNS, Fault, Run
from scheduler import photos, records, schedule
from scheduler.findings import shutdown_in
from scheduler.logs import TypedLog, from_form, with_faults
from scheduler.plans import settings_of
from scheduler.records import Log, Proof, Test, columns
from scheduler.stored_plans import all_plans
from scheduler.verdicts import spacing

_STATUS: dict[str, Literal["passed", "failed", "skipped"]] = {
    "pass": "passed",
    "fail": "failed",
    "skip": "skipped",
}
_AS_TYPED = (
    "Correct the log. If that is what the meters showed, give a reason to sign it with these findings."
)


class Result(Body):
    result: Literal["pass", "fail", "skip"]
    note: Text = ""
    reason: Text = ""
    tester: Annotated[Text, Field(max_length=200)] = ""
    failed_items: Annotated[list[Text], Field(max_length=50)] = []
    # When it was done, for a late entry. With no offset, it is the site's time.
    at: datetime | None = None
    # False: this pass does not own to a press that is waiting.
    confirms: bool = True
    log: TypedLog | None = None
    entry: Annotated[Text, Field(max_length=100)] = ""


def aware(at: datetime, zone: ZoneInfo) -> datetime:
    return at if at.tzinfo else at.replace(tzinfo=zone)


def keep_evidence(connection: Connection, steps: list[Step]) -> None:
    """A confirmed signal is stored with its confirmation, so that it outlasts the test's few minutes."""
    for before, after, _ in steps:
        if not after.cover or (before and before.cover and before.cover.confirmed == after.cover.confirmed):
            continue
        test, press = records.by_id(connection, after.cover.test), after.cover.confirmed
        if test and test.is_open:
            proof = Proof(press.signals[0].id, press.signals[0].feed, press.at) if press else None
            records.save(
                connection,
                [replace(test, proof=proof, tester=after.cover.tester, started_at=after.raised_at)],
            )


def open_shutdown(alarms: Iterable[Alarm], test: Test) -> str:
    """In words, if this generator is shut down at present."""
    ours = (a for a in alarms if a.device == test.device and a.condition in SHUTDOWNS and not a.restored_at)
    words = shutdown_in(Fault(alarm.condition, alarm.detail) for alarm in ours) if test.rule else ""
    return words and f"A shutdown has not been reset. {words}"


def weigh(
    test: Test, body: Result, center: Center, by: str, signalled: bool = False, seen: Sequence[Run] = ()
) -> Test | Refusal:
    """The test as this result would leave it.

    `signalled`: a press is waiting, which a pass confirms. `seen`: the generator's runs in the test's period.
    """
    now, zone, log = center.clock(), center.settings.zone, test.log
    device, done_at = center.bus.inventory.by_id.get(test.device or ""), body.at and aware(body.at, zone)
    if not test.is_open:
        return Refusal("wrong_state", f"This test is already recorded as {test.status}.")
    started_at = body.log and aware(body.log.started_at, zone)
    for field, at in (("at", done_at), ("log.started_at", started_at)):
        if at and (problem := _bad_time(test, at, now)):
            return Refusal("bad_input", f"{field}: That is {problem}.")
    done_at = started_at or done_at
    if body.log:
        if not (test.rule and device and done_at):
            return Refusal("bad_input", "log: This is not a generator's test.")
        if mistakes := [f"log.{name}: {text}" for name, text in body.log.mistakes(device)]:
            return Refusal("bad_input", " ".join(mistakes))
        settings = settings_of(center.settings)
        log = typed = from_form(body.log, done_at, test.rule, device, settings)
        if log.ended_at > now:
            return Refusal("bad_input", "log.loaded_minutes: That run would not have ended yet.")
        doubts = [f"log.{name}: {text}" for name, text in body.log.contradictions(settings)]
        if doubts and body.result == "pass" and not body.reason:
            return Refusal("bad_input", spaced(*doubts, f"reason: {_AS_TYPED}"))
        log = with_faults(log, [r for r in seen if r.started_at < typed.ended_at and r.seen_at > done_at])
    good_run = log is not None and log.supports_a_pass
    seen_at = test.proof.at if test.proof else log.started_at if log and good_run else None
    if test.status == "missed" and (done_at or seen_at or now) >= test.missed_after:
        return Refusal("wrong_state", "This test was missed. If it was done in time, say when.")
    if body.result == "skip" and not (body.reason or body.note):
        return Refusal("bad_input", "reason: A skip needs a reason.")
    if body.result == "pass" and body.failed_items:
        return Refusal("bad_input", "A pass affirms the whole checklist.")
    if body.result == "pass" and not (test.proof or signalled or good_run or body.reason):
        lacking = log.reason if log else "No run was seen." if test.rule else "No signal was received."
        return Refusal("bad_input", f"reason: {lacking} To pass it on your word, give a reason.")
    if body.result == "pass" and (shutdown := open_shutdown(center.board.open_alarms(), test)):
        if not body.reason:
            return Refusal("bad_input", f"reason: {shutdown} To pass it on your word, give a reason.")
        if log:
            log = replace(log, findings=(*log.findings, shutdown))
            test = test if body.log else replace(test, log=log)
    telemetry = log is not None and log.run is not None and (good_run or body.result == "fail")
    evidence: Literal["signal", "telemetry", "attested"] | None = None
    if test.proof:
        evidence = "signal"
    elif telemetry:
        evidence = "telemetry"
    elif body.result == "pass":
        evidence = "attested"
    return replace(
        test.with_log(log),
        status=_STATUS[body.result],
        evidence=evidence,
        tester=body.tester or test.tester or by,
        done_at=done_at or seen_at or now,
        entered_at=now,
        entered_by=by,
        entry=body.entry,
        late=bool(body.at or body.log) or test.status == "missed",
        reason=body.reason or (body.note if body.result == "skip" else ""),
        note=body.note,
        failed_items=tuple(body.failed_items),
        # A pass on a retest owes the repair word that the fault has gone.
        repair_owed=body.result == "fail" or (body.result == "pass" and test.attempt > 1),
    )


def _bad_time(test: Test, at: datetime, now: datetime) -> str | None:
    if at > now:
        return "in the future"
    if not test.starts_at <= at < test.ends_at:
        return f"not in this test's period, {test.period}"
    return "before the result that called for this test" if at < test.opens_at else None


def record(connection: Connection, center: Center, test: Test) -> Test:
    now = test.entered_at or center.clock()
    test = _with_spacing(connection, center, test)
    records.save(connection, [test])
    if test.status == "failed":
        photos.pass_to_repair(connection, test)
        records.add(connection, schedule.another_try(test, now, since=test.done_at))
    else:  # An appointment that turns out to have been kept needs no second try.
        retest = records.id_for(test.plan, test.device, test.period, test.attempt + 1)
        connection.execute(delete(tables.tests).where(columns.id == retest, columns.status == "due"))
    follow_verdict(connection, center, test)
    device = center.bus.inventory.by_id.get(test.device or "")
    plan = all_plans(connection, center.settings).get(test.plan)
    if device and plan and plan.interval == "36 months":
        schedule.roll(connection, center, test.plan, device)
    text = spaced(f"{test.name} {test.status}: {test.location}.", "Attested." * (test.evidence == "attested"))
    data = {"test": msgspec.to_builtins(test)}
    journal.record(connection, [Entry(now, f"test_{test.status}", text, test.entered_by, data=data)])
    return test


def follow_verdict(connection: Connection, center: Center, test: Test) -> None:
    """A run under load makes the load bank due, unless a better run takes its place."""
    device = center.bus.inventory.by_id.get(test.device or "")
    if not (device and test.log and test.rule == "monthly"):
        return
    if test.log.verdict == "under_load":
        schedule.roll(connection, center, "load_bank", device, cause=test.id)
    elif test.log.verdict == "pass":
        banks = records.find(connection, columns.plan == "load_bank", columns.device == device.id)
        needless = [bank.id for bank in banks if bank.cause == test.id and bank.status == "due"]
        connection.execute(delete(tables.tests).where(columns.id.in_(needless)))


def _with_spacing(connection: Connection, center: Center, test: Test) -> Test:
    limits, zone = settings_of(center.settings).generator_spacing_days, center.settings.zone
    log: Log | None = test.log
    if not (limits and log and test.rule == "monthly" and test.status == "passed"):
        return test
    same = columns.plan == test.plan, columns.device == test.device, columns.status == "passed"
    before = [t.done_at for t in records.find(connection, *same) if t.done_at and t.done_at < log.started_at]
    days = [at.astimezone(zone).date() for at in (*sorted(before)[-1:], log.started_at)]
    faults = [
        f"It came {gap} days after the last test, which is {f}." for gap, f in spacing(days, *limits) if f
    ]
    return replace(test, log=replace(log, findings=(*log.findings, *faults)))
