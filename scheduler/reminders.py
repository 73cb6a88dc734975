"""Telling people of tests that are running out of time, and of those that were missed."""

from datetime import datetime, timedelta
from itertools import groupby

from sqlalchemy import Connection

from alarmd.center import Center
from alarmd.helpers.text import spaced
from alarmd.outbox.mail import Mail, mail_rows
from alarmd.signals import Mark, Signal
from alarmd.store import insert, journal, tables, upsert
from scheduler import records
from scheduler.plans import settings_of
from scheduler.records import Test, columns

# A site that has only just listed its devices is not behind.
_SETTLING = timedelta(days=2)
_LISTED = 200


def remind(center: Center, now: datetime) -> None:
    settings = settings_of(center.settings)
    horizon = now + timedelta(days=max(settings.remind_owner_days, settings.remind_manager_days))
    with center.store.read() as connection:
        waiting = records.find(connection, columns.status == "due", columns.due_at <= horizon)
        told = journal.read_counters(connection)
    # A generator that has run and only wants a signature still counts: nothing is done until it is signed.
    waiting = [test for test in waiting if now - test.created_at >= _SETTLING and now < test.missed_after]
    for_shift = [
        test
        for test in waiting
        if test.owner == "shift" and _is_near(test, now, settings.remind_owner_days, 3)
    ]
    _tell_desk(center, for_shift)
    for stage, days, share in (
        ("owner", settings.remind_owner_days, 3),
        ("manager", settings.remind_manager_days, 7),
    ):
        near = sorted((test for test in waiting if _is_near(test, now, days, share)), key=_batch)
        for (owner, deadline), tests in groupby(near, _batch):
            contact, name = (
                owner if stage == "owner" else "manager",
                f"reminded:{stage}:{owner}:{deadline:%Y%m%d%H}",
            )
            # With no address of its own, the shift has the trouble at the desk.
            if name in told or (contact == "shift" and not center.settings.contacts.shift):
                continue
            with center.store.write() as connection:
                if name not in journal.read_counters(connection):
                    _mail(connection, center, contact, list(tests), f"still due by {_day(center, deadline)}")
                    upsert(connection, tables.counters, [{"name": name, "value": int(now.timestamp())}])


def _batch(test: Test) -> tuple[str, datetime]:
    return test.owner, test.missed_after


def _is_near(test: Test, now: datetime, days: float, share: int) -> bool:
    """In a short period, such as a week, the notice is cut to a share of it."""
    return test.missed_after - now <= min(timedelta(days=days), (test.ends_at - test.starts_at) / share)


def _day(center: Center, deadline: datetime) -> str:
    return (deadline - timedelta(seconds=1)).astimezone(center.settings.zone).strftime("%a %d %b")


def _count(tests: list[Test]) -> str:
    return f"{len(tests)} test{'s' * (len(tests) != 1)}"


def _tell_desk(center: Center, tests: list[Test]) -> None:
    """Once for each deadline, so that an operator who has seen it can clear it."""
    deadline = min((test.missed_after for test in tests), default=None)
    if not (deadline or center.board.fault("alarmd:tests", "tests_behind")):
        return
    signal = Signal(
        condition="tests_behind",
        feed="alarmd",
        address="alarmd:tests",
        place="The shift's checklist",
        detail=f"{_count(tests)} still due by {_day(center, deadline)}. See the Tests page."
        if deadline
        else "",
        active=bool(deadline),
        standing=True,
        routine=True,
        mark=Mark("tests behind", str(deadline)),
    )
    center.bus.submit(signal)


def tell_missed(connection: Connection, center: Center, tests: list[Test]) -> None:
    for contact in {"manager", *(test.owner for test in tests)}:
        if contact == "manager" or getattr(center.settings.contacts, contact):
            _mail(
                connection, center, contact, [t for t in tests if contact in ("manager", t.owner)], "missed"
            )


def _mail(connection: Connection, center: Center, contact: str, tests: list[Test], what: str) -> None:
    settings, tests = center.settings, sorted(tests, key=lambda test: test.walk_order)
    lines = [spaced(test.name, test.period, test.location, test.device, by=" | ") for test in tests[:_LISTED]]
    lines += [f"and {len(tests) - _LISTED} more"] if len(tests) > _LISTED else []
    lines += [f"\n{str(settings.web.public_url).rstrip('/')}/tests"] if settings.web.public_url else []
    headline = f"{_count(tests)} {what}"
    text = "\n".join([f"The alarm desk at {settings.site.name} reports {headline}:\n", *lines, ""])
    mail = Mail(contact=contact, subject=f"[{settings.site.name}] {headline}", text=text, at=center.clock())
    insert(connection, tables.outbox, mail_rows(mail, settings.contacts))
