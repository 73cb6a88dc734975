"""Reading the log of signals."""

from datetime import datetime
from typing import Any

from msgspec import Struct
from sqlalchemy import Connection, func, select, tuple_

from alarmd.store import tables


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
    # raised, joined, restored, repeat (a retransmission) or noted.
    outcome: str
    alarm: str | None
    raw: str


def signal_log(
    device: str | None, connection: Connection, limit: int, before: tuple[datetime, str] | None = None
) -> tuple[list[LoggedSignal], int]:
    """A page, newest first, and the number of matches in all."""
    s = tables.signals.c
    where: list[Any] = [s.device == device] if device else []
    total = connection.scalar(select(func.count()).select_from(tables.signals).where(*where)) or 0
    if before:
        where.append(tuple_(s.at, s.id) < before)
    page = select(tables.signals).where(*where).order_by(s.at.desc(), s.id.desc()).limit(limit)
    return [
        LoggedSignal(**{**row, "flags": row["flags"].split(), "raw": _printable(row["raw"])})
        for row in connection.execute(page).mappings()
    ], total


def _printable(raw: bytes) -> str:
    return raw.decode("latin-1").encode("unicode_escape").decode()
