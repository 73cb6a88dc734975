"""What line checks found. Levels are kept, and never audio."""

from datetime import datetime, timedelta
from statistics import median
from typing import Literal, NamedTuple

from msgspec import Struct
from sqlalchemy import Connection

from alarmd.signals import Signal
from alarmd.store.entries import Entries

Outcome = Literal["healthy", "silent", "answered", "one_way", "no_answer", "busy", "stopped", "not_checked"]
ANSWERED = ("healthy", "silent", "answered")
FAILED = ("one_way", "no_answer")

_KEPT = 30
_LEAST_HISTORY = 3
_DROP_DB = 10
# Longer than any check and its retry. A claim as old as this was left by a server that stopped.
_CLAIM = timedelta(minutes=3)


class Finding(NamedTuple):
    outcome: Outcome
    detail: str
    level_db: float | None = None
    # It is not tried again that night: that could ring someone else, or would only disturb the phone.
    final: bool = False


class LineCheck(Struct, frozen=True, kw_only=True):
    at: datetime
    outcome: Outcome
    detail: str
    level_db: float | None = None
    advice: str = ""
    final: bool = False
    # None at night.
    by: str | None = None
    # Of the latest checks that had audio, oldest first. None where the tones did not come back.
    levels: tuple[float | None, ...] = ()


# Each phone's latest.
CHECKS = Entries("line_checks", LineCheck)
_CLAIMS = Entries("lines_being_checked", datetime)


def next_record(before: LineCheck | None, found: Finding, at: datetime, by: str | None) -> LineCheck:
    levels, advice = before.levels if before else (), ""
    if found.outcome in ("healthy", "silent"):
        levels, advice = (*levels, found.level_db)[-_KEPT:], _advice(levels, found.level_db)
    outcome, detail, level, final = found
    return LineCheck(
        at=at,
        outcome=outcome,
        detail=detail,
        level_db=level,
        advice=advice,
        final=final,
        by=by,
        levels=levels,
    )


def _advice(history: tuple[float | None, ...], level: float | None) -> str:
    """Only against the phone's own past, since many healthy phones cancel their echo."""
    heard = [each for each in history if each is not None]
    if len(heard) < max(_LEAST_HISTORY, len(history) / 2):
        return ""
    if level is None:
        return "The tones usually come back. Have its speaker and microphone tried."
    drop = median(heard) - level
    return f"That is {drop:.0f} dB below its usual level. Have it tried." if drop >= _DROP_DB else ""


def answered(feed: str, device: str, detail: str, calls_in: bool) -> Signal:
    """A phone that should call in can answer and still be unable to dial, so it stays due to check in."""
    address, flags = f"device:{device}", ("prompted",) if calls_in else ()
    return Signal(condition="check_in", feed=feed, address=address, detail=detail, flags=flags, routine=True)


def claim(connection: Connection, line: str, now: datetime) -> bool:
    """Stored before the call, so that neither another node nor a restart rings a line that is ringing."""
    if (since := _CLAIMS.get(connection, line)) and abs(now - since) < _CLAIM:
        return False
    _CLAIMS.save(connection, line, now)
    return True


def release(connection: Connection, line: str) -> None:
    _CLAIMS.remove(connection, line)
