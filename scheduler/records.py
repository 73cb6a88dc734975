"""A test as it is stored."""

import hashlib
from collections.abc import Iterable
from datetime import datetime
from typing import Any, Literal

import msgspec
from sqlalchemy import Connection, bindparam, func, select

from alarmd.alarms import Place
from alarmd.store import tables, upsert
from alarmd.store.damage import readable

columns = tables.tests.c
Verdict = Literal["pass", "under_load", "fail", "not_enough_data"]
# A missed test can still take a late entry.
OPEN = ("due", "missed")


class Log(msgspec.Struct, frozen=True, kw_only=True):
    """A generator's run, from its telemetry or typed in."""

    # The stored run. None if it was typed in.
    run: str | None = None
    outage: bool = False
    started_at: datetime
    ended_at: datetime
    verdict: Verdict
    reason: str
    # By name; a figure that is not known is absent.
    figures: dict[str, float] = {}
    findings: tuple[str, ...] = ()

    @property
    def supports_a_pass(self) -> bool:
        return self.verdict in ("pass", "under_load")


class Proof(msgspec.Struct, frozen=True):
    signal: str
    feed: str
    at: datetime


class Test(msgspec.Struct, frozen=True, kw_only=True):
    id: str
    plan: str
    # The plan's and the device's details are copied, so that the record keeps them as they were.
    name: str
    owner: str
    checklist: tuple[str, ...]
    rule: str = ""
    device: str | None
    kind: str = ""
    place: Place
    period: str
    # Above 1, it is a retest.
    attempt: int = 1
    # The test that made this one due.
    cause: str | None = None
    starts_at: datetime
    ends_at: datetime
    created_at: datetime
    appointment: datetime | None = None
    missed_after: datetime
    status: Literal["due", "passed", "failed", "missed", "skipped"] = "due"
    tester: str = ""
    started_at: datetime | None = None
    evidence: Literal["signal", "telemetry", "attested"] | None = None
    proof: Proof | None = None
    log: Log | None = None
    # Those that it replaced. A run that failed stays on the record.
    earlier_logs: tuple[Log, ...] = ()
    # When it was done, and when that was entered.
    done_at: datetime | None = None
    entered_at: datetime | None = None
    entered_by: str | None = None
    # The sender's own id for the entry, which makes sending it again harmless.
    entry: str = ""
    late: bool = False
    reason: str = ""
    note: str = ""
    failed_items: tuple[str, ...] = ()
    repair_owed: bool = False

    @property
    def is_open(self) -> bool:
        return self.status in OPEN

    @property
    def location(self) -> str:
        return self.place.location

    def with_log(self, log: Log | None) -> "Test":
        replaced = (self.log,) if self.log and self.log != log else ()
        return msgspec.structs.replace(self, log=log, earlier_logs=self.earlier_logs + replaced)

    @property
    def opens_at(self) -> datetime:
        """A retest cannot rest on anything from before the failure."""
        return self.created_at if self.cause else self.starts_at

    @property
    def walk_order(self) -> tuple[str, ...]:
        place = self.place
        parts = (
            place.campus,
            place.building,
            place.floor.zfill(4),
            place.room.zfill(8),
            place.name,
            self.device,
        )
        return (*((part or "").casefold() for part in parts), self.plan, f"{self.attempt:04d}", self.id)


def id_for(plan: str, device: str | None, period: str, attempt: int = 1) -> str:
    return hashlib.sha256(repr((plan, device, period, attempt)).encode()).hexdigest()[:20]


_decode = msgspec.json.Decoder(Test).decode


def save(connection: Connection, tests: Iterable[Test]) -> None:
    rows = [
        {
            **{name: getattr(test, name) for name in ("id", "plan", "device", "period", "status", "ends_at")},
            "due_at": test.missed_after
            if test.status == "due"
            else test.entered_at
            if test.repair_owed
            else None,
            "record": msgspec.json.encode(test).decode(),
        }
        for test in tests
    ]
    upsert(connection, tables.tests, rows)


def add(connection: Connection, tests: list[Test]) -> None:
    """Leaves alone those that are already there."""
    there = set(connection.scalars(select(columns.id).where(columns.id.in_([test.id for test in tests]))))
    save(connection, [test for test in tests if test.id not in there])


_DUE = select(columns.id, columns.record).where(columns.due_at <= bindparam("now")).limit(2000)


def due(connection: Connection, now: datetime) -> list[Test]:
    """Some of those whose deadline has come. A sweep asks every second, so the query is built once."""
    return list(readable(connection, "test", _decode, connection.execute(_DUE, {"now": now})))


def find(connection: Connection, *where: Any, limit: int | None = None) -> list[Test]:
    rows = connection.execute(select(columns.id, columns.record).where(*where).limit(limit))
    return list(readable(connection, "test", _decode, rows))


def by_id(connection: Connection, id: str) -> Test | None:
    return next(iter(find(connection, columns.id == id)), None)


def first_end(connection: Connection) -> datetime | None:
    """When the earliest test's period ends."""
    first: datetime | None = connection.scalar(select(func.min(columns.ends_at)))
    return first


def listed(connection: Connection, now: datetime, period: str | None, device: str | None) -> list[Test]:
    """The current periods' tests, or one period's, or with "all" every one; in the order of the walk."""
    where = [] if period == "all" else [columns.period == period if period else columns.ends_at > now]
    found = find(connection, *where, *([columns.device == device] if device else []))
    return sorted(found, key=lambda test: test.walk_order)
