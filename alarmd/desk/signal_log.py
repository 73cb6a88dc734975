"""Reading the log of signals."""

from datetime import datetime

from msgspec import Struct
from sqlalchemy import Connection, select

from alarmd.store import tables
from alarmd.store.paging import Before, newest


class LoggedSignal(Struct):
    id: str
    at: datetime
    feed: str
    address: str
    device: str | None
    condition: str
    active: bool
    detail: str
    flags: list[str]
    # raised, joined, restored, repeat (a retransmission), test (caught by one) or noted.
    outcome: str
    alarm: str | None
    raw: str


def signal_log(
    device: str | None, connection: Connection, limit: int, before: Before, counted: bool = True
) -> tuple[list[LoggedSignal], int]:
    """A page, newest first, and the number of matches in all."""
    s = tables.signals.c
    rows, total = newest(
        connection, tables.signals, s.at, [s.device == device] if device else [], limit, before, count=counted
    )
    fields = ({**row._mapping, "flags": row.flags.split(), "raw": _printable(row.raw)} for row in rows)
    return [LoggedSignal(**each) for each in fields], total


def turned_real(signals: list[LoggedSignal], connection: Connection) -> set[str]:
    """Those that a test held and that then raised an alarm, which takes its first signal's id."""
    id, held = tables.alarms.c.id, [signal.id for signal in signals if signal.outcome == "test"]
    return set(connection.scalars(select(id).where(id.in_(held)))) if held else set()


def _printable(raw: bytes) -> str:
    return raw.decode("latin-1").encode("unicode_escape").decode()
