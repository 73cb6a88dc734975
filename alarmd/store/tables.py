"""The schema. A change here needs a migration; a test compares the two."""

from datetime import UTC, datetime, timedelta
from typing import Any

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    TypeDecorator,
    text,
)

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)


def microseconds(at: datetime) -> int:
    return (at - _EPOCH) // _MICROSECOND


def moment(stored: int) -> datetime:
    return _EPOCH + stored * _MICROSECOND


class Moment(TypeDecorator[datetime]):
    """Microseconds since 1970 UTC: exact, and alike in every database, as the journal's hashes need."""

    impl = BigInteger
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Any) -> int | None:
        return None if value is None else microseconds(value)

    def process_result_value(self, value: int | None, dialect: Any) -> datetime | None:
        return None if value is None else moment(value)


def _only(condition: str) -> dict[str, Any]:
    return {"sqlite_where": text(condition), "postgresql_where": text(condition)}


metadata = MetaData()

ABOUT_DEVICES = "kind IN ('device_added', 'device_changed')"

# The counter that says when the database was last restored from a backup.
RESTORED = "restored"

# "journal" (its length), "inventory" (its version), "cad:YEAR" (the last number given), "mail:CONTACT" (when
# that contact was last written to), "plan:NAME" (scheduled up to then) and "reminded:..." (when).
counters = Table(
    "counters",
    metadata,
    Column("name", Text, primary_key=True),
    Column("value", BigInteger, nullable=False),
)

# How far each of a bus's queues has been stored, so that a retry or a spool is stored exactly once.
progress = Table(
    "progress",
    metadata,
    Column("lane", Text, primary_key=True),
    Column("position", BigInteger, nullable=False),
)

journal = Table(
    "journal",
    metadata,
    Column("seq", BigInteger().with_variant(Integer, "sqlite"), primary_key=True, autoincrement=False),
    Column("at", Moment, nullable=False),
    Column("kind", Text, nullable=False),
    Column("alarm", Text),
    Column("actor", Text),
    Column("text", Text, nullable=False),
    Column("data", Text, nullable=False),
    # Of the alarm's stored record after this entry, which ties that record to the chain.
    Column("digest", Text),
    Column("hash", Text, nullable=False),
    Index("journal_alarm", "alarm", "seq"),
    Index("journal_devices", "seq", **_only(ABOUT_DEVICES)),
)

# `record` is the alarm as JSON. The other columns are copies, for finding it.
alarms = Table(
    "alarms",
    metadata,
    Column("id", Text, primary_key=True),
    Column("device", Text),
    Column("category", Text, nullable=False),
    Column("state", Text, nullable=False),
    Column("raised_at", Moment, nullable=False),
    Column("cad_number", Text),
    Column("search", Text, nullable=False),
    Column("record", Text, nullable=False),
    Index("alarms_cad_number", "cad_number", unique=True),
    Index("alarms_raised", "raised_at", "id"),
    Index("alarms_device", "device", "raised_at"),
    Index("alarms_open", "id", **_only("state != 'cleared'")),
    Index("alarms_tests", "category", **_only("category = 'test'")),
)

signals = Table(
    "signals",
    metadata,
    Column("id", Text, primary_key=True),
    Column("at", Moment, nullable=False),
    Column("feed", Text, nullable=False),
    Column("address", Text, nullable=False),
    Column("device", Text),
    Column("condition", Text, nullable=False),
    Column("active", Boolean, nullable=False),
    Column("detail", Text, nullable=False),
    Column("flags", Text, nullable=False),
    Column("outcome", Text, nullable=False),
    Column("alarm", Text),
    Column("raw", LargeBinary, nullable=False),
    Index("signals_at", "at", "id"),
    Index("signals_device", "device", "at"),
)

seen = Table(
    "seen",
    metadata,
    Column("key", Text, primary_key=True),
    Column("at", Moment, nullable=False),
    sqlite_with_rowid=False,
)

marks = Table(
    "marks",
    metadata,
    Column("name", Text, primary_key=True),
    Column("value", Text, nullable=False),
)

devices = Table(
    "devices",
    metadata,
    Column("id", Text, primary_key=True),
    Column("record", Text, nullable=False),
    # Of the inventory, when this device last changed.
    Column("version", BigInteger, nullable=False, server_default="0"),
    Index("devices_version", "version"),
)

# A long import, in parts. They count only once the counter "import" holds their batch.
device_batches = Table(
    "device_batches",
    metadata,
    Column("batch", BigInteger, primary_key=True),
    Column("part", Integer, primary_key=True),
    Column("version", BigInteger, nullable=False),
    Column("devices", Text, nullable=False),
    Column("entries", Text, nullable=False),
)

check_ins = Table(
    "check_ins",
    metadata,
    Column("device", Text, primary_key=True),
    Column("at", Moment, nullable=False),
)

readings = Table(
    "readings",
    metadata,
    Column("device", Text, primary_key=True),
    Column("name", Text, primary_key=True),
    Column("value", Double),
    Column("at", Moment, nullable=False),
)

# Every call sign that has been dispatched. A unit's status is read from the open alarms.
units = Table(
    "units",
    metadata,
    Column("call_sign", Text, primary_key=True),
    Column("dispatched_at", Moment, nullable=False),
)

outbox = Table(
    "outbox",
    metadata,
    Column("id", BigInteger().with_variant(Integer, "sqlite"), primary_key=True),
    Column("lane", Text, nullable=False),
    Column("key", Text, nullable=False),
    # Messages about one thing go in order.
    Column("about", Text, nullable=False),
    Column("body", Text, nullable=False),
    Column("created_at", Moment, nullable=False),
    Column("next_try_at", Moment, nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("error", Text),
    Column("delivered_at", Moment),
    Column("discarded_at", Moment),
    # A carrier has taken it under this id, and has yet to say that it arrived.
    Column("provider_id", Text),
    Column("status", Text),
    # Trying again cannot help, until a person asks for it.
    Column("failed_at", Moment),
    Index("outbox_created", "lane", "created_at"),
    Index("outbox_key", "key"),
    Index("outbox_waiting", "lane", "about", "id", **_only("delivered_at IS NULL")),
)

repairs = Table(
    "repairs",
    metadata,
    Column("id", Text, primary_key=True),
    # Null once it is closed.
    Column("open_fault", Text),
    Column("device", Text),
    Column("opened_at", Moment, nullable=False),
    Column("due_at", Moment),
    Column("record", Text, nullable=False),
    Index("repairs_open", "open_fault", unique=True),
    Index("repairs_opened", "opened_at", "id"),
    Index("repairs_due", "due_at"),
)

# Faults that are waiting for the next digest.
notices = Table(
    "notices",
    metadata,
    Column("id", BigInteger().with_variant(Integer, "sqlite"), primary_key=True),
    Column("contact", Text, nullable=False),
    Column("subject", Text, nullable=False),
    Column("text", Text, nullable=False),
)

runs = Table(
    "runs",
    metadata,
    Column("id", Text, primary_key=True),
    Column("device", Text, nullable=False),
    Column("started_at", Moment, nullable=False),
    Column("record", Text, nullable=False),
    Index("runs_device", "device", "started_at"),
    Index("runs_started", "started_at"),
)

samples = Table(
    "samples",
    metadata,
    Column("device", Text, primary_key=True),
    Column("at", Moment, primary_key=True),
    Column("run", Text),
    # Null for those that are kept for good.
    Column("expires_at", Moment),
    Column("data", Text, nullable=False),
    Index("samples_expiry", "expires_at"),
    sqlite_with_rowid=False,
)

tests = Table(
    "tests",
    metadata,
    # Made from its plan, device, period and attempt, so that it cannot be scheduled twice.
    Column("id", Text, primary_key=True),
    Column("plan", Text, nullable=False),
    Column("device", Text),
    Column("period", Text, nullable=False),
    Column("status", Text, nullable=False),
    Column("ends_at", Moment, nullable=False),
    # When it is missed; or, for a failure, that its repair is still to be opened.
    Column("due_at", Moment),
    Column("record", Text, nullable=False),
    Index("tests_device", "device", "ends_at"),
    Index("tests_ends", "ends_at"),
    Index("tests_period", "period"),
    Index("tests_due", "due_at"),
)

files = Table(
    "files",
    metadata,
    Column("digest", Text, primary_key=True),
    Column("content", LargeBinary, nullable=False),
)

reports = Table(
    "reports",
    metadata,
    Column("id", Text, primary_key=True),
    Column("month", Text, nullable=False),
    # When it goes on by itself, unreviewed.
    Column("due_at", Moment),
    Column("record", Text, nullable=False),
)

spans = Table(
    "spans",
    metadata,
    Column("id", Text, primary_key=True),
    Column("kind", Text, nullable=False),
    Column("node", Text, nullable=False),
    Column("since", Moment, nullable=False),
    Column("until", Moment, nullable=False),
    Index("spans_until", "kind", "until"),
)

# The short lists that people keep in the browser, such as contacts and maps.
entries = Table(
    "entries",
    metadata,
    Column("list", Text, primary_key=True),
    Column("id", Text, primary_key=True),
    Column("record", Text, nullable=False),
)

users = Table(
    "users",
    metadata,
    Column("name", Text, primary_key=True),
    Column("role", Text, nullable=False),
    Column("password", Text, nullable=False),
    Column("locked_until", Moment),
)

tokens = Table(
    "tokens",
    metadata,
    Column("name", Text, primary_key=True),
    Column("role", Text, nullable=False),
    Column("digest", Text, nullable=False),
)

# Sign-in cookies are signed, not stored, so that a shift can change while the database is down.
signed_out = Table(
    "signed_out",
    metadata,
    Column("session", Text, primary_key=True),
    Column("at", Moment, nullable=False),
)
