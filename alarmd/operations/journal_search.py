"""Searching the journal, a stretch at a time, so that no query is long however long the journal is."""

from datetime import datetime
from typing import Any, NamedTuple

import msgspec
from sqlalchemy import ColumnElement, Connection, and_, func, not_, or_, select

from alarmd.alarms import Alarm
from alarmd.store import tables
from alarmd.store.damage import records

STRETCH = 20_000
_j, _a = tables.journal.c, tables.alarms.c


def _begins(*starts: str) -> ColumnElement[bool]:
    return or_(*(_j.kind.startswith(start, autoescape=True) for start in starts))


# Kinds of entry, grouped as people think of them.
GROUPS: dict[str, tuple[str, ColumnElement[bool]]] = {
    "alarms": ("Alarms and calls", and_(_j.alarm.is_not(None), not_(_begins("test_")))),
    "devices": ("Devices", _begins("device")),
    "maps": ("Maps and pins", _begins("map_", "pin_")),
    "accounts": ("Users and tokens", _begins("user_", "token_", "password_")),
    "sign-ins": ("Sign-ins", _begins("signed_", "sign_in_", "locked_out")),
    "handovers": ("Handovers", _begins("handover")),
    "server": ("Starts, stops and settings", _begins("server_", "settings_")),
    "contacts": ("Contacts", _begins("contact")),
    "cameras": ("Looks through cameras", _begins("camera_")),
    "units": ("The roster of units", _begins("roster_")),
    "plans": ("Test plans", _begins("plan_")),
    "tests": ("Tests", _begins("test_")),
    "repairs": ("Repairs", _begins("repair_")),
    "reports": ("Reports", _begins("report_")),
}
GROUPS["other"] = "Everything else", not_(or_(*(test for _, test in GROUPS.values())))


class Wanted(NamedTuple):
    words: str = ""
    by: str = ""
    kind: str = ""
    device: str = ""
    since: datetime | None = None
    until: datetime | None = None


class JournalEntry(msgspec.Struct):
    seq: int
    at: datetime
    kind: str
    by: str | None
    text: str
    alarm: str | None
    # What and where that alarm was, since its entries do not repeat it.
    about: str = ""


def _spellings(word: str) -> set[str]:
    """SQLite ignores letter case only in ASCII."""
    return {word} if word.isascii() else {word, word.lower(), word.upper(), word.title()}


def conditions(wanted: Wanted) -> list[Any]:
    where: list[Any] = []
    for word in wanted.words.split()[:10]:
        said = [_j.text.icontains(spelling, autoescape=True) for spelling in _spellings(word)]
        numbered = [_j.alarm.in_(select(_a.id).where(_a.cad_number == word))] if word[-1].isdigit() else []
        where.append(or_(*said, *numbered))
    if wanted.by:
        where.append(or_(*(func.lower(_j.actor) == func.lower(name) for name in _spellings(wanted.by))))
    if wanted.kind:
        where.append(GROUPS[wanted.kind][1] if wanted.kind in GROUPS else _j.kind == wanted.kind)
    if wanted.device:
        opening = msgspec.json.encode({"id": wanted.device}).decode().removesuffix("}")
        its_alarms = select(_a.id).where(_a.device == wanted.device)
        where.append(or_(func.substr(_j.data, 1, len(opening)) == opening, _j.alarm.in_(its_alarms)))
    if wanted.since:
        where.append(_j.at >= wanted.since)
    if wanted.until:
        where.append(_j.at < wanted.until)
    return where


def search_stretch(
    where: list[Any], last: int, limit: int, connection: Connection
) -> tuple[list[JournalEntry], int]:
    """The newest matches in the stretch that ends at entry `last`, and how many it has in all."""
    where = [_j.seq <= last, _j.seq > last - STRETCH, *where]
    count = connection.scalar(select(func.count()).select_from(tables.journal).where(*where)) or 0
    if not (count and limit):
        return [], count
    page = select(_j.seq, _j.at, _j.kind, _j.actor, _j.text, _j.alarm).where(*where)
    entries = [JournalEntry(*row) for row in connection.execute(page.order_by(_j.seq.desc()).limit(limit))]
    named = select(_a.id, _a.record).where(_a.id.in_({entry.alarm for entry in entries}))
    about = {a.id: f"{a.title}: {a.place.location}" for a in records(connection, "alarm", Alarm, named)}
    for entry in entries:
        entry.about = about.get(entry.alarm or "", "")
    return entries, count
